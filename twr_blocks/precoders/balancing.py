"""The two forms of SINR balancing: the best least SINR, and the least power. These are problems (5)
and (11) of the paper. First come their objectives, and then the precoders with their options."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, checks, ratio, take
from ..model import ChannelState, reception, relay_of
from ..model.derived import total_relay_power
from ..model.routing import check_per_stream, is_sent, routing_of
from ..solvers.balancing.branching import MOST_RATIOS, Goal, close_gaps
from ..solvers.balancing.least_power import MET, SLACK, least_power
from ..solvers.balancing.max_min import barrier_method, bisection, dinkelbach
from ..solvers.local.score import LEAST_RATIO, Score
from ..solvers.problem import Problem, Solution, batch_forms, batch_least, batch_value
from ..solvers.relaxation import margin_sdp
from ..solvers.relaxation.cvxpy_backend import MAX_UNKNOWNS, on_cvxpy
from ..system import System
from . import fast_path
from .base import MAX_MIN, Output, one_of, option
from .formulation import relay_unknowns
from .objective import DEAD, MAX_MIN_TOL, SAFETY, Objective, State, Step, evaluate
from .optimizer import Optimizing

_MOST_BOXES, _BOXES_FOR_MANY_PAIRS = 1_000_000, 20_000
_MOST_BLUR = 0.01  # up to this share, the optimum follows the rounding error in proportion
_TRIMS_WITH_COMBINERS = 4  # each trim changes the best combiners, which then allow another
_ROUNDING = 1e-12  # power is left this much above the least, so that the targets stay met
_MERIT_OF_MEETING = 1000  # above the logarithm of any margin, so meeting the targets always wins
_STATUSES = np.array(["feasible", "optimal"])
_ON_SDPS = {"dinkelbach": dinkelbach, "bisection": bisection}  # the methods that any solver has


class LeastSINR(Objective):
    """The least SINR / target, to be maximised."""

    enough = np.inf  #: the least SINR / target above which a better matrix is of no use

    def __init__(self, system: System, options: "Balancing") -> None:
        given = check_per_stream(system, "targets", np.asarray(options.targets))
        self.system, self.tolerance = system, options.tol
        self.targets = given * is_sent(system)  #: [S]; zero for a stream whose source is silent
        self.counted = self.targets > 0
        if not self.counted.any():
            raise ArgumentError("targets", "one above 0 for a user whose partner has power", given)
        if self.enough == np.inf:  # smaller gains would double the rounds, for 0.04 dB
            self.least_round_gain = max(self.least_round_gain, options.tol / 2)
        is_native = options.solver == "native"
        self.backend = margin_sdp.native if is_native else partial(on_cvxpy, options.solver)
        #: The method that solves the relaxation; None for the barrier method.
        self.search = _ON_SDPS.get(str(options.method), None if is_native else dinkelbach)
        boxes = _MOST_BOXES if len(given) <= MOST_RATIOS else _BOXES_FOR_MANY_PAIRS
        #: The budget of the global search that follows the relaxation; zero without one.
        self.max_boxes = (options.max_iter or boxes) if options.method == "global" else 0
        #: The value below which a design is brought near the true optimum. It is zero where other
        #: beams would make another problem, or where a global search follows.
        self.escape_below = self.enough if system.num_user_ant == 1 and not self.max_boxes else 0.0
        is_listed = fast_path.serves(system) and fast_path.serves_options(options)
        self.has_fast_path = is_listed and self.search is None and bool(self.counted.all())

    def value(self, state: State) -> Array:
        return batch_least(state.sinr, self.targets)

    def merit(self, state: State, live: Array) -> Array:
        return np.log(np.clip(batch_least(state.sinr, self.targets * live), 1e-300, 1e300))

    def score(self, live: Array) -> Score:
        return Score(LEAST_RATIO, self.targets * live)

    def solve(self, step: Step) -> Solution:
        found = self._balance(step, SAFETY * self.tolerance)
        return self._closed(step.problems, step.weighed(self.targets), found)

    def solve_ordinary(self, problems: Problem, *, history: bool) -> Solution:
        """Solve the fast path's problems, whose streams are all live."""
        targets, tol = self.targets[None].repeat(len(problems.atoms), 0), SAFETY * self.tolerance
        found = barrier_method(
            problems, targets, tol, history=history, escape_below=self.escape_below
        )
        return self._closed(problems, targets, found)

    def _balance(self, step: Step, tol: float) -> Solution:
        """Maximise the least ratio / target of the live users, as far as the relaxation leads."""
        problems, targets = step.problems, step.weighed(self.targets)
        below = self.escape_below if step.is_first else 0.0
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

    def _closed(self, problems: Problem, targets: Array, found: Solution) -> Solution:
        if not self.max_boxes:
            return found
        return close_gaps(problems, targets, found, Goal(SAFETY * self.tolerance, self.max_boxes))

    def _rounding_allowance(self, blur: Array) -> Array:
        return np.where(blur <= _MOST_BLUR, 1 + 2 * blur, np.nan)

    def _crude_bound(self, ceiling: Array) -> Array:
        return batch_least(ceiling, self.targets)

    def _allow_for_dead_streams(self, solution: Solution, rows: Array, crude: Array) -> None:
        solution.bound[rows] = np.minimum(crude[rows], DEAD / self.targets[self.counted].min())
        solution.trace[rows] = 0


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
            # With the relay's power times s, 1 / SINR = floor + own / s.
            own = reception.own_noise(system, state.v)
            own *= reception.unbiasing(state.sinr) ** 2 * (state.sinr > reception.NO_SIGNAL)
            room = ratio(1, self.targets) - ratio(1, state.sinr) + own  # 1 / target - floor
            share = ratio(own, room)[:, self.counted].max(-1) * (1 + _ROUNDING)
            share = np.where((state.sinr >= self.targets).all(-1), np.minimum(share, 1), 1)
            trimmed = state.a * np.sqrt(share)[:, None, None]
            state = evaluate(system, hops, trimmed, u, raise_power=False)
        return state

    def limits(self, state: State) -> Array:
        """Return the limits, which hold a design that meets the targets to its present power."""
        total = np.where(self._meets_targets(state), state.power, total_relay_power(self.system))
        limits = super().limits(state)
        on_total = np.ones_like(limits[:, :1]) / total[:, None, None]
        return on_total if limits.shape[1] == 1 else np.concatenate([on_total, limits], 1)

    def solve(self, step: Step) -> Solution:
        tol, total = SAFETY * self.tolerance, total_relay_power(self.system)
        if step.is_for_beams:  # they widen the margin over the targets, for ``fit`` to trim
            return self._balance(step, tol)
        found = self._least_power(step, tol)
        # More power cannot make up for a large margin where interference or the uplink limits an
        # SINR. So those designs aim higher than their bounds do.
        if step.margin is not None and (is_large := step.margin > 10 * SLACK).any():
            is_met = batch_value(step.problems, found.x, step.weighed(self.targets)) > 1 - 2 * SLACK
            if (rows := np.flatnonzero(is_large & is_met)).size:
                some, higher = step.take(rows), 1 + 3 * step.margin[rows, None]
                scale = (1 if some.scale is None else some.scale) / higher
                found.x[rows] = self._least_power(some._replace(scale=scale), tol / 2).x
        found.bound[:] *= total
        found.iterations[:] = 1
        share_used = batch_forms(step.problems, found.x)[1][:, step.problems.size]
        return found._replace(trace=np.c_[share_used * total, found.bound][:, None])

    def _least_power(self, step: Step, tol: float) -> Solution:
        def balance(rows: Array, tol: float) -> Solution:
            return self._balance(step.take(rows)._replace(history=False), tol)

        targets = step.weighed(self.targets)
        return least_power(step.problems, targets, balance, self.backend, tol, self.max_boxes)

    def _meets_targets(self, state: State) -> Array:
        """Return whether each design meets the targets up to rounding error, [B]."""
        return batch_least(state.sinr, self.targets) >= 1 - 10 * SLACK

    def _allow_for_dead_streams(self, solution: Solution, rows: Array, crude: Array) -> None:
        # An SINR grows at most in proportion to the power.
        needed = total_relay_power(self.system) * self.targets[self.counted].min() / DEAD
        solution.bound[rows] = needed if self.max_boxes else np.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Balancing(Optimizing):
    """The options of both precoders, which :class:`MaxMinSINR` describes."""

    _objective_kind: ClassVar[type[LeastSINR]]
    targets: ArrayLike = 1.0
    solver: str = one_of("native", "scs", "clarabel", default="native")
    tol: float = option(MAX_MIN_TOL, checks.number, below=1)
    method: str | None = one_of("global", default=None)
    max_iter: int | None = option(None, checks.count, "boxes, for global", most=_MOST_BOXES)

    def __post_init__(self) -> None:
        super().__post_init__()
        check = checks.positive if np.isscalar(self.targets) else checks.not_all_zero
        self._set(targets=check("targets", self.targets).tolist())
        if self.method == "global" and self.solver != "native":
            raise ArgumentError("solver", "native for the method global", self.solver)
        if self.method != "global" and self.max_iter is not None:
            raise ArgumentError("max_iter", "none unless the method is global", self.max_iter)

    # Without these two caches, a call for one draw would take a third longer.
    @lru_cache(maxsize=16)  # noqa: B019
    def objective(self, system: System) -> LeastSINR:
        return self._objective_kind(system, self)

    @lru_cache(maxsize=16)  # noqa: B019
    def check(self, system: System) -> None:
        super().check(system)
        if self.solver != "native" and (size := relay_unknowns(system)) > MAX_UNKNOWNS:
            expected = f"native for {size} unknowns (the others take {MAX_UNKNOWNS})"
            raise ArgumentError("solver", expected, self.solver)
        if self.method != "global":
            return
        if system.num_user_ant > 1 or self.power_control:
            expected = "another with multi-antenna users or power control, which have no proof"
            raise ArgumentError("method", expected, self.method)
        # A search starts from three sectors for all phases but one. One antenna ties all phases,
        # and distributed relays can tie those of a pair.
        objective = self.objective(system)
        phases = 1 if system.num_relay_ant == 1 else int(objective.counted.sum())
        needed = 3 ** ((phases - 1) // (2 if relay_of(system).is_diagonal else 1))
        if needed > _MOST_BOXES:
            raise ArgumentError("method", "another for so many streams", self.method)
        if needed > objective.max_boxes:
            expected = f"at least {needed}, the boxes that the search starts from"
            raise ArgumentError("max_iter", expected, objective.max_boxes)

    def is_slow(self, system: System) -> bool:
        is_long_search = self.method == "global" and routing_of(system).size > MOST_RATIOS
        return is_long_search or self.solver != "native"


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxMinSINR(Balancing):
    """Maximise the least SINR_i / target_i, with a proven bound.

    Parameters
    ----------
    targets
        One number, or one per stream in the order of the SINRs. A stream is left out if its target
        is zero, or if its source has no power.
    method
        ``"barrier"``, ``"dinkelbach"`` (Algorithm 1 of the paper) or ``"bisection"``. The
        default is the first that the solver supports. Their bound is that of the semidefinite
        relaxation. ``"global"`` goes on to the true optimum where that is loose; it needs
        single-antenna users.
    max_iter
        The boxes of phases that ``"global"`` may solve for one draw: by default 1,000,000 for up
        to four streams, and 20,000 for more.
    solver
        ``"native"``; or ``"scs"`` or ``"clarabel"`` on CVXPY, for Dinkelbach's method and
        bisection.
    tol
        The relative gap to the bound at which a design counts as optimal.
    robust, beams, power_control, max_rounds, history
        See :class:`~twr_blocks.precoders.optimizer.Optimizing`.

    Examples
    --------
    >>> design = MaxMinSINR()(System(1, 1), np.ones((1, 2, 1)), 1.0)
    >>> design.sinr.round(6), str(design.status)
    (array([0.25, 0.25]), 'optimal')
    """

    name, _objective_kind = MAX_MIN, LeastSINR
    method: str | None = one_of("barrier", "dinkelbach", "bisection", "global", default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method is None:
            self._set(method="barrier" if self.solver == "native" else "dinkelbach")
        if self.method == "barrier" and self.solver != "native":
            raise ArgumentError("method", f"dinkelbach or bisection on {self.solver}", self.method)

    def _draws_without_threads(self, system: System) -> int:
        is_quick = self.method == "barrier" and system.num_users <= 8 and system.num_relay_ant <= 64
        return 32 if is_quick and not self.robust and self.objective(system).has_fast_path else 0

    def _fill(self, out: Output, rows: Array | slice, hops: ChannelState, no: Array) -> None:
        """Take the fast path for the ordinary draws, and the general one for the others."""
        objective, design = self.objective(out.system), out.design
        if not objective.has_fast_path:
            return super()._fill(out, rows, hops, no)
        rows = np.arange(rows.start, rows.start + len(hops)) if isinstance(rows, slice) else rows
        batch = fast_path.as_batch(out.system, hops, no)
        ordinary = fast_path.formulate_ordinary(batch)
        if len(done := rows[ordinary.draws]):
            found = objective.solve_ordinary(ordinary.problems(), history=self.history)
            arrays = design.a, design.u, design.v, design.sinr, design.relay_power
            fast_path.write_designs(batch, ordinary, found.x, done, arrays)
            design.objective[done] = reached = (design.sinr[done] / objective.targets).min(1)
            design.bound[done], design.iterations[done] = found.bound, found.iterations
            design.status[done] = _STATUSES.take(reached >= (1 - self.tol) * found.bound)
            if self.history:
                out.traces.append((done, found.trace))
        if len(done) < len(rows):
            others = np.delete(np.arange(len(rows)), ordinary.draws)
            super()._fill(out, rows[others], hops[others], no[others])


class MinPower(Balancing):
    """Meet SINR targets with the least total relay power, within every limit.

    A draw whose design misses the targets has the status ``"infeasible"`` and the max-min design
    at full power. Its bound then lies above the relay's limit if no design can meet them, and
    is NaN if the relaxation leaves that open.

    Parameters
    ----------
    targets
        Linear SINRs, as for :class:`MaxMinSINR`.
    method
        ``"global"`` closes the gap that the relaxation may leave, and decides whether the targets
        can be met. It needs single-antenna users.
    max_iter, solver, tol, robust, beams, power_control, max_rounds, history
        See :class:`MaxMinSINR`.
    """

    name, _objective_kind = "min-power", LeastPower


PRECODERS = (MaxMinSINR, MinPower)
