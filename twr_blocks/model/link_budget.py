"""Physical units, and the SNR that each hop receives."""

import math

import numpy as np

from ..common.arrays import Array
from ..system import System
from . import derived
from .routing import mean_user_power, routing_of


def watts(dbm: float) -> float:
    return 10 ** ((dbm - 30) / 10)


def dbm(watts: float) -> float:
    return 10 * math.log10(watts) + 30


def received_db(system: System, up: Array, down: Array) -> dict[str, list[float]]:
    """Return for each hop the dB by which its received SNR exceeds the mean user power over ``no``,
    for the weakest and the strongest user of it. ``up`` and ``down`` are the path gains [M, U].

    That SNR is at one antenna, without a beam. On the uplink it is the mean over the relay's
    antennas. On the downlink it counts all that the relay sends, at its full power.
    """
    powers, m = derived.user_powers(system), system.num_relay_ant
    shared_out = system.relay_power if np.ndim(system.relay_power) else system.relay_power / m
    relay_noise = np.linalg.norm(derived.relay_noise_root(system), axis=-1) ** 2
    user_noise = np.linalg.norm(derived.user_noise_roots(system)[:, 0], axis=-1) ** 2
    routing = routing_of(system)
    by_stream = {
        "uplink": (powers * (up / relay_noise[:, None]).mean(0))[routing.senders],
        "downlink": (np.broadcast_to(shared_out, m) @ down / user_noise)[routing.receivers],
    }
    return {hop: _ends_db(snr / mean_user_power(system)) for hop, snr in by_stream.items()}


def _ends_db(ratios: Array) -> list[float]:
    """Return the least and the largest in dB, of the users who have power and a channel."""
    in_db = 10 * np.log10(ratios[ratios > 0] if ratios.any() else [1e-300])
    return [round(float(in_db.min()), 3), round(float(in_db.max()), 3)]
