"""The objective of meeting SINR targets with the least relay power: problem (11) of the paper."""

import numpy as np

from ...common.arrays import Array, ratio
from ...model import derived, reception
from ...model.channel_state import ChannelState
from ...solvers.balancing.least_power import MET, SLACK, least_power
from ...solvers.problem import Solution, batch_forms, batch_least, batch_value
from ..core.evaluation import State, evaluate
from .base import DEAD, SAFETY, Objective, Step
from .least_sinr import LeastSINR

_TRIMS_WITH_COMBINERS = 4  # each trim changes the best combiners, which then allow another
_ROUNDING = 1e-12  # power is left this much above the least, so that the targets stay met
_MERIT_OF_MEETING = 1000  # above the logarithm of any margin, so meeting the targets always wins


class LeastPower(LeastSINR):
    """The least relay power. Until a design meets the targets, it is balanced at full power."""

    needs_total_power = True
    joint_passes = 6
    enough = MET
    allowance = Objective.allowance  # the least power may follow an SINR at any slope

    def value(self, state: State) -> Array:
        return state.power

    def meets_targets(self, state: State) -> Array:
        """Return whether each design meets the targets up to rounding error, [B]."""
        return batch_least(state.sinr, self.targets) >= 1 - 10 * SLACK

    def status(self, state: State, objective: Array, bound: Array) -> Array:
        status = super().status(state, objective, bound)
        return np.where(self.meets_targets(state), status, "infeasible")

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

    def solve(self, step: Step) -> Solution:
        tol, total = SAFETY * self.tolerance, derived.total_relay_power(self.system)
        if step.is_for_beams:  # they widen the margin over the targets, for ``fit`` to trim
            return self.balance(step, tol)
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
            return self.balance(step.take(rows)._replace(history=False), tol)

        targets = step.weighed(self.targets)
        return least_power(step.problems, targets, balance, self.backend, tol, self.max_boxes)

    def merit(self, state: State, live: Array) -> Array:
        total = derived.total_relay_power(self.system)
        saving = 1 + np.log(total / np.maximum(state.power, 1e-300))
        margin = super().merit(state, live)
        return np.where(self.meets_targets(state), _MERIT_OF_MEETING + saving, margin)

    def limits(self, state: State) -> Array:
        """Return the limits, which hold a design that meets the targets to its present power."""
        most = derived.total_relay_power(self.system)
        total = np.where(self.meets_targets(state), state.power, most)[:, None, None]
        limits = super().limits(state)
        on_total = np.ones_like(limits[:, :1]) / total
        return on_total if limits.shape[1] == 1 else np.concatenate([on_total, limits], 1)

    def crude_bound(self, ceiling: Array) -> Array:
        return np.full(len(ceiling), np.nan)

    def allow_for_dead_streams(self, solution: Solution, live: Array, crude_bound: Array) -> None:
        # An SINR grows at most in proportion to the power.
        needed = derived.total_relay_power(self.system) * self.least_target / DEAD
        solution.bound[(self.counted & ~live).any(1)] = needed if self.max_boxes else np.nan
