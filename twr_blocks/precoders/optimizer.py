"""What all optimising precoders share: some options, and the steps that follow from them.

Single-antenna users at full power need one relay step. Otherwise relay steps and beam steps take
turns, which is Algorithm 3 of the paper, and a joint search may end that.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..common import ArgumentError, Array, checks, energy, ratio, take
from ..model import ChannelState, derived, relay_of, routing_of
from ..solvers.kernels.threads import check_stop
from ..solvers.problem import Solution
from ..system import IN_THE_MEAN, OVER_SUBCARRIERS, System, why_gain_is_set
from .any_gain import draft_with_gain
from .base import Draft, Precoder, for_each_draw, one_of, option
from .beam_steps import beam_step, joint_step, starts_with_fewer_streams
from .design import Design, without_bound
from .formulation import check_size, holds_robust_optimum
from .formulation.affine_relay import check_affine_size
from .formulation.links import direct_beams, dominant_beams, leaning_beams, white_downlink, whitened
from .objective import BestSoFar, Objective
from .sharing import with_shared_budget

_LEAST_PASS_GAIN = 1e-3  # the relative gain in a joint pass below which a draw has finished
_STRONG = 3e6  # a draw is strong if a user has this SNR on a hop, summed over all antennas
_WEAKEST, _STRONGEST = 1e4, 3e5  # the most SNR that a milder draw leaves those users


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimizing(Precoder):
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
    starts
        The ascents for a surface, or beside a loop, a ``max_gain`` or a direct path in one slot.
        The default is from 1 for two streams and many elements, to 48 for few.
    """

    _formulates, takes_any_gain = True, True
    #: The values of ``method`` that serve a relay which sets its gain, the default first.
    _methods_with_gain: ClassVar[tuple[str | None, ...]]
    robust: bool = option(False, checks.flag)
    beams: str = one_of("joint", "alternating", "fixed", default="joint")
    power_control: bool = option(False, checks.flag)
    max_rounds: int = option(100, checks.count, most=100_000)
    history: bool = option(False, checks.flag)
    starts: int | None = option(None, checks.count, "for surfaces and repeaters", most=10_000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.power_control and self.beams == "fixed":
            raise ArgumentError("beams", "joint or alternating with power_control", self.beams)

    def objective(self, system: System) -> Objective:
        """Return what it optimises, or refuse options that do not fit the system."""
        raise NotImplementedError

    def check(self, system: System) -> None:
        super().check(system)
        self.objective(system)
        if cause := why_gain_is_set(system):
            return self._check_with_gain(system, cause)
        if self.starts is not None:
            expected = "none without a surface, loop_gain, max_gain, or a direct_path in one slot"
            raise ArgumentError("starts", expected, self.starts)
        check_size(self.name, system, beams=self._beams_on(system))
        if self.history and system.power_limit == OVER_SUBCARRIERS:
            raise ArgumentError("history", "none where subcarriers share the power_limit", True)

    def _check_with_gain(self, system: System, cause: str) -> None:
        """Refuse the options that only the solvers of a relay at full power have."""
        check_affine_size(self.name, system)
        allowed: dict[str, Any] = {"method": self._methods_with_gain, "beams": ("joint", "fixed")}
        for name in ("robust", "history", "max_rounds", "solver", *allowed):
            value = getattr(self, name, None)
            if value not in (values := allowed.get(name, [getattr(type(self), name, None)])):
                expected = " or ".join(["the default", *values[1:]])
                raise ArgumentError(name, f"{expected} beside {cause}", value)

    def _design(self, system: System, hops: ChannelState, no: Array) -> Design:
        if system.power_limit == OVER_SUBCARRIERS and len(hops) and hops.subcarriers > 1:
            objective = self.objective(for_each_draw(system, hops))
            known = hops if self.robust else hops.taken_as_true()
            return with_shared_budget(super()._design, objective, known, no)
        design = super()._design(system, hops, no)
        return without_bound(design) if system.power_limit == IN_THE_MEAN else design

    def _beams_on(self, system: System) -> str:
        """Return the method for the beams, which are fixed where users have no choice."""
        return self.beams if system.num_user_ant > 1 or self.power_control else "fixed"

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        objective, routing = self.objective(system), routing_of(system)
        if relay_of(system).sets_gain:
            is_fixed = self._beams_on(system) == "fixed"
            fixed = dominant_beams(system, hops)[0] if is_fixed else None
            return draft_with_gain(objective, hops, fixed, self.starts)
        if self._beams_on(system) == "fixed":
            u, v = dominant_beams(system, hops)
            a, found, _ = objective.first_relay_step(hops, u, v, history=self.history)
            return self._with_fixed_beams(objective, a, u, found)
        u, v = (leaning_beams if routing.has_several else dominant_beams)(system, hops)
        # With several streams, the starts of the joint search make those of this step needless.
        rough = routing.has_several and self.beams == "joint" and objective.may_drop_streams
        a, _, live = objective.first_relay_step(hops, u, v, rough=rough)
        best = BestSoFar(objective, objective.fit(hops, a, u), live)
        if hops.direct is not None and system.num_user_ant > 1:
            u = direct_beams(system, hops)
            a, _, _ = objective.first_relay_step(hops, u, v, rough=rough)
            best.offer(np.arange(len(hops)), objective.fit(hops, a, u))
        self._try_milder_beams(hops, best)
        if self.beams == "alternating":
            return self._alternate(hops, best, self.max_rounds, joint=False)
        # One round brings a design near a good optimum. The dominant beams of pairs are near one
        # already, if the relay has the antennas to keep the streams apart.
        is_roomy = routing.pairs and system.num_relay_ant >= routing.size
        is_near = is_roomy and objective.joint_passes == 1 and not self.power_control
        return self._alternate(hops, best, 0 if is_near else 1, joint=True)

    def _robust_draft(self, system: System, hops: ChannelState, plain: Draft) -> Draft:
        """Improve on the non-robust design, so that the result is never rated worse."""
        objective, is_fixed = self.objective(system), self._beams_on(system) == "fixed"
        state = objective.fit(hops, plain.a, plain.u)
        u, v = state.u, state.v if system.num_user_ant > 1 else np.ones_like(state.v)
        a, found, live = objective.first_relay_step(hops, u, v, history=self.history and is_fixed)
        best = BestSoFar(objective, objective.fit(hops, a, u), live)
        best.offer(np.arange(len(hops)), state)
        if not is_fixed:
            return self._alternate(hops, best, self.max_rounds, joint=False)
        if not holds_robust_optimum(system):  # errors only add interference, so this one holds
            found.bound[:] = plain.bound
            found.trace[..., 1] = found.bound[:, None]
        return self._with_fixed_beams(objective, best.state.a, best.state.u, found)

    def _with_fixed_beams(self, objective: Objective, a: Array, u: Array, found: Solution) -> Draft:
        if objective.system.num_user_ant > 1:  # the bound holds for these beams only
            found.bound[:] = found.trace[..., 1] = np.nan
        trace = found.trace if self.history else None
        return Draft(a, u, objective, found.bound, found.iterations, trace)

    def _alternate(self, hops: ChannelState, best: BestSoFar, rounds: int, *, joint: bool) -> Draft:
        """Improve designs that have had their first relay step, in so many ``rounds`` at most. The
        joint search is one more round."""
        objective, state, live = best.objective, best.state, best.live
        # A silent relay, where the direct path meets all targets, has nothing to improve.
        served = np.flatnonzero(live.any(1) & (state.power > 0))
        count = np.zeros(len(hops), np.int64)
        trace = np.full((len(hops), rounds + 1, 2), np.nan) if self.history else None

        def offer(rows: Array, a: Array, u: Array) -> None:
            check_stop()
            best.offer(rows, objective.fit(hops[rows], a, u))

        def improve_relay(rows: Array) -> None:
            offer(rows, objective.next_relay_step(hops[rows], take(state, rows)), state.u[rows])

        def improve_beams(rows: Array) -> None:
            offer(rows, state.a[rows], beam_step(objective, hops[rows], take(state, rows)))

        def end_round(rows: Array) -> None:
            if trace is not None:
                trace[rows, count[rows], 0] = objective.value(take(state, rows))
            count[rows] += 1

        if rounds and served.size:  # the first round has had its relay step
            improve_beams(served)
            end_round(served)
        for rows in best.while_gaining(served, rounds - 1, objective.least_round_gain):
            improve_relay(rows)
            improve_beams(rows)
            end_round(rows)
        if joint:
            # Two-way pairs gain least by serving fewer streams, and try it only with power control.
            may_gain = self.power_control or not routing_of(objective.system).pairs
            for rows in best.while_gaining(served, objective.joint_passes, _LEAST_PASS_GAIN):
                offer(rows, *joint_step(objective, hops[rows], take(state, rows), live[rows]))
                if may_gain and objective.may_drop_streams:
                    for some, start in starts_with_fewer_streams(objective, hops[rows], live[rows]):
                        some = rows[some]
                        offer(some, *joint_step(objective, hops[some], start, live[some]))
                improve_relay(rows)
            end_round(served)
        return Draft(state.a, state.u, objective, iterations=count, trace=trace)

    def _try_milder_beams(self, hops: ChannelState, best: BestSoFar) -> None:
        """On strong draws, try the beams that are best on milder channels.

        At a high SNR, the relay's nulls must follow every move of a beam, so an ascent over both
        only creeps. The best beams hardly change beyond 50 dB, so they are found there.
        """
        objective, system = best.objective, best.objective.system
        rows, mild, cuts = _milder(system, hops)
        if not rows.size:
            return
        draft, hops = self._draft(system, mild), hops[rows]
        v = objective.fit(mild, draft.a, draft.u).v
        v = v * ratio(1, np.sqrt(energy(v)))[..., None]
        # A strong user may also lower its power, and then the relay sees the milder channel.
        for u in (draft.u, draft.u * cuts[:, routing_of(system).senders, None]):
            a, _, _ = objective.first_relay_step(hops, u, v, dominant=False)
            best.offer(rows, objective.fit(hops, a, u))


def _milder(system: System, hops: ChannelState) -> tuple[Array, ChannelState, Array]:
    """Weaken all links of the strong draws alike, and then the strongest ones further. Return the
    rows of those draws, their milder channels, and that last factor [B, U] on each uplink."""
    down = white_downlink(system, hops)
    up_snr = energy(whitened(system, hops.up)).sum(1) * derived.user_powers(system)
    snr = np.stack([up_snr, energy(down).sum(2) * derived.total_relay_power(system)])
    rows = np.flatnonzero(snr.max((0, 2)) > _STRONG)
    snr, hops = snr[:, rows], hops[rows]
    shared = _WEAKEST / np.maximum(np.where(snr > 0, snr, np.inf).min((0, 2)), _WEAKEST)[:, None]
    cuts = np.sqrt(_STRONGEST / np.maximum(snr * shared, _STRONGEST))
    on_up, on_down = (np.sqrt(shared) * cuts)[:, :, None, :, None]
    direct = None if hops.direct is None else hops.direct * on_up[:, None]
    return rows, ChannelState.of(hops.up * on_up, hops.down * on_down, direct), cuts[0]
