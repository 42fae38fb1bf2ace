"""The users' first beams, and the single-antenna channels that any beams make of ``h``."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, adjoint, energy, ratio
from ...model import derived
from ...model.hops import Hops
from ...model.reception import own_noise
from ...model.routing import routing_of
from ...model.signal_model import arrivals
from ...system import System

#: The solvers lose a digit for every 10 dB of received SNR. Above this one, a draw is designed
#: as if it had this SNR.
MAX_SNR = 1e11
#: The relative margin by which a bound stays on the safe side: at least, and per unit of SNR.
MARGIN, MARGIN_PER_SNR = 1e-12, 4 * 2.0**-52


class Links(NamedTuple):
    """Single-antenna channels, in units of the noise. User i hears ``down[:, i] @ a``."""

    up: Array  #: [B, M, U]: the uplink, with the users' powers
    down: Array  #: [B, M, U]: the downlink, to users whose noise has unit power
    gain: Array  #: [B, U]: ``down * gain`` is the channel before that scaling
    capped: Array  #: [B]: whether noise was added to keep within :data:`MAX_SNR`
    ceiling: Array  #: [B, U]: a bound on each SINR, the lower true SNR of its two hops
    hops: Hops  #: the channels that these come from
    u: Array  #: [B, U, N]: the beams that turn ``hops.up`` into ``up``
    taps: Array  #: [B, U, N]: the conjugated combiners that turn ``hops.down`` into ``down``


def make_links(system: System, hops: Hops, u: Array, v: Array) -> Links:
    """Return the single-antenna channels through the beams ``u`` and the combiners ``v``."""
    noise = own_noise(system, v)
    w = v.conj() * ratio(1, np.sqrt(noise))[..., None]
    up, down = arrivals(hops.up, u), arrivals(hops.down, w)
    up_snr = energy(np.swapaxes(whitened(system, up), 1, 2))
    down_snr = energy(np.swapaxes(down, 1, 2)) * derived.total_relay_power(system)
    up_peak, peak = up_snr.max(1, keepdims=True), np.maximum(up_snr, down_snr).max(1)
    # Rounding error acts like a change in the noise of about eps * SNR. Formulating it with
    # that much less noise keeps every bound on the safe side.
    margin = 1 + MARGIN + MARGIN_PER_SNR * np.minimum(peak, MAX_SNR)[:, None]
    shrink = np.sqrt(margin / np.maximum(1, down_snr / MAX_SNR))
    shrink_up = np.sqrt(margin / np.maximum(1, up_peak / MAX_SNR))
    return Links(
        up=up * shrink_up[:, None],
        down=down * shrink[:, None],
        gain=np.sqrt(noise) / shrink,
        capped=peak > MAX_SNR,
        ceiling=np.minimum(up_snr[:, routing_of(system).sources], down_snr) * (1 + MARGIN),
        hops=hops,
        u=u * shrink_up[..., None],
        taps=w * shrink[..., None],
    )


def whitened(system: System, up: Array) -> Array:
    """Return the uplink channels after the relay's noise is whitened."""
    return up if system.relay_noise_cov is None else derived.relay_whitener(system) @ up


def top_direction(channels: Array) -> Array:
    """Return the dominant right singular vectors, with their largest entry real and positive."""
    gram = adjoint(channels) @ channels
    top = np.linalg.eigh(gram)[1][..., -1] * gram.any(-1)
    top[..., 0] += ~top.any(-1)
    peak = np.take_along_axis(top, np.abs(top).argmax(-1)[..., None], -1)
    return top * (np.abs(peak) / peak)


def dominant_beams(system: System, hops: Hops) -> tuple[Array, Array]:
    """Return the full-power beams and the combiners that give each user its best SNR per hop."""
    draws, m, users, n = hops.up.shape
    amplitudes = np.sqrt(derived.user_powers(system))[:, None]
    if n == 1:
        ones = np.ones((draws, users, 1), complex)
        return amplitudes * ones, ones
    white = whitened(system, hops.up.reshape(draws, m, -1)).reshape(hops.up.shape)
    u = top_direction(np.swapaxes(white, 1, 2))
    down = np.swapaxes(hops.down, 1, 2)
    if system.relay_noise_cov is None and system.user_noise_cov is None:
        return amplitudes * u, (u if hops.down is hops.up else top_direction(down)).conj()
    back = np.swapaxes(derived.user_whiteners(system), 1, 2)
    v = (back @ top_direction(down @ back)[..., None])[..., 0].conj()
    return amplitudes * u, v / np.sqrt(energy(v))[..., None]


def dominant_links(system: System, hops: Hops) -> tuple[Array, Links]:
    u, v = dominant_beams(system, hops)
    return u, make_links(system, hops, u, v)
