"""The rates that a Gaussian multiple-access channel allows. All are in nats per use.

A set of the S streams is a number below 2^S, whose bit j says whether it has stream j.
"""

import numpy as np

from ..common.arrays import Array, adjoint, energy, triangle

_TIGHT = 1e-12  # a limit with less room than this share of it has been reached


def members(size: int) -> Array:
    """Return the mask [2^S, S] of each set's streams."""
    return (np.arange(2**size)[:, None] >> np.arange(size)) % 2 == 1


def access_limits(arriving: Array) -> Array:
    """Return log det(I + H^H H) [B, 2^S] for every set of the columns of ``arriving`` [B, M, S].

    The determinant is that of [H; I]'s Gram matrix. So a column multiplies it by its squared
    length, once the set's earlier columns are projected out of it.
    """
    draws, _, size = arriving.shape
    units = np.broadcast_to(np.eye(size), (draws, size, size))
    columns = np.swapaxes(triangle(np.concatenate([arriving, units], 1)), 1, 2)[:, None]
    limits = np.zeros((draws, 1))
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
    sets, rates = members(len(weights)).T.astype(float), np.zeros(caps.shape)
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


def water_filling(gains: Array, power: float | Array, weights: float | Array = 1.0) -> Array:
    """Return the powers [..., J] of parallel channels with these gains that give the best weighted
    sum rate. Each is its weight times the water above its floor, 1 / (weight gain)."""
    widths = np.broadcast_to(np.maximum(weights, 1e-100), gains.shape)
    floors = 1 / np.maximum(gains * weights, 1e-150)
    floors -= floors.min(-1, keepdims=True)  # so that no power is lost in rounding
    order = floors.argsort(-1)
    rising, wide = np.take_along_axis(floors, order, -1), np.take_along_axis(widths, order, -1)
    levels = (np.asarray(power)[..., None] + (wide * rising).cumsum(-1)) / wide.cumsum(-1)
    return widths * np.maximum(levels.min(-1, keepdims=True) - floors, 0)
