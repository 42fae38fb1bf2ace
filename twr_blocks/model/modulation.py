"""Error rates of Gray-labelled square QAM with nearest-point decisions."""

import functools

import numpy as np
from scipy.special import ndtr

from ..common.arrays import Array

_MAX_TERMS = 4096  # Gaussian tails per user and draw


def levels(num_bits_per_symbol: int) -> Array:
    """The rising amplitudes on one axis of a constellation with unit mean energy."""
    count = 2 ** (num_bits_per_symbol // 2)
    return np.arange(1 - count, count, 2) * np.sqrt(1.5 / (count**2 - 1))


def bit_distances(num_bits_per_symbol: int) -> Array:
    """[L, L]: the share of an axis's bits in which two of its levels differ."""
    index = np.arange(2 ** (num_bits_per_symbol // 2))
    gray = index ^ (index >> 1)
    return np.bitwise_count(gray[:, None] ^ gray) / (num_bits_per_symbol // 2)


@functools.cache
def error_terms(num_bits_per_symbol: int, *, symbols: bool) -> tuple[Array, Array]:
    """(d, c) such that sum_j c_j Q(d_j sqrt(SINR)) is the bit error rate or, with ``symbols``,
    the chance that the level on one axis is wrong."""
    amplitudes = levels(num_bits_per_symbol)
    count = len(amplitudes)
    cost = 1 - np.eye(count) if symbols else bit_distances(num_bits_per_symbol)
    # Noise that crosses the j-th threshold above a level adds the step in cost there. The
    # thresholds below add as much again.
    steps = np.diff(cost, axis=1)
    shares = np.array([np.trace(steps, j) for j in range(count - 1)]) * 2 / count
    distances = (2 * np.arange(count - 1) + 1) * amplitudes[count // 2] * np.sqrt(2)
    used = np.abs(shares) > 1e-12
    return distances[used], shares[used]


def _axis_rate(sinr: Array, num_bits_per_symbol: int, *, symbols: bool) -> Array:
    distances, shares = error_terms(num_bits_per_symbol, symbols=symbols)
    return (shares * ndtr(-np.sqrt(sinr)[..., None] * distances)).sum(-1)


def bit_error_rate(sinr: Array, num_bits_per_symbol: int) -> Array:
    """In Gaussian noise. For QPSK it is Q(sqrt(SINR))."""
    return _axis_rate(sinr, num_bits_per_symbol, symbols=False)


def symbol_error_rate(sinr: Array, num_bits_per_symbol: int) -> Array:
    """In Gaussian noise."""
    wrong = _axis_rate(sinr, num_bits_per_symbol, symbols=True)
    return wrong * (2 - wrong)


def disturbing_axes(num_users: int, *, estimated: bool) -> int:
    """Both axes of the other pairs' symbols disturb a user. With an estimated channel, so do those
    of its own symbol, and the other axis of its partner's."""
    return 2 * (num_users - 2) + (3 if estimated else 0)


def can_enumerate(num_users: int, num_bits_per_symbol: int, *, estimated: bool) -> bool:
    """Whether the symbols that disturb a user are few enough to sum its error rate over them."""
    count, axes = len(levels(num_bits_per_symbol)), disturbing_axes(num_users, estimated=estimated)
    crossings = count * (count - 1) // 2  # of a threshold above a level
    return not axes or count**axes * crossings <= _MAX_TERMS
