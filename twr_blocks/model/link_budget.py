"""Physical units, the mean gains of given channels, and the SNR that each hop receives."""

import math

import numpy as np

from ..common import Array, energy, ratio, warn
from ..system import System
from . import derived
from .relay import relay_of
from .routing import mean_user_power, routing_of

#: Outside this range in dB, a received SNR is more likely a forgotten path loss than a study.
PLAUSIBLE_SNR_DB = (-30, 100)


def watts(dbm: float) -> float:
    return 10 ** ((dbm - 30) / 10)


def dbm(watts: float) -> float:
    return 10 * math.log10(watts) + 30


def mean_gains(h: Array) -> Array:
    """Return the mean power [M, U] of each link's entries in ``h``, without those that are zero."""
    links = np.moveaxis(h, (-3, -2), (0, 1)).reshape(*h.shape[-3:-1], -1)
    return ratio(energy(links), np.count_nonzero(links, axis=-1))


def link_gains(h: Array) -> Array:
    """Return the mean power per relay antenna of each nonzero vector of ``h`` [..., M, U, N]."""
    gains = energy(np.moveaxis(h, -3, -1)) / h.shape[-3]
    return gains[gains > 0]


def warn_of_path_loss(
    h: Array, lowest_snr_db: float, highest_snr_db: float, *, ordinary_db: float = 0
) -> bool:
    """Warn if no transmit SNR in this range gives a plausible one at the relay, and return whether
    so. With a median gain within ``ordinary_db`` of 0 dB, any SNR is taken as meant."""
    gains = link_gains(h.astype(complex, copy=False))
    gain_db = 10 * np.log10(np.median(gains)) if gains.size else 0.0
    low, high = lowest_snr_db + gain_db, highest_snr_db + gain_db
    if abs(gain_db) < ordinary_db or (high >= PLAUSIBLE_SNR_DB[0] and low <= PLAUSIBLE_SNR_DB[1]):
        return False
    received = f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"
    warn(
        f"these channels have a median gain of {gain_db:.0f} dB, so the relay receives an SNR of "
        f"{received} dB; if that is not meant, scale them to unit power (--normalize, or "
        "normalize=True in load_channels) or shift the SNRs, which are those at the transmitters"
    )
    return True


def warn_of_zeros(h: Array) -> None:
    """Warn of draws and users without a channel, since missing data often reads as zeros."""
    has_channel = h.any((-3, -1)).reshape(len(h), -1, h.shape[-2])  # [draws, within, U]
    is_empty, lacks_user = np.asarray(~has_channel.any(2)), np.asarray(~has_channel.all(2))
    if is_empty.any():
        draws = np.flatnonzero(is_empty.any(1))
        what = "are zero" if is_empty[draws].all() else "hold channels that are zero"
    elif lacks_user.any():
        draws = np.flatnonzero(lacks_user.any(1))
        users = np.flatnonzero(~has_channel.all((0, 1))).tolist()
        what = f"have no channel for a user (among {users[:8]})"
    else:
        return
    warn(
        f"{len(draws)} of the {len(h)} draws {what}, first draw {draws[0]}; they count as links "
        "that fail, so leave them out if their data is only missing"
    )


def received_db(system: System, up: Array, down: Array) -> dict[str, list[float]]:
    """Return for each hop the dB by which its received SNR exceeds the mean user power over ``no``,
    for the weakest and the strongest user of it. ``up`` and ``down`` are the path gains [M, U].

    That SNR is at one antenna, without a beam. On the uplink it is the mean over the relay's
    antennas. On the downlink it counts all that the relay sends, at its full power. A passive
    surface has one path through both hops, with all its elements in phase.
    """
    powers, m = derived.user_powers(system), system.num_relay_ant
    shared_out = system.relay_power if np.ndim(system.relay_power) else system.relay_power / m
    relay_noise = derived.relay_noise_powers(system)
    user_noise = np.linalg.norm(derived.user_noise_roots(system)[:, 0], axis=-1) ** 2
    routing = routing_of(system)
    by_stream = {
        "uplink": (powers * (up / relay_noise[:, None]).mean(0))[routing.senders],
    }
    if derived.has_limit(system):
        received = np.broadcast_to(shared_out, m) @ down / user_noise
        by_stream["downlink"] = received[routing.receivers]
    if relay_of(system).is_passive:
        senders = routing.senders[routing.sources]
        in_phase = np.sqrt(up[:, senders] * down[:, routing.receivers]).sum(0) ** 2
        by_stream = {"reflected path": powers[senders] * in_phase / user_noise[routing.receivers]}
    ends = {}
    for hop, snr in by_stream.items():  # of the users who have power and a channel
        in_db = 10 * np.log10(snr[snr > 0] / mean_user_power(system) if snr.any() else [1e-300])
        ends[hop] = [round(float(in_db.min()), 3), round(float(in_db.max()), 3)]
    return ends
