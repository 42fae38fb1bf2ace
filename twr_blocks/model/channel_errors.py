"""What errors in the channel add to a user's interference, on average.

The true channel is the estimate plus ``sqrt(err_var) R W``, where R is the root of the relay's
noise covariance and W is white. Where the two hops are equal, they have the same W; otherwise each
has its own. A user takes its partner's gain and its own echo from the estimate, so all that W
changes is interference; but for the part that is due to age, which the users know.

Each function gives further *sources* [B, U, N, ...], whose covariance is that of this interference.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, energy, ratio
from .hops import Hops


class Exposure(NamedTuple):
    """The signals on which the errors act, in units of the noise."""

    u: Array  #: [B, U, N]: the beams
    forwarded: Array  #: [B, U, N, M]: H_i^T A R, by which an uplink error reaches user i
    sent: Array  #: [B, U, M]: R^T A H_j u_j, which a downlink error passes on
    noise: Array  #: [B, M, M]: R^T A R, the same for the relay's noise


def as_more_noise(hops: Hops, exposure: Exposure) -> Array:
    """To first order, and with a W for each hop: more noise at the relay, and at each user.

    This is what the receivers allow for.
    """
    assert hops.err_var is not None
    u, forwarded, sent, noise = exposure
    at_relay = hops.err_var * energy(u).sum(-1)
    at_users = hops.err_var * (energy(sent).sum(-1) + energy(noise).sum(-1))
    return _noise_sources(forwarded, at_relay[:, None], at_users[:, None])


def in_full(hops: Hops, exposure: Exposure) -> Array:
    """Every term. This is what robust designs count."""
    assert hops.err_var is not None
    u, forwarded, sent, noise = exposure
    # [B, U, U]: the variance that user j's signal meets on each hop to user i.
    variances = hops.err_var[:, None, None] * hops.error_shares()
    common = variances[:, 0, 0] * hops.is_reciprocal()
    apart = variances - common[:, None, None] * np.eye(u.shape[1])
    powers, of_noise = energy(u)[:, None], energy(noise).sum(-1, keepdims=True)
    at_relay = np.vecdot(apart, powers)
    on_noise_and_errors = hops.err_var[:, None] + np.vecdot(apart**2, powers)
    at_users = np.vecdot(apart, energy(sent)[:, None]) + on_noise_and_errors * of_noise
    echo = _echo(exposure, np.sqrt(common)[:, None, None, None])
    return np.concatenate([_noise_sources(forwarded, at_relay, at_users), echo], -1)


def _noise_sources(forwarded: Array, at_relay: Array, at_users: Array) -> Array:
    """Of more noise with these variances [B, U or 1]."""
    draws, users, n, _ = forwarded.shape
    own = np.broadcast_to(np.sqrt(at_users)[..., None, None] * np.eye(n), (draws, users, n, n))
    return np.concatenate([np.sqrt(at_relay)[..., None, None] * forwarded, own], -1)


def _echo(exposure: Exposure, deviation: Array) -> Array:
    """What is left of a user's own signal, which meets the same W twice.

    With one antenna, its power is p (err_var |(A + A^T) h|^2 + err_var^2 |A + A^T|^2 / 2).
    """
    u, forwarded, sent, noise = exposure
    draws, users, n = u.shape
    # One source for each entry of W: on the way down, plus on the way up.
    on_way_down = np.eye(n)[..., None] * sent[:, :, None, None]
    on_way_up = u[:, :, None, :, None] * forwarded[:, :, :, None]
    once = (on_way_down + on_way_up).reshape(draws, users, n, -1)

    # W^T (R^T A R) W u. Along the conjugate of u, the antisymmetric part cancels.
    length = np.sqrt(energy(u))[..., None, None]
    whole = np.sqrt(energy(noise).sum(-1))[:, None, None, None]
    symmetric = np.sqrt(energy(noise + np.swapaxes(noise, 1, 2)).sum(-1) / 2)[:, None, None, None]
    along = u.conj()[..., None]
    across = length * np.eye(n) - along * u[..., None, :] * ratio(1, length)
    twice = np.concatenate([symmetric * along, whole * across], -1)
    return np.concatenate([deviation * once, deviation**2 * twice], -1)
