"""The signal model in NumPy: SINR, relay power and combiners of given designs.

``blocks/signal_model.py`` has the same formulas for tensors. Here everything works in units of
the noise: the channel is ``h / sqrt(no)``, the relay matrix is ``a * sqrt(no)``, and both have
one batch axis. Numbers in brackets are the paper's equations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, adjoint, energy, ratio, triangle
from ..system import System
from . import channel_errors, derived
from .hops import Hops

#: Less noise than this share of the strongest link's power counts as this much, so that
#: ``no = 0`` gives finite numbers. Double precision resolves little more.
NOISE_FLOOR = 1e-28
NO_SIGNAL = 1e-100  #: an SINR below this is not divided by


class Reception(NamedTuple):
    """What each user gets, once it has cancelled its own signal."""

    sinr: Array  #: [B, U]
    v: Array  #: [B, U, N], the MMSE combiners
    gains: Array  #: [B, U, N, U]: from the symbol of user j to each antenna of user i
    forwarded: Array  #: [B, U, N, M]: from the relay's white noise sources to the same


def noise_amplitude(system: System, hops: Hops, no: Array) -> Array:
    """[B, 1, 1]: sqrt(no), raised to the noise floor."""
    largest = np.abs(hops.up).max((1, 2, 3), initial=0)
    if hops.down is not hops.up:
        largest = np.maximum(largest, np.abs(hops.down).max((1, 2, 3), initial=0))
    if hops.err_var is not None:
        largest = np.maximum(largest, np.sqrt(hops.err_var))
    floor = largest * np.sqrt(NOISE_FLOOR * derived.strongest_power(system))
    amplitude = np.maximum(np.sqrt(no), floor)
    return np.where(amplitude > 0, amplitude, 1)[:, None, None]


def arrivals(h: Array, u: Array) -> Array:
    """[B, M, U]: each user's channel through its beam."""
    return h[..., 0] * u[:, None, :, 0] if h.shape[-1] == 1 else (h * u[:, None]).sum(-1)


def _colour(system: System, a: Array) -> Array:
    return a if system.relay_noise_cov is None else a @ derived.relay_noise_root(system)


def antenna_powers(system: System, h: Array, a: Array, u: Array) -> Array:
    """[B, M]: the diagonal of A (sum_j h_j h_j^H + relay noise covariance) A^H; (26), (30)."""
    return energy(a @ arrivals(h, u)) + energy(_colour(system, a))


def load(system: System, powers: Array) -> Array:
    """[B]: the largest share of any relay power limit that the antennas' powers use."""
    if np.ndim(system.relay_power):
        return (powers / system.relay_power).max(-1)
    return powers.sum(-1) / system.relay_power


def scaled_down(system: System, h: Array, a: Array, u: Array, no: Array) -> Array:
    """``a`` within every power limit. The arguments are in their own units, not the noise's."""
    amplitude = noise_amplitude(system, Hops.of(h), no)
    powers = antenna_powers(system, h / amplitude[..., None], a * amplitude, u)
    return a / np.sqrt(np.maximum(load(system, powers), 1))[:, None, None]


def own_noise(system: System, v: Array) -> Array:
    """[B, U]: the power of each user's own noise behind its combiner."""
    return energy((v.conj()[..., None] * derived.user_noise_roots(system)).sum(-2))


def unbiasing(sinr: Array) -> Array:
    """1 + 1 / SINR: an MMSE combiner times this passes the partner's symbol with unit gain."""
    return 1 + ratio(1, sinr * (sinr > NO_SIGNAL))


def least_sinr(system: System, sinr: Array) -> Array:
    """[...]: the least SINR of the streams that are sent."""
    return sinr[..., derived.is_sent_to(system)].min(-1)


def rates(sinr: Array, weights: Array) -> Array:
    """[B]: the weighted sum rate (13), in bits per channel use. An exchange takes two."""
    return (weights * np.log1p(sinr)).sum(-1) / np.log(4)


def receive(
    system: System,
    hops: Hops,
    a: Array,
    u: Array,
    errors: Callable[[Hops, channel_errors.Exposure], Array] = channel_errors.in_full,
) -> Reception:
    """SINR_i = s^H C^-1 s and v_i = (C + s s^H)^-1 s, for the partner's signal s and the
    covariance C of the other pairs' signals, the relay's noise and the user's own; (33), (35).

    If the channels have an ``err_var``, C also has the mean interference of their ``errors``.
    """
    draws, (m, users, n) = len(hops), system.channel_shape
    heard = np.swapaxes(hops.down.reshape(draws, m, users * n), 1, 2) @ a
    arriving = arrivals(hops.up, u)
    gains = (heard @ arriving).reshape(draws, users, n, users)
    forwarded = _colour(system, heard).reshape(draws, users, n, m)
    signal = np.swapaxes(gains, 2, 3)[:, np.arange(users), derived.partners(system)]
    own = np.broadcast_to(derived.user_noise_roots(system), (draws, users, n, n))
    sources = np.concatenate([gains * derived.interferers(system)[:, None], forwarded, own], -1)
    if hops.err_var is not None:
        out = derived.relay_noise_root(system).T @ a
        sent = np.swapaxes(out @ arriving, 1, 2)
        exposure = channel_errors.Exposure(u, forwarded, sent, _colour(system, out))
        sources = np.concatenate([sources, errors(hops, exposure)], -1)
    if n == 1:
        whitener = energy(sources)[..., None] ** -0.5
    else:  # C = R^H R without forming C, which is singular to rounding error at high SNR
        whitener = adjoint(np.linalg.inv(triangle(adjoint(sources))))
    white = (whitener * signal[:, :, None, :]).sum(-1)
    sinr = energy(white)
    v = (whitener.conj() * white[..., None]).sum(-2) / (1 + sinr[..., None])
    return Reception(sinr, v, gains, forwarded)
