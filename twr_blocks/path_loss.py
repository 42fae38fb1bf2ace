"""The mean gains of given channels, and a warning where they leave the relay an absurd SNR."""

import numpy as np

from .arrays import Array, energy

#: Outside this range in dB, a received SNR is more likely a forgotten path loss than a study.
PLAUSIBLE_SNR_DB = (-30, 100)


def link_gains(h: Array) -> Array:
    """The mean power per relay antenna of each vector of ``h`` [..., M, U, N] that is not zero."""
    gains = energy(np.moveaxis(h, -3, -1)) / h.shape[-3]
    return gains[gains > 0]


def median_gain_db(h: Array) -> float:
    """Of the channels that are not zero; 0 dB if there is none."""
    gains = link_gains(h.astype(complex, copy=False))
    return float(10 * np.log10(np.median(gains))) if gains.size else 0.0


def absurd_snr(gain_db: float, lowest_snr_db: float, highest_snr_db: float) -> str | None:
    """A warning's text, if none of these SNRs at the users is a plausible one at the relay."""
    low, high = lowest_snr_db + gain_db, highest_snr_db + gain_db
    if high >= PLAUSIBLE_SNR_DB[0] and low <= PLAUSIBLE_SNR_DB[1]:
        return None
    received = f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"
    return (
        f"these channels have a median gain of {gain_db:.0f} dB, so the relay receives an SNR of "
        f"{received} dB; if that is not meant, scale them to unit power (--normalize, or "
        "normalize=True in load_channels) or shift the SNRs"
    )
