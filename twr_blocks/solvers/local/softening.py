"""Rounding off the least ratio and the largest load, so that both have a gradient."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..kernels.compiler import kernel
from ..kernels.linalg import vector
from .score import LEAST_RATIO, Score, score_with_slopes

_TINY = 1e-200  # in place of a ratio of zero, under a logarithm
_NEVER_THE_WORST = -1e4  # the loss of a ratio without a target


class Softening(NamedTuple):
    """The state of the method of multipliers, which rounds off the minimum over the ratios and
    the maximum over the loads. It is exact once the anchors are the Lagrange multipliers."""

    ratio_anchors: Array  #: [U], on the simplex
    load_anchors: Array  #: [L], on the simplex
    sharpness: float  #: infinite for no rounding off


@kernel
def soft_score(score: Score, values: Array, softening: Softening) -> tuple[float, Array, Array]:
    """The softened score of the ratios, its gradient, and the next anchors."""
    size, slopes = len(values), vector(len(values))
    if score.address != LEAST_RATIO:
        return score_with_slopes(score, values, slopes), slopes, softening.ratio_anchors
    losses = vector(size)
    for i in range(size):
        target = score.parameters[i]
        losses[i] = math.log(target / max(values[i], _TINY)) if target > 0 else _NEVER_THE_WORST
    loss, weights = _soft_max(losses, softening.ratio_anchors, softening.sharpness / size)
    for i in range(size):
        slopes[i] = weights[i] / max(values[i], _TINY)
    return -loss, slopes, weights


@kernel
def soft_load(loads: Array, softening: Softening) -> tuple[float, Array, Array]:
    """The softened largest load, its gradient, and the next anchors."""
    count, mean = len(loads), 0.0
    if count == 1:
        return loads[0], softening.load_anchors, softening.load_anchors
    for m in range(count):
        mean += loads[m] / count
    slopes = vector(count)
    for m in range(count):
        slopes[m] = loads[m] / mean
    peak, weights = _soft_max(slopes, softening.load_anchors, softening.sharpness / count)
    rest = peak
    for m in range(count):
        rest -= weights[m] * slopes[m]
    for m in range(count):
        slopes[m] = weights[m] + rest / count
    return mean * peak, slopes, weights


@kernel
def _soft_max(values: Array, anchors: Array, sharpness: float) -> tuple[float, Array]:
    """max over w in the simplex of w . values - |w - anchors|^2 / (2 sharpness), and that w."""
    count, top = len(values), 0
    weights = vector(count)
    for i in range(count):
        if values[i] > values[top]:
            top = i
    if sharpness == np.inf:
        weights[top] = 1.0
        return values[top], weights
    for i in range(count):
        weights[i] = anchors[i] + sharpness * (values[i] - values[top])
    level, kept = -1.0, -1  # Michelot's projection on the simplex
    for _ in range(count + 1):
        total, above = 0.0, 0
        for i in range(count):
            if weights[i] > level:
                total, above = total + weights[i], above + 1
        if above == kept:
            break
        level, kept = (total - 1) / above, above
    value = 0.0
    for i in range(count):
        weights[i] = max(weights[i] - level, 0.0)
        value += weights[i] * values[i] - (weights[i] - anchors[i]) ** 2 / (2 * sharpness)
    return value, weights
