"""One-way relaying, one direction after the other."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...common import Array, checks
from ...model import CSI, Slots, derived, routing_of
from ...model.reception import on_true_channel
from ...system import System
from ..base import MAX_MIN, option
from ..calling import designed_for
from .base import SchemeDesign, SchemeWithLink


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
        one_way = replace(system, num_pairs=None, routing=listed, num_streams=1, residual_si=0.0)
        found.append(Direction(one_way, sent, np.sort(decoded)))
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class FourSlot(SchemeWithLink):
    """One-way relaying in four slots: all pairs send one way, and then the other, each time with
    the relay matrix and the beams that are best for ``criterion``."""

    name = "four-slot"
    needs = "two-way pairs"
    relay_slots, takes_evm = 2, True
    power_control: bool = option(False, checks.flag)

    def _serves(self, system: System) -> bool:
        return routing_of(system).exchanges.size > 0

    def slots(self, system: System) -> Slots:
        return Slots(4)

    def remark(self, system: System) -> str:
        return f"matrices for {self.criterion}"

    def check(self, system: System) -> None:
        super().check(system)
        self._precoder(None, power_control=self.power_control).check(directions(system)[0].system)

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return those of each direction's ``a`` and ``u``."""
        (m, _, n), streams = system.channel_shape, len(routing_of(system).exchanges)
        return [(m, m), (streams, n)] * 2

    def __call__(self, system: System, csi: CSI, no: Array, weights: Array) -> SchemeDesign:
        sinr, designs = np.empty((len(no), len(weights))), []
        for one_way, _, decoded in directions(system):
            its_weights = weights[decoded] if weights[decoded].any() else None
            precoder = self._precoder(its_weights, power_control=self.power_control)
            designs.append(made := designed_for(precoder, one_way, csi, no))
            sinr[:, decoded] = made.sinr
            if not csi.is_perfect:
                sinr[:, decoded] = on_true_channel(one_way, csi, made.a, made.u, no)[0].sinr(
                    one_way
                )
        combine = np.min if precoder.name == MAX_MIN else np.mean  # each has half of the time
        is_optimal = np.all([design.status == "optimal" for design in designs], 0)
        return SchemeDesign(
            sinr=sinr,
            relay_power=np.mean([design.relay_power for design in designs], 0),
            objective=combine([design.objective for design in designs], 0),
            bound=combine([design.bound for design in designs], 0),
            status=np.where(is_optimal, "optimal", "feasible"),
            settings=tuple(part for design in designs for part in (design.a, design.u)),
        )
