"""The first slot of decode-and-forward, in which the relay decodes all streams jointly.

It has a limit in nats on each set of the S streams. A set is a number below 2^S, whose bit j says
whether it has stream j.
"""

import numpy as np

from ...common import Array, adjoint, energy, triangle
from ...model import ChannelState, model_of
from ...model.routing import equal_powers, places_at_user, routing_of
from ...system import System
from ..formulation import above_identity
from ..formulation.links import top_direction, whitened

_ACCESS_ROUNDS = 5
_TIGHT = 1e-12  # a limit with less room than this share of it has been reached


def beams_for_access(system: System, hops: ChannelState, u: Array) -> Array:
    """Raise the sum capacity of the first slot. Each user in turn takes the strongest directions of
    its channel, with the other users' signals as noise."""
    up, senders, u = whitened(system, hops.up), routing_of(system).senders, u.copy()
    amplitudes, places = np.sqrt(equal_powers(system))[:, None], places_at_user(senders)
    for user in np.unique(senders).tolist() * _ACCESS_ROUNDS:
        is_own = senders == user
        others = model_of(system).arriving(up, u * ~is_own[:, None])
        span, values, _ = np.linalg.svd(others, full_matrices=False)
        inside = adjoint(span) @ up[:, :, user]
        white = up[:, :, user] - span @ ((1 - (1 + values**2) ** -0.5)[..., None] * inside)
        for_each = np.repeat(white[:, None], is_own.sum(), 1)
        u[:, is_own] = amplitudes[is_own] * top_direction(for_each, places[is_own])
    return u


def access_limits(arriving: Array) -> Array:
    """Return log det(I + H^H H) [B, 2^S] for every set of the columns of ``arriving`` [B, M, S].

    The determinant is that of [H; I]'s Gram matrix. So a column multiplies it by its squared
    length, once the set's earlier columns are projected out of it.
    """
    draws, _, size = arriving.shape
    columns, limits = triangle(above_identity(arriving)).mT[:, None], np.zeros((draws, 1))
    for _ in range(size):  # the sets without this stream, and then those with it
        first, rest = columns[:, :, :1], columns[:, :, 1:]
        length = np.maximum(energy(first), 1)
        projected = rest - (rest * first.conj()).sum(-1, keepdims=True) * first / length[..., None]
        columns = np.concatenate([rest, projected], 1)
        limits = np.concatenate([limits, limits + np.log(length[..., 0])], 1)
    # For one stream, this keeps the digits of a very low SNR.
    limits[:, 2 ** np.arange(size)] = np.log1p(energy(adjoint(arriving)))
    return limits


def best_rates(limits: Array, caps: Array, weights: Array) -> Array:
    """Return the rates [B, S] with the best weighted sum, within each set's limit and each stream's
    cap. Among those they are the fairest.

    The region is a polymatroid. So it is best to serve the streams by falling weight, and those of
    one weight can rise together, each until a limit stops it.
    """
    size, rates = len(weights), np.zeros(caps.shape)
    sets = ((np.arange(2**size) >> np.arange(size)[:, None]) % 2).astype(float)  # [S, 2^S]
    for weight in np.unique(weights)[::-1]:
        is_rising = np.tile(weights == weight, (len(caps), 1))
        while is_rising.any():
            counts = is_rising @ sets
            room = np.where(counts > 0, (limits - rates @ sets) / np.maximum(counts, 1), np.inf)
            own_room = np.where(is_rising, caps - rates, np.inf)
            step = np.minimum(room.min(1), own_room.min(1))[:, None]
            rates += np.where(is_rising, np.maximum(step, 0), 0)
            is_tight = (room <= step + _TIGHT * limits) & (counts > 0)
            is_rising &= (own_room > step) & (is_tight @ sets.T == 0)
    return rates
