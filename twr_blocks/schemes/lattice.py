"""The rate of nested lattice codes."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, energy, ratio
from ..model import derived
from ..model.channel_state import ChannelState
from ..model.reception import sum_rate
from ..model.routing import routing_of
from ..model.signal_model import noise_amplitude
from ..system import System
from .base import Outcome, Scheme


@dataclass(frozen=True, eq=False)
class Lattice(Scheme):
    """The rate of nested lattice codes in two slots, after Nam, Chung and Lee; no BER."""

    name = "lattice"
    needs = "one pair and one relay antenna, for which its formula holds"

    def _serves(self, system: System) -> bool:
        return routing_of(system).size == 2 and system.num_relay_ant == 1

    def __call__(self, system: System, hops: ChannelState, no: Array, weights: Array) -> Outcome:
        hops = hops.in_units_of(noise_amplitude(system, hops, no))
        power, relay_noise = derived.total_relay_power(system), derived.relay_noise_root(system)
        # The SNRs [B, 2] of each user's hops. Its antennas act as one, by maximum-ratio beams.
        up = derived.user_powers(system) * energy(hops.up[:, 0]) / energy(relay_noise)
        down = power * energy((derived.user_whiteners(system) @ hops.down[:, 0, ..., None])[..., 0])
        at_relay = np.maximum(ratio(up, up.sum(1, keepdims=True)) + up - 1, 0)
        sinr = np.minimum(at_relay[:, routing_of(system).sources], down)
        return Outcome.unproven(sinr, power, sum_rate(sinr, weights))
