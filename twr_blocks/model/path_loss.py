"""The mean gains of given channels, to draw a matching downlink or outdated CSI, and to warn of
channels that are zero or that give the relay an absurd SNR."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common import doubts
from ..common.arrays import Array, OnArrays, energy, ratio

#: Outside this range in dB, a received SNR is more likely a forgotten path loss than a study.
PLAUSIBLE_SNR_DB = (-30, 100)
#: The variance of ln |h|^2 under Rayleigh fading; and the relative spread of its estimate from n
#: draws, times sqrt(n).
_LOG_VARIANCE, _ITS_SPREAD = math.pi**2 / 6, 2.1
_STANDARD_ERRORS = 5
_SLIGHT_CORRELATION = 0.2
_FEWEST_DRAWS = 30  # the fewest whose mean power is a fair estimate of the path gain


class PathGains(NamedTuple):
    """An estimate of the path loss of some channels, as arrays or as tensors."""

    amplitudes: Any  #: the roots of the mean gains; they broadcast to the channels
    #: [links]: the excess of the variance of ln |h|^2 over that of Rayleigh fading, in units of
    #: what chance explains.
    excess: Any


def path_gains(power: Any, distributed: bool, xp: Any) -> PathGains:
    """Estimate the mean gain of each link from ``power`` = |h|^2 [draws, ..., M, U, N].

    It is the mean over all draws, so that no draw's fade is taken for path loss. Where a link's
    power varies more than fading explains, its path loss changes from draw to draw, and each
    draw's own mean must do. ``xp`` has the operations, for arrays or for tensors.
    """
    draws, *within, m, users, n = xp.shape(power)
    # The antennas of one relay share their path loss, and distributed relays have their own.
    antennas, relays = (1, m) if distributed else (m, 1)
    power = xp.reshape(power, [draws, -1, antennas, relays * users * n])
    ones = xp.ones_like(power)
    is_there = xp.where(power > 0, ones, 0 * ones)  # a user may have no path in some draws
    is_in_draw = xp.largest(is_there, (1, 2))
    by_chance = _STANDARD_ERRORS / xp.sqrt(xp.total(is_in_draw, 0) + 1e-9)

    def mean(values: Any, axes: Any) -> Any:
        count = xp.total(is_there, axes)
        return xp.total(values * is_there, axes) / xp.maximum(count, xp.ones_like(count))

    # An array's antennas may have unequal gains, which then hold for all draws.
    logs = xp.log(xp.where(power > 0, power, ones))
    logs = logs - mean(logs, (0, 1, 2))
    offsets = mean(logs, (0, 1))
    are_unequal = xp.largest(abs(offsets), 0) > by_chance * math.sqrt(_LOG_VARIANCE)
    offsets = xp.where(are_unequal, offsets, 0 * offsets)
    power, of_antennas = power * math.e**-offsets, math.e**offsets * xp.largest(is_there, (0, 1))

    variance = mean((logs - offsets) ** 2, (0, 1, 2))
    excess = (variance / _LOG_VARIANCE - 1) / (_ITS_SPREAD * by_chance)
    gains = xp.where(excess > 1, mean(power, (1, 2)), mean(power, (0, 1, 2)) * is_in_draw)
    amplitudes = xp.sqrt(gains[:, None] * of_antennas)
    return PathGains(xp.reshape(amplitudes, [draws, *[1] * len(within), m, users, n]), excess)


def doubt_about_further_channels(h: Array, excess: Array) -> str:
    """Return a warning if Rayleigh draws do not suit ``h`` [draws, ..., M, U, N], or else ""."""
    further = "the downlink or the outdated channel is drawn as white Rayleigh fading"
    remedy = "to choose it yourself, use a channel model such as Rician, or give channels_down"
    if (excess > 1).any():
        return (
            f"{further}; the path loss of these channels changes between draws, so it gets each "
            f"draw's own power, and with it a part of that draw's fade; {remedy}"
        )
    if (excess < -1).any():
        return f"{further}, though these channels fade less than that; {remedy}"
    if len(h) < _FEWEST_DRAWS:
        return (
            f"{further}, with the mean power of fewer than {_FEWEST_DRAWS} draws, which still "
            "holds a part of their fades; give more draws at once"
        )
    correlation = max(_between_neighbours(h, axis) for axis in (-3, -1))
    if correlation > _SLIGHT_CORRELATION + _STANDARD_ERRORS / math.sqrt(2 * len(h)):
        return f"{further}, though the antennas of these channels are correlated; {remedy}"
    return ""


def _between_neighbours(h: Array, axis: int) -> float:
    """Return the largest correlation of any user's channels at adjacent antennas on this axis."""
    by_user = np.moveaxis(h.astype(complex, copy=False), (-2, axis), (0, -1))
    pairs = by_user[..., :-1], by_user[..., 1:]
    first, second = (values.reshape(len(by_user), values[0].size) for values in pairs)
    return float(
        ratio(abs(np.vecdot(first, second)), np.sqrt(energy(first) * energy(second))).max()
    )


class ChannelSample(NamedTuple):
    """Given channels, with what a downlink or an outdated channel needs of them."""

    hops: list[Array]  #: the uplink [draws, ..., M, U, N], and then the downlink if it is given
    #: For each hop, the roots of the mean gains; empty if no further channel is drawn.
    amplitudes: Sequence[Array] = ()
    doubt: str = ""  #: the warning to give where the amplitudes are used

    @classmethod
    def with_gains(cls, hops: list[Array], *, distributed: bool) -> "ChannelSample":
        gains = [path_gains(h.real**2 + h.imag**2, distributed, OnArrays) for h in hops]
        found = map(doubt_about_further_channels, hops, (of_hop.excess for of_hop in gains))
        return cls(hops, [of_hop.amplitudes for of_hop in gains], next(filter(None, found), ""))

    @property
    def h(self) -> Array:
        """The uplink."""
        return self.hops[0]

    def take(self, draws: Array | slice) -> "ChannelSample":
        """Return some of the draws, with the gains that the whole sample gave them."""
        amplitudes = [of_hop[draws] for of_hop in self.amplitudes]
        return ChannelSample([h[draws] for h in self.hops], amplitudes, self.doubt)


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
