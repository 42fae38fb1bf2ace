"""The score: an objective that increases with the ratios, and is called through its address.

The built-in scores are the weighted sums of rates, of squared errors and of error rates. Each is
the logarithm of its sum, negated where less is better. Searches then work alike at every SNR, even
where an error rate is too small for a float. The parameters start with the weights. They live here
because the disk cache tracks this package's files.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.ccallback import CFunc
from numba.core.datamodel import default_manager

from ...common import Array
from ..kernels.arrays import table, vector
from ..kernels.compiler import callback, entry, in_llvm, kernel, leaf

_POINTER, _VECTOR = types.CPointer(types.float64), types.Array(types.float64, 1, "C", readonly=True)
#: ``score(ratios, slopes, num_slopes, parameters, size)``: an increasing function of ``size``
#: ratios. It also writes its gradient to ``slopes``, unless ``num_slopes`` is zero.
SCORE_SIGNATURE = types.float64(_POINTER, _POINTER, types.intp, _POINTER, types.intp)
#: The stand-in address of the score log min ratio / target, whose parameters are the targets.
LEAST_RATIO = 0
_TINY = 1e-300  # it keeps the logarithm of a zero rate finite
_ERFC_UNDERFLOWS = 500  # from this squared argument on, erfc's asymptotic series takes over
_KEPT: list[CFunc] = []  # the machine code lives as long as its owner


class Score(NamedTuple):
    """A compiled objective and its parameters. The searches know nothing else of a criterion."""

    address: int  #: the address of a C function with the signature :data:`SCORE_SIGNATURE`
    parameters: Array


def for_each(score: Score, draws: int) -> Score:
    """Return a score with a row of parameters for each problem of a batch, if it has none yet."""
    shape = draws, score.parameters.shape[-1]
    return Score(score.address, np.array(np.broadcast_to(score.parameters, shape), order="C"))


@kernel
def pick_score(scores: Score, index: int) -> Score:
    """Return one problem's score, from those of :func:`for_each`."""
    return Score(scores.address, scores.parameters[index])


@in_llvm(types.float64(types.intp, _VECTOR, _VECTOR, types.intp, _VECTOR, types.intp))
def _call_score(
    builder: IRBuilder,
    address: Value,
    values: Value,
    slopes: Value,
    num_slopes: Value,
    parameters: Value,
    size: Value,
) -> Value:
    """Call the C function at this address, with pointers in place of the arrays."""
    data = functools.partial(default_manager[_VECTOR].get, builder, pos="data")
    args = [data(values), data(slopes), num_slopes, data(parameters), size]
    kind = ir.FunctionType(ir.DoubleType(), [arg.type for arg in args])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), args)


@leaf
def score_of(score: Score, values: Array) -> float:
    """Return the score of the ratios. The score must not be ``LEAST_RATIO``."""
    return _call_score(score.address, values, values, 0, score.parameters, len(values))


@leaf
def score_with_slopes(score: Score, values: Array, slopes: Array) -> float:
    """Return the score (never ``LEAST_RATIO``) of the ratios. Write its gradient to ``slopes``."""
    return _call_score(score.address, values, slopes, len(values), score.parameters, len(values))


@entry
def batch_scores(score: Score, values: Array) -> Array:
    """Return the score of each row of ratios."""
    scores = vector(len(values))
    for b in range(len(values)):
        scores[b] = score_of(score, values[b])
    return scores


@entry
def batch_slopes(score: Score, values: Array) -> Array:
    """Return the score's gradient at each row of ratios."""
    slopes = table(values.shape[0], values.shape[1])
    for b in range(len(values)):
        score_with_slopes(score, values[b], slopes[b])
    return slopes


@functools.cache
def address_of(function: Callable[..., float]) -> int:
    """Return the address of a score, which is compiled on first use."""
    _KEPT.append(compiled := callback(function, SCORE_SIGNATURE))
    return cast(int, compiled.address)


def log_rate(values: Array, slopes: Array, num_slopes: int, weights: Array, size: int) -> float:
    """Return log sum w_i log(1 + z_i) for the ratios z."""
    total = _TINY
    for i in range(size):
        total += weights[i] * math.log1p(values[i])
    for i in range(num_slopes):
        slopes[i] = weights[i] / (1 + values[i]) / total
    return math.log(total)


def log_mse(values: Array, slopes: Array, num_slopes: int, weights: Array, size: int) -> float:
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


def log_errors(
    values: Array, slopes: Array, num_slopes: int, parameters: Array, size: int
) -> float:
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
    values: Array, slopes: Array, num_slopes: int, parameters: Array, size: int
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
        c0, c1, c2, c3 = parameters[c], parameters[c + 1], parameters[c + 2], parameters[c + 3]
        y = c0 + t * (c1 + t * (c2 + t * c3))
        term = parameters[i] * math.exp(y + shift - a * values[i]) if parameters[i] > 0 else 0.0
        total += term
        if num_slopes:
            rise = c1 + t * (2 * c2 + 3 * t * c3)
            slopes[i] = term * max(a - rise / (2 * root * (1 + root)), 0.0)
    for i in range(num_slopes):
        slopes[i] /= total
    return shift - math.log(total)
