"""The options that all optimising precoders share, and the steps that follow from them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...common import checks
from ...common.arrays import Array, energy, put, ratio, take
from ...common.checks import ArgumentError
from ...model.channel_state import ChannelState
from ...model.routing import routing_of
from ...solvers.problem import Solution
from ...system import System
from ..core.base import Draft
from ..core.evaluation import State
from ..core.robust import MayBeRobust
from ..core.sizes import check_size
from ..formulation.links import dominant_beams, leaning_beams
from ..formulation.relay import holds_robust_optimum
from ..objectives.base import Objective
from .alternating import alternate
from .milder import milder
from .relay_step import first_relay_step

_MOST_ROUNDS = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimizer(MayBeRobust):
    """The base of the optimising precoders, with the options that they share.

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

    beams: str = "joint"
    power_control: bool = False
    max_rounds: int = 100
    history: bool = False

    choices: ClassVar[dict[str, str]] = {"beams": "or alternating, fixed"}

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("beams", self.beams, ("joint", "alternating", "fixed"))
        self._set("max_rounds", checks.count("max_rounds", self.max_rounds, 1, _MOST_ROUNDS))
        checks.flag("history", self.history)
        if checks.flag("power_control", self.power_control) and self.beams == "fixed":
            raise ArgumentError("beams", "joint or alternating with power_control", self.beams)

    def check(self, system: System) -> None:
        super().check(system)
        self._evaluator(system)  # which checks the options that have one value per user
        moves = self._moves_beams(system)
        check_size(self.name, system, beams=moves, joint=moves and self.beams == "joint")

    @abstractmethod
    def _evaluator(self, system: System) -> Objective: ...

    def _brief_draws(self, system: System) -> int:
        return 0

    def _moves_beams(self, system: System) -> bool:
        return self.beams != "fixed" and (system.num_user_ant > 1 or self.power_control)

    def _switches_streams(self, objective: Objective) -> bool:
        """Return whether the joint search also starts from fewer streams. Two-way pairs, which
        gain least, do so only with ``power_control``."""
        is_wanted = self.power_control or not routing_of(objective.system).pairs
        return is_wanted and objective.may_drop_streams and self.beams == "joint"

    def _rounds_before_joint(self, objective: Objective) -> int:
        """Return 1, since one round brings a design near a good optimum; or 0 for pairs, whose
        dominant beams are near one if the relay has the antennas to keep the streams apart."""
        system, routing = objective.system, routing_of(objective.system)
        is_roomy = routing.pairs and system.num_relay_ant >= routing.size
        return 0 if is_roomy and objective.joint_passes == 1 and not self.power_control else 1

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        objective = self._evaluator(system)
        moves_several = self._moves_beams(system) and routing_of(system).has_several
        u, v = (leaning_beams if moves_several else dominant_beams)(system, hops)
        # With several streams, the starts of the joint search make those of this step needless.
        rough = moves_several and self._switches_streams(objective)
        first = first_relay_step(
            objective, hops, u, v, history=self._keeps_first_trace(system), rough=rough
        )
        if self._moves_beams(system):
            state = objective.fit(hops, first.a, u)
            self._start_from_milder(objective, hops, state, first.live)
            return self._alternate(objective, hops, state, first.live, joint=self.beams == "joint")
        return self._as_draft(system, first.a, u, first.solution)

    def _start_from_milder(
        self, objective: Objective, hops: ChannelState, state: State, live: Array
    ) -> None:
        """On strong draws, let the beams of milder channels replace ``state`` if they do better."""
        system = objective.system
        rows, mild, cuts = milder(system, hops)
        if not rows.size:
            return
        draft = self._draft(system, mild)
        v = objective.fit(mild, draft.a, draft.u).v
        v, hops, live = v * ratio(1, np.sqrt(energy(v)))[..., None], hops[rows], live[rows]
        # A strong user may also lower its power, and then the relay sees the milder channel.
        for u in (draft.u, draft.u * cuts[:, routing_of(system).senders, None]):
            step = first_relay_step(objective, hops, u, v, history=False, dominant=False)
            trial = objective.fit(hops, step.a, u)
            better = objective.merit(trial, live) > objective.merit(take(state, rows), live)
            put(state, rows[better], take(trial, better))

    def _robust_draft(self, system: System, hops: ChannelState, plain: Draft) -> Draft:
        """Improve on the non-robust design, so that the result is never rated worse."""
        objective = self._evaluator(system)
        state = objective.fit(hops, plain.a, plain.u)
        v = state.v if system.num_user_ant > 1 else np.ones_like(state.v)
        first = first_relay_step(
            objective, hops, state.u, v, history=self._keeps_first_trace(system)
        )
        trial = objective.fit(hops, first.a, state.u)
        better = objective.merit(trial, first.live) >= objective.merit(state, first.live)
        put(state, better, take(trial, better))
        if self._moves_beams(system):
            return self._alternate(objective, hops, state, first.live, joint=False)
        if not holds_robust_optimum(system):  # errors only add interference, so this one holds
            first.solution.bound[:] = plain.bound
            first.solution.trace[..., 1] = first.solution.bound[:, None]
        return self._as_draft(system, state.a, state.u, first.solution)

    def _keeps_first_trace(self, system: System) -> bool:
        return self.history and not self._moves_beams(system)

    def _alternate(
        self, objective: Objective, hops: ChannelState, state: State, live: Array, *, joint: bool
    ) -> Draft:
        return alternate(
            objective,
            hops,
            state,
            live,
            rounds=self._rounds_before_joint(objective) if joint else self.max_rounds,
            joint=joint,
            switching=self._switches_streams(objective),
            history=self.history,
        )

    def _as_draft(self, system: System, a: Array, u: Array, solution: Solution) -> Draft:
        if system.num_user_ant > 1:  # the bound holds for these beams only
            solution.bound[:] = solution.trace[..., 1] = np.nan
        trace = solution.trace if self.history else None
        return Draft(a, u, solution.bound, solution.iterations, trace)


def objective_of(optimizer: Optimizer, system: System) -> Objective:
    """Return an optimiser's objective, for a baseline or a gradient that uses its criterion."""
    return optimizer._evaluator(system)  # noqa: SLF001
