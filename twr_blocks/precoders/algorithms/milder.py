"""Milder channels, whose best beams start the search on very strong ones.

At a high SNR, the relay's nulls must follow every move of a beam, so an ascent over both only
creeps. The best beams hardly change beyond 50 dB, so they are found there.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, energy
from ...model import derived
from ...model.channel_state import ChannelState
from ...system import System
from ..formulation.links import whitened

_STRONG = 3e6  # a draw is strong if a user has this SNR on a hop, summed over all antennas
_WEAKEST, _STRONGEST = 1e4, 3e5  # the most SNR that a milder draw leaves those users


class Milder(NamedTuple):
    rows: Array  #: [B]: the places of the strong draws
    hops: ChannelState  #: their milder channels
    cuts: Array  #: [B, U]: the factor on each uplink, beyond the one that all links share


def milder(system: System, hops: ChannelState) -> Milder:
    """Weaken all links of the strong draws alike, and then the strongest ones further."""
    up = whitened(system, hops.up.reshape(*hops.up.shape[:2], -1)).reshape(hops.up.shape)
    down = derived.user_whiteners(system) @ np.moveaxis(hops.down, 1, -1)
    up_snr = energy(up).sum(1) * derived.user_powers(system)
    snr = np.stack([up_snr, energy(down).sum(2) * derived.total_relay_power(system)])
    rows = np.flatnonzero(snr.max((0, 2)) > _STRONG)
    snr, hops = snr[:, rows], hops[rows]
    shared = _WEAKEST / np.maximum(np.where(snr > 0, snr, np.inf).min((0, 2)), _WEAKEST)[:, None]
    cuts = np.sqrt(_STRONGEST / np.maximum(snr * shared, _STRONGEST))
    on_up, on_down = (np.sqrt(shared) * cuts)[:, :, None, :, None]
    return Milder(rows, ChannelState(hops.up * on_up, hops.down * on_down), cuts[0])
