"""One-way relaying, one direction after the other."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..model import derived
from ..model.channel_state import ChannelState
from ..model.routing import routing_of
from ..precoders.table import Checked, for_link
from ..system import System
from .base import FAIR, FEW_ERRORS, SUM, Outcome, SchemeWithLink

#: For each criterion, its objective from those of the two directions. Each has half of the time.
_OF_BOTH: dict[str, Any] = {FAIR: np.min, SUM: np.mean, FEW_ERRORS: np.mean}


class Direction(NamedTuple):
    """The streams of one direction of every pair, as a system of their own."""

    system: System
    sent: Array  #: their places among all streams as they are sent
    decoded: Array  #: and as they are decoded


@derived.once_per_system
def directions(system: System) -> list[Direction]:
    routing, found = routing_of(system), []
    for sent in np.sort(routing.exchanges.T):
        decoded = routing.destinations[sent]
        listed = np.c_[routing.senders[sent], routing.receivers[decoded]].tolist()
        one_way: Any = {"num_pairs": None, "routing": listed, "num_streams": 1, "residual_si": 0.0}
        found.append(Direction(dataclasses.replace(system, **one_way), sent, np.sort(decoded)))
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class FourSlot(SchemeWithLink):
    """One-way relaying in four slots: all pairs send one way, and then the other, each time with
    the relay matrix and the beams that are best for ``criterion``."""

    name = "four-slot"
    relay_slots, takes_evm = 2, True
    power_control: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("power_control", self.power_control)

    def slots(self, system: System) -> int:
        return 4

    def remark(self, system: System) -> str:
        return f"matrices for {self.criterion}"

    def check(self, system: System) -> None:
        super().check(system)
        self._precoder(None).check(directions(system)[0].system)

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return those of each direction's ``a`` and ``u``."""
        (m, _, n), streams = system.channel_shape, len(routing_of(system).exchanges)
        return [(m, m), (streams, n)] * 2

    def _precoder(self, weights: Any) -> Checked:
        modulation = self.modulation  # only min-ber reads it, and then it is set
        weights = weights if np.any(weights) else None
        name = self.criterion or FAIR
        return for_link(name, modulation, weights, power_control=self.power_control)

    def __call__(self, system: System, hops: ChannelState, no: Array, weights: Array) -> Outcome:
        h_down = None if hops.down is hops.up else hops.down
        sinr, designs = np.empty((len(hops), len(weights))), []
        for direction in directions(system):
            precoder = self._precoder(weights[direction.decoded])
            designs.append(precoder(direction.system, hops.up, no, h_down=h_down))
            sinr[:, direction.decoded] = designs[-1].sinr
        of_both = _OF_BOTH[self.criterion or FAIR]
        is_optimal = np.all([design.status == "optimal" for design in designs], 0)
        return Outcome(
            sinr=sinr,
            relay_power=np.mean([design.relay_power for design in designs], 0),
            objective=of_both([design.objective for design in designs], 0),
            bound=of_both([design.bound for design in designs], 0),
            status=np.where(is_optimal, "optimal", "feasible"),
            settings=tuple(part for design in designs for part in (design.a, design.u)),
        )
