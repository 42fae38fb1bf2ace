"""Compiled scores: the weighted sums of rates, of squared errors and of error rates.

Each is the logarithm of its sum, negated where less is better. Searches then work alike at
every SNR, even where an error rate is too small for a float. The parameters start with the
weights. They live here because the disk cache tracks this package's files.
"""

import functools
import math
from typing import Any

from ..kernels.compiler import callback, kernel
from .score import SCORE_SIGNATURE

_TINY = 1e-300
_ERFC_UNDERFLOWS = 500  # from this squared argument on, erfc's asymptotic series takes over


def log_rate(values: Any, slopes: Any, num_slopes: int, weights: Any, size: int) -> float:
    """Return log sum w_i log(1 + z_i) for the ratios z."""
    total = _TINY
    for i in range(size):
        total += weights[i] * math.log1p(values[i])
    for i in range(num_slopes):
        slopes[i] = weights[i] / (1 + values[i]) / total
    return math.log(total)


def log_mse(values: Any, slopes: Any, num_slopes: int, weights: Any, size: int) -> float:
    """Return -log sum w_i / (1 + z_i) for the ratios z."""
    total = 0.0
    for i in range(size):
        total += weights[i] / (1 + values[i])
    for i in range(num_slopes):
        slopes[i] = weights[i] / (1 + values[i]) ** 2 / total
    return -math.log(total)


@kernel
def _tail(square: float, shift: float) -> float:
    """Return Q(sqrt(2 square)) exp(shift), for shift <= square."""
    if square < _ERFC_UNDERFLOWS:
        return math.erfc(math.sqrt(square)) / 2 * math.exp(shift)
    series = 1 - (0.5 - (0.75 - 1.875 / square) / square) / square
    return series * math.exp(shift - square) / math.sqrt(4 * math.pi * square)


def log_errors(values: Any, slopes: Any, num_slopes: int, parameters: Any, size: int) -> float:
    """Return -log sum w_i (p_i - b p_i^2), where p_i = sum_j c_j Q(sqrt(2 a_j z_i)).

    After the weights, the parameters are b, the number of terms, and each (a_j, c_j) by rising a_j.
    """
    both, num_terms, first = parameters[size], int(parameters[size + 1]), size + 2
    # Every rate is carried times exp(shift), which brings the largest near 1.
    shift, total = math.inf, 0.0
    for i in range(size):
        if parameters[i] > 0:
            shift = min(shift, parameters[first] * values[i])
    for i in range(size):
        p = fall = 0.0
        for j in range(num_terms if parameters[i] > 0 else 0):
            a, c = parameters[first + 2 * j], parameters[first + 2 * j + 1]
            p += c * _tail(a * values[i], shift)
            if num_slopes:
                density = math.sqrt(a / (4 * math.pi * max(values[i], 1e-100)))
                fall += c * density * math.exp(shift - a * values[i])
        overlap = both * p * math.exp(-shift)
        total += parameters[i] * p * (1 - overlap)
        if num_slopes:
            slopes[i] = parameters[i] * fall * (1 - 2 * overlap)
    for i in range(num_slopes):
        slopes[i] /= total
    return shift - math.log(total)


def log_errors_by_curve(
    values: Any, slopes: Any, num_slopes: int, parameters: Any, size: int
) -> float:
    """Return -log sum w_i exp(y(x_i) - a z_i), where x = log(1 + sqrt(z)) and y is a spline.

    After the weights, the parameters are a, the step between the nodes, their number, and four
    coefficients for each node, the constant first.
    """
    a, step, last = parameters[size], parameters[size + 1], int(parameters[size + 2]) - 1
    # Every rate is carried times exp(shift), which brings the largest near 1.
    shift, total = math.inf, 0.0
    for i in range(size):
        if parameters[i] > 0:
            shift = min(shift, a * values[i])
    for i in range(size):
        root = math.sqrt(max(values[i], 1e-100))
        x = math.log1p(root)
        node = int(x / step) if x < last * step else last
        t, c = x - node * step, size + 3 + 4 * node
        y = parameters[c] + t * (
            parameters[c + 1] + t * (parameters[c + 2] + t * parameters[c + 3])
        )
        term = parameters[i] * math.exp(y + shift - a * values[i]) if parameters[i] > 0 else 0.0
        total += term
        if num_slopes:
            rise = parameters[c + 1] + t * (2 * parameters[c + 2] + 3 * t * parameters[c + 3])
            slopes[i] = term * max(a - rise / (2 * root * (1 + root)), 0.0)
    for i in range(num_slopes):
        slopes[i] /= total
    return shift - math.log(total)


_KEPT: list[Any] = []  # the machine code lives as long as its owner


@functools.cache
def address_of(function: Any) -> int:
    """Return the address of one of this module's scores, which is compiled on first use."""
    _KEPT.append(compiled := callback(function, SCORE_SIGNATURE))
    return int(compiled.address)
