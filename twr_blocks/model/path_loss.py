"""The mean gains of given channels, and warnings of channels that are zero or that give the relay
an absurd SNR."""

import numpy as np

from ..common import doubts
from ..common.arrays import Array, energy, ratio

#: Outside this range in dB, a received SNR is more likely a forgotten path loss than a study.
PLAUSIBLE_SNR_DB = (-30, 100)


def mean_gains(h: Array) -> Array:
    """Return the mean power [M, U] of each link's entries in ``h``, without those that are zero."""
    links = np.moveaxis(h, (-3, -2), (0, 1)).reshape(*h.shape[-3:-1], -1)
    return ratio(energy(links), np.count_nonzero(links, axis=-1))


def link_gains(h: Array) -> Array:
    """Return the mean power per relay antenna of each nonzero vector of ``h`` [..., M, U, N]."""
    gains = energy(np.moveaxis(h, -3, -1)) / h.shape[-3]
    return gains[gains > 0]


def median_gain_db(h: Array) -> float:
    """Return the median gain in dB of the nonzero channels, or 0 dB if there is none."""
    gains = link_gains(h.astype(complex, copy=False))
    return float(10 * np.log10(np.median(gains))) if gains.size else 0.0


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
    doubts.warn(
        f"{len(draws)} of the {len(h)} draws {what}, first draw {draws[0]}; they count as links "
        "that fail, so leave them out if their data is only missing"
    )


def absurd_snr(gain_db: float, lowest_snr_db: float, highest_snr_db: float) -> str | None:
    """Return a warning if no transmit SNR in this range gives a plausible one at the relay."""
    low, high = lowest_snr_db + gain_db, highest_snr_db + gain_db
    if high >= PLAUSIBLE_SNR_DB[0] and low <= PLAUSIBLE_SNR_DB[1]:
        return None
    received = f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"
    return (
        f"these channels have a median gain of {gain_db:.0f} dB, so the relay receives an SNR of "
        f"{received} dB; if that is not meant, scale them to unit power (--normalize, or "
        "normalize=True in load_channels) or shift the SNRs, which are those at the transmitters"
    )
