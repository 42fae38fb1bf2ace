"""The exchange without a relay."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..common import checks
from ..common.arrays import Array, adjoint
from ..model import derived
from ..model.hops import Hops
from ..model.modulation import Modulation
from ..model.reception import TWO_SLOTS, receive_among, sum_rate
from ..model.routing import equal_powers, places_at_user, routing_of, sender_powers
from ..model.signal_model import model_of, noise_amplitude
from ..system import System
from .base import FAIR, SUM, Outcome, SchemeWithLink
from .rate_region import water_filling

_ACCESS = BEST, TOGETHER, IN_TURN = "best", "together", "in-turn"
_MOST_PAIRS_IN_FULL = 6  # of more pairs, only all together and each alone are tried


@dataclass(frozen=True, eq=False, kw_only=True)
class Direct(SchemeWithLink):
    """No relay: the two directions take turns. ``access`` says whether the pairs send together, in
    turn, or in each draw as is best for ``criterion``.

    Its ``hops`` are the direct channels [B, U N, U, N], from each user to all users' antennas.
    """

    name = "direct"
    relay_slots = 0
    usual_criteria: ClassVar[dict[str, str]] = {"rate": SUM}
    choices: ClassVar[dict[str, str]] = {
        "criterion": f"the metric's, or {FAIR}, {SUM}",
        "access": f"{BEST} or, for a BER, {TOGETHER}; or {IN_TURN}",
    }
    access: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.access is not None:
            checks.choice("access", self.access, _ACCESS)

    def for_metric(self, metric: str, modulation: Modulation) -> Self:
        if metric == "ber" and self.access == BEST:
            expected = f"{TOGETHER} or {IN_TURN} for a BER, whose bits need a fixed number of slots"
            raise checks.refuse("access", expected, self.access)
        access = self.access or (TOGETHER if metric == "ber" else BEST)
        return dataclasses.replace(super().for_metric(metric, modulation), access=access)

    def slots(self, system: System) -> int:
        return system.num_users if self.access == IN_TURN else TWO_SLOTS

    def remark(self, system: System) -> str:
        how = {TOGETHER: "together", IN_TURN: "in turn"}.get(
            str(self.access), f"as is best for {self.criterion}"
        )
        return f"the pairs send {how}" * (system.num_users > 2)

    def why_not_sampled(self, system: System) -> str:
        return "whose channel the sampler does not draw"

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return that of the gains from each symbol to the antennas that decode each stream."""
        size = routing_of(system).size
        return [(size, system.num_user_ant, size)]

    def __call__(self, system: System, hops: Hops, no: Array, weights: Array) -> Outcome:
        routing, hops = routing_of(system), hops.in_units_of(noise_amplitude(system, hops, no))
        gains = self._gains(system, hops.up.reshape(len(hops), *[*hops.up.shape[2:]] * 2))
        is_forward = np.isin(np.arange(routing.size), routing.exchanges[:, 0])  # as they are sent
        at_once = is_forward[routing.sources, None] == is_forward
        alone = routing.senders[routing.sources, None] == routing.senders
        gains = gains * (alone if self.access == IN_TURN else at_once)[:, None]
        sinr = _sinr(system, gains)
        if self.access == BEST and system.num_users > 2:
            for direction in (is_forward[routing.sources], ~is_forward[routing.sources]):
                sinr[:, direction] = self._best_access(system, gains, alone, direction, weights)
        objective = sum_rate(sinr, weights, self.slots(system))
        return Outcome.unproven(sinr, 0.0, objective, settings=(gains,))

    def _gains(self, system: System, direct: Array) -> Array:
        """Return the gains [B, S, N, S] for the channels [B, U, N, U, N]. A user's streams take the
        strongest modes of its own link, at equal powers or, for a sum, by water-filling."""
        routing, rows = routing_of(system), np.arange(routing_of(system).size)
        by_user, places = np.moveaxis(direct, 3, 2), places_at_user(routing.senders)
        partners = routing.receivers[routing.destinations]
        own = derived.user_whiteners(system)[partners] @ by_user[:, partners, routing.senders]
        _, values, modes = np.linalg.svd(own)
        powers = np.broadcast_to(equal_powers(system), values.shape[:2])
        if self.criterion == SUM:
            is_used = (
                np.arange(values.shape[2]) < np.bincount(routing.senders)[routing.senders, None]
            )
            powers = water_filling(values**2 * is_used, sender_powers(system))[:, rows, places]
        u = np.swapaxes(adjoint(modes), 2, 3)[:, rows, places] * np.sqrt(powers)[..., None]
        return np.einsum("bijnk,bjk->binj", by_user[:, routing.receivers][:, :, routing.senders], u)

    def _best_access(
        self, system: System, gains: Array, alone: Array, direction: Array, weights: Array
    ) -> Array:
        """Return the SINRs of one direction's streams. For a sum, any of its senders may be silent.
        Otherwise they send together, or each in an equal part of the slot."""
        routing, pairs = routing_of(system), system.num_users // 2
        if self.criterion == SUM:
            users = np.unique(routing.senders[routing.sources[direction]])
            sizes = range(1, pairs + 1) if pairs <= _MOST_PAIRS_IN_FULL else (1, pairs)
            sets = [some for size in sizes for some in itertools.combinations(users, size)]
            sinrs = [_sinr(system, gains * np.isin(routing.senders, some)) for some in sets]
            merits = [sum_rate(sinr, weights * direction) for sinr in sinrs]
        else:
            in_turn = np.expm1(np.log1p(_sinr(system, gains * alone[:, None])) / pairs)
            sinrs = [_sinr(system, gains), in_turn]
            merits = [sinr[:, direction].min(1) for sinr in sinrs]
        return np.array(sinrs)[np.argmax(merits, 0), np.arange(len(gains))][:, direction]


def _sinr(system: System, gains: Array) -> Array:
    model = model_of(system)
    return receive_among(model, gains, model.wanted).sinr
