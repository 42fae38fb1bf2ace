"""The objectives of SINR balancing, with their searches: the least SINR, and the least power."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, ratio, take
from ..model import ChannelState
from ..model.derived import total_relay_power
from ..model.routing import check_per_stream, is_sent
from ..solvers.balancing.branching import Goal, close_gaps
from ..solvers.balancing.least_power import MET, SLACK, least_power
from ..solvers.balancing.max_min import barrier_method, bisection, dinkelbach
from ..solvers.local.score import LEAST_RATIO, Score
from ..solvers.problem import Problem, Solution, batch_forms, batch_least, batch_value
from ..solvers.relaxation import margin_sdp
from ..solvers.relaxation.cvxpy_backend import on_cvxpy
from ..system import System
from .objective import DEAD, SAFETY, Objective, State, Step, evaluate, merged
from .offsets import best_level
from .power_curves import PowerCurves, for_best_least

_MOST_BLUR = 0.01  # up to this share, the optimum follows the rounding error in proportion
_TRIMS_WITH_COMBINERS = 4  # each trim changes the best combiners, which then allow another
_ROUNDING = 1e-12  # power is left this much above the least, so that the targets stay met
_MERIT_OF_MEETING = 1000  # above the logarithm of any margin, so meeting the targets always wins
_ON_SDPS = {"dinkelbach": dinkelbach, "bisection": bisection}  # the methods that any solver has


class LeastSINR(Objective):
    """The least SINR / target, to be maximised."""

    enough = np.inf  #: the least SINR / target above which a better matrix is of no use

    def __init__(
        self,
        system: System,
        targets: ArrayLike,
        tol: float,
        solver: str,
        method: str | None,
        max_boxes: int,
    ) -> None:
        given = check_per_stream(system, "targets", np.asarray(targets))
        self.system, self.tolerance = system, tol
        self.targets = given * is_sent(system)  #: [S]; zero for a stream whose source is silent
        self.counted = self.targets > 0
        if not self.counted.any():
            raise ArgumentError("targets", "one above 0 for a user whose partner has power", given)
        if self.enough == np.inf:  # smaller gains would double the rounds, for 0.04 dB
            self.least_round_gain = max(self.least_round_gain, tol / 2)
        is_native = solver == "native"
        self.backend = margin_sdp.native if is_native else partial(on_cvxpy, solver)
        #: The method that solves the relaxation; None for the barrier method.
        self.search = _ON_SDPS.get(str(method), None if is_native else dinkelbach)
        self.max_boxes = max_boxes  #: of the global search that follows the relaxation, if any
        #: The value below which a design is brought near the true optimum. It is zero where other
        #: beams would make another problem, or where a global search follows.
        self.escape_below = self.enough if system.num_user_ant == 1 and not self.max_boxes else 0.0

    def value(self, state: State) -> Array:
        return batch_least(state.sinr, self.targets)

    def merit(self, state: State, live: Array) -> Array:
        return np.log(np.clip(batch_least(state.sinr, self.targets * live), 1e-300, 1e300))

    def score(self, live: Array) -> Score:
        return Score(LEAST_RATIO, self.targets * live)

    def joint_merit(self, state: State) -> Array:
        return batch_least(state.sinr, self.targets * (state.sinr > 0)).min(1)

    def power_factors(self, curves: PowerCurves, costs: Array) -> Array:
        return for_best_least(curves, costs, self.targets)

    def solve(self, step: Step) -> Solution:
        tol, slopes = SAFETY * self.tolerance, step.weighed(self.targets)
        if step.offsets is None:
            return self._closed(step.problems, slopes, self._balance(step, slopes, tol), tol)

        def max_min(rows: Array, targets: Array, tol: float) -> Solution:
            some = step.take(rows)._replace(history=False)
            return self._closed(some.problems, targets, self._balance(some, targets, tol), tol)

        found = best_level(step.problems, ratio(step.offsets, self.targets), slopes, max_min, tol)
        return found if step.history else found._replace(trace=found.trace[:, :0])

    def solve_ordinary(self, problems: Problem, *, history: bool) -> Solution:
        """Solve the fast path's problems, whose streams are all live."""
        targets, tol = self.targets[None].repeat(len(problems.atoms), 0), SAFETY * self.tolerance
        found = barrier_method(
            problems, targets, tol, history=history, escape_below=self.escape_below
        )
        return self._closed(problems, targets, found, tol)

    def _balance(self, step: Step, targets: Array, tol: float) -> Solution:
        """Maximise the least ratio / target of the live users, as far as the relaxation leads."""
        problems, below = step.problems, self.escape_below if step.is_first else 0.0
        if self.search is None:
            return barrier_method(problems, targets, tol, history=step.history, escape_below=below)
        found = self.search(
            problems, targets, step.start(), self.backend, tol, history=step.history
        )
        # Where the semidefinite programs leave a gap, the barrier method's vector may be better.
        value = batch_value(problems, found.x, targets)
        if step.is_first and (rows := np.flatnonzero(value < (1 - tol) * found.bound)).size:
            problems, targets = take(problems, rows), targets[rows]
            x = barrier_method(problems, targets, tol, history=False, escape_below=below).x
            better = batch_value(problems, x, targets) > value[rows]
            found.x[rows[better]] = x[better]
        return found

    def _closed(self, problems: Problem, targets: Array, found: Solution, tol: float) -> Solution:
        if not self.max_boxes:
            return found
        return close_gaps(problems, targets, found, Goal(tol, self.max_boxes))

    def _rounding_allowance(self, blur: Array) -> Array:
        return np.where(blur <= _MOST_BLUR, 1 + 2 * blur, np.nan)

    def _crude_bound(self, ceiling: Array) -> Array:
        return batch_least(ceiling, self.targets)

    def _allow_for_dead_streams(self, solution: Solution, rows: Array, crude: Array) -> None:
        solution.bound[rows] = np.fmin(solution.bound[rows], crude[rows])
        solution.trace[rows] = np.fmin(solution.trace[rows], crude[rows, None, None])


class LeastPower(LeastSINR):
    """The least relay power. Until a design meets the targets, it is balanced at full power."""

    needs_total_power, joint_passes, enough = True, 6, MET
    # The least power may follow an SINR at any slope, and no limit on the SINRs bounds it.
    _rounding_allowance, _crude_bound = Objective._rounding_allowance, Objective._crude_bound  # noqa: SLF001

    def value(self, state: State) -> Array:
        return state.power

    def merit(self, state: State, live: Array) -> Array:
        saving = 1 + np.log(total_relay_power(self.system) / np.maximum(state.power, 1e-300))
        margin = super().merit(state, live)
        return np.where(self._meets_targets(state), _MERIT_OF_MEETING + saving, margin)

    def status(self, state: State, value: Array, bound: Array) -> Array:
        status = super().status(state, value, bound)
        return np.where(self._meets_targets(state), status, "infeasible")

    def fit(self, hops: ChannelState, a: Array, u: Array) -> State:
        """Scale ``a`` to just meet the targets with the present combiners, or to full power."""
        system, state = self.system, evaluate(self.system, hops, a, u)
        for _ in range(1 if system.num_user_ant == 1 else _TRIMS_WITH_COMBINERS):
            curves = PowerCurves.of(system, hops, u, state.v, state.sinr)
            share = np.minimum(curves.shares_for(self.targets) * (1 + _ROUNDING), 1)
            trimmed = state.a * np.sqrt(share)[:, None, None]
            state = evaluate(system, hops, trimmed, u, scaled=False)
        return state

    def joint_merit(self, state: State) -> Array:
        saving = 2 - state.power.mean(1) / total_relay_power(self.system)
        return np.where(self._meets_targets(state).all(1), saving, super().joint_merit(state) - 1)

    def power_factors(self, curves: PowerCurves, costs: Array) -> Array:
        needed = curves.shares_for(self.targets) * (1 + _ROUNDING)
        fits = (needed * np.maximum(costs, 1e-300)).mean(1) <= 1
        return np.where(fits[:, None], needed, super().power_factors(curves, costs))

    def limits(self, state: State) -> Array:
        """Return the limits, which hold a design that meets the targets to its present power."""
        total = np.where(self._meets_targets(state), state.power, total_relay_power(self.system))
        limits = super().limits(state)
        on_total = np.ones_like(limits[:, :1]) / total[:, None, None]
        return on_total if limits.shape[1] == 1 else np.concatenate([on_total, limits], 1)

    def solve(self, step: Step) -> Solution:
        tol, total = SAFETY * self.tolerance, total_relay_power(self.system)
        if step.is_for_beams:  # they widen the margin over the targets, for ``fit`` to trim
            return self._balance(step, step.weighed(self.targets), tol)
        if not (needs_relay := step.needed(self.targets).any(1)).all():
            rows = np.flatnonzero(needs_relay)
            solved = [(rows, self.solve(step.take(rows)))] if rows.size else []
            found = merged(solved, step.problems)
            found.bound[~needs_relay] = 0
            return found
        found = self._least_power(step, tol)
        is_met = batch_value(step.problems, found.x, step.needed(self.targets)) > 1 - 2 * SLACK
        if step.offsets is not None and (rows := np.flatnonzero(~is_met)).size:
            found.x[rows] = super().solve(step.take(rows)).x  # it has balanced only what they lack
        # More power cannot make up for a large margin where interference or the uplink limits an
        # SINR. So those designs aim higher than their bounds do.
        if (
            step.margin is not None
            and (rows := np.flatnonzero(is_met & (step.margin > 10 * SLACK))).size
        ):
            some, higher = step.take(rows), 1 + 3 * step.margin[rows, None]
            scale = (1 if some.scale is None else some.scale) / higher
            found.x[rows] = self._least_power(some._replace(scale=scale), tol / 2).x
        found.bound[:] *= total
        found.iterations[:] = 1
        share_used = batch_forms(step.problems, found.x)[1][:, step.problems.size]
        return found._replace(trace=np.c_[share_used * total, found.bound][:, None])

    def _least_power(self, step: Step, tol: float) -> Solution:
        targets = step.needed(self.targets)

        def balance(rows: Array, tol: float) -> Solution:
            return self._balance(step.take(rows)._replace(history=False), targets[rows], tol)

        return least_power(step.problems, targets, balance, self.backend, tol, self.max_boxes)

    def _meets_targets(self, state: State) -> Array:
        """Return whether each design meets the targets up to rounding error, [B]."""
        return batch_least(state.sinr, self.targets) >= 1 - 10 * SLACK

    def _allow_for_dead_streams(self, solution: Solution, rows: Array, crude: Array) -> None:
        if self.system.direct_path:  # which may meet their targets, so the others' bound stays
            return
        # An SINR grows at most in proportion to the power.
        needed = total_relay_power(self.system) * self.targets[self.counted].min() / DEAD
        solution.bound[rows] = needed if self.max_boxes else np.nan
