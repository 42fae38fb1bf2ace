"""The options that all optimising precoders share, and the steps that follow from them.

Single-antenna users at full power need one relay step. Otherwise relay steps and beam steps take
turns, which is Algorithm 3 of the paper, and a joint search may end that.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common import ArgumentError, Array, checks, energy, ratio, take
from ..model import derived
from ..model.channel_state import ChannelState
from ..model.routing import routing_of
from ..solvers.kernels.threads import check_stop
from ..solvers.problem import Solution
from ..system import System
from .base import Draft
from .beam_steps import beam_step, joint_step, starts_with_fewer_streams
from .formulation.links import dominant_beams, leaning_beams, whitened
from .formulation.relay import holds_robust_optimum
from .formulation.sizes import check_size
from .objective import BestSoFar, Objective

_MOST_ROUNDS = 100_000
_LEAST_PASS_GAIN = 1e-3  # the relative gain in a joint pass below which a draw has finished
_STRONG = 3e6  # a draw is strong if a user has this SNR on a hop, summed over all antennas
_WEAKEST, _STRONGEST = 1e4, 3e5  # the most SNR that a milder draw leaves those users


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchOptions:
    """The options that all optimising precoders share.

    Parameters
    ----------
    robust
        Take the channels as estimates, and count the mean interference that errors of the call's
        ``err_var`` cause. The SINRs, objective and bound all include it. The power limits are kept
        on the estimate itself.
    beams
        The method for multi-antenna users. ``"alternating"`` is the paper's Algorithm 3;
        ``"joint"`` follows at most one of its rounds with a local search over relay matrix and
        beams together; ``"fixed"`` keeps the dominant singular vectors. All find local optima.
    power_control
        Let single-antenna users lower their power, by the same steps. A sum criterion then also
        tries to switch users off, as it does with any routing other than pairs.
    max_rounds
        The most rounds of the alternating method.
    history
        Keep objective and bound per iteration, or per round where the beams change.
    """

    robust: bool = False
    beams: str = "joint"
    power_control: bool = False
    max_rounds: int = 100
    history: bool = False
    choices: ClassVar[dict[str, str]] = {"beams": "or alternating, fixed"}

    def __post_init__(self) -> None:
        for name in ("robust", "power_control", "history"):
            checks.flag(name, getattr(self, name))
        checks.choice("beams", self.beams, ("joint", "alternating", "fixed"))
        vars(self)["max_rounds"] = checks.count("max_rounds", self.max_rounds, 1, _MOST_ROUNDS)
        if self.power_control and self.beams == "fixed":
            raise ArgumentError("beams", "joint or alternating with power_control", self.beams)


class Optimizer:
    """The steps by which an objective is optimised, on channels in units of the noise."""

    def __init__(self, objective: Objective, options: SearchOptions, name: str) -> None:
        """Refuse a system that is too large for the precoder of this name."""
        self.objective, self.options, self.system = objective, options, objective.system
        has_choice = self.system.num_user_ant > 1 or options.power_control
        self.moves_beams = has_choice and options.beams != "fixed"
        self.is_joint = self.moves_beams and options.beams == "joint"
        self.keeps_first_trace = options.history and not self.moves_beams
        # Two-way pairs gain least by serving fewer streams, and try that only with power control.
        may_gain = options.power_control or not routing_of(self.system).pairs
        self.switches_streams = self.is_joint and may_gain and objective.may_drop_streams
        check_size(name, self.system, beams=self.moves_beams, joint=self.is_joint)

    def draft(self, hops: ChannelState) -> Draft:
        objective, routing = self.objective, routing_of(self.system)
        moves_several = self.moves_beams and routing.has_several
        u, v = (leaning_beams if moves_several else dominant_beams)(self.system, hops)
        # With several streams, the starts of the joint search make those of this step needless.
        rough = moves_several and self.switches_streams
        a, solution, live = objective.first_relay_step(
            hops, u, v, history=self.keeps_first_trace, rough=rough
        )
        if not self.moves_beams:
            return self._with_fixed_beams(a, u, solution)
        best = BestSoFar(objective, objective.fit(hops, a, u), live)
        self._try_milder_beams(hops, best)
        if not self.is_joint:
            return self._alternate(hops, best, self.options.max_rounds, joint=False)
        # One round brings a design near a good optimum. The dominant beams of pairs are near one
        # already, if the relay has the antennas to keep the streams apart.
        is_roomy = routing.pairs and self.system.num_relay_ant >= routing.size
        is_near = is_roomy and objective.joint_passes == 1 and not self.options.power_control
        return self._alternate(hops, best, 0 if is_near else 1, joint=True)

    def robust_draft(self, hops: ChannelState, plain: Draft) -> Draft:
        """Improve on the non-robust design, so that the result is never rated worse."""
        objective = self.objective
        state = objective.fit(hops, plain.a, plain.u)
        v = state.v if self.system.num_user_ant > 1 else np.ones_like(state.v)
        a, found, live = objective.first_relay_step(
            hops, state.u, v, history=self.keeps_first_trace
        )
        best = BestSoFar(objective, objective.fit(hops, a, state.u), live)
        best.offer(np.arange(len(hops)), state)
        if self.moves_beams:
            return self._alternate(hops, best, self.options.max_rounds, joint=False)
        if not holds_robust_optimum(self.system):  # errors only add interference, so this one holds
            found.bound[:] = plain.bound
            found.trace[..., 1] = found.bound[:, None]
        return self._with_fixed_beams(best.state.a, best.state.u, found)

    def _with_fixed_beams(self, a: Array, u: Array, solution: Solution) -> Draft:
        if self.system.num_user_ant > 1:  # the bound holds for these beams only
            solution.bound[:] = solution.trace[..., 1] = np.nan
        trace = solution.trace if self.options.history else None
        return Draft(a, u, self.objective, solution.bound, solution.iterations, trace)

    def _alternate(self, hops: ChannelState, best: BestSoFar, rounds: int, *, joint: bool) -> Draft:
        """Improve designs that have had their first relay step, in so many ``rounds`` at most. The
        joint search is one more round."""
        objective, state, live = self.objective, best.state, best.live
        served, count = np.flatnonzero(live.any(1)), np.zeros(len(hops), np.int64)
        trace = np.full((len(hops), rounds + 1, 2), np.nan) if self.options.history else None

        def offer(rows: Array, a: Array, u: Array) -> None:
            check_stop()
            best.offer(rows, objective.fit(hops[rows], a, u))

        def improve_relay(rows: Array) -> None:
            offer(rows, objective.next_relay_step(hops[rows], take(state, rows)), state.u[rows])

        def improve_beams(rows: Array) -> None:
            offer(rows, state.a[rows], beam_step(objective, hops[rows], take(state, rows)))

        def count_round(rows: Array) -> None:
            if trace is not None:
                trace[rows, count[rows], 0] = objective.value(take(state, rows))
            count[rows] += 1

        if rounds and served.size:  # the first round has had its relay step
            improve_beams(served)
            count_round(served)
        for rows in best.while_gaining(served, rounds - 1, objective.least_round_gain):
            improve_relay(rows)
            improve_beams(rows)
            count_round(rows)
        if joint:
            for rows in best.while_gaining(served, objective.joint_passes, _LEAST_PASS_GAIN):
                offer(rows, *joint_step(objective, hops[rows], take(state, rows), live[rows]))
                if self.switches_streams:
                    for some, start in starts_with_fewer_streams(objective, hops[rows], live[rows]):
                        some = rows[some]
                        offer(some, *joint_step(objective, hops[some], start, live[some]))
                improve_relay(rows)
            count_round(served)
        return Draft(state.a, state.u, objective, iterations=count, trace=trace)

    def _try_milder_beams(self, hops: ChannelState, best: BestSoFar) -> None:
        """On strong draws, try the beams that are best on milder channels.

        At a high SNR, the relay's nulls must follow every move of a beam, so an ascent over both
        only creeps. The best beams hardly change beyond 50 dB, so they are found there.
        """
        objective = self.objective
        rows, mild, cuts = _milder(self.system, hops)
        if not rows.size:
            return
        draft, hops = self.draft(mild), hops[rows]
        v = objective.fit(mild, draft.a, draft.u).v
        v = v * ratio(1, np.sqrt(energy(v)))[..., None]
        # A strong user may also lower its power, and then the relay sees the milder channel.
        for u in (draft.u, draft.u * cuts[:, routing_of(self.system).senders, None]):
            a, _, _ = objective.first_relay_step(hops, u, v, dominant=False)
            best.offer(rows, objective.fit(hops, a, u))


def _milder(system: System, hops: ChannelState) -> tuple[Array, ChannelState, Array]:
    """Weaken all links of the strong draws alike, and then the strongest ones further. Return the
    rows of those draws, their milder channels, and the further factor [B, U] on each uplink."""
    down = derived.user_whiteners(system) @ np.moveaxis(hops.down, 1, -1)
    up_snr = energy(whitened(system, hops.up)).sum(1) * derived.user_powers(system)
    snr = np.stack([up_snr, energy(down).sum(2) * derived.total_relay_power(system)])
    rows = np.flatnonzero(snr.max((0, 2)) > _STRONG)
    snr, hops = snr[:, rows], hops[rows]
    shared = _WEAKEST / np.maximum(np.where(snr > 0, snr, np.inf).min((0, 2)), _WEAKEST)[:, None]
    cuts = np.sqrt(_STRONGEST / np.maximum(snr * shared, _STRONGEST))
    on_up, on_down = (np.sqrt(shared) * cuts)[:, :, None, :, None]
    return rows, ChannelState(hops.up * on_up, hops.down * on_down), cuts[0]
