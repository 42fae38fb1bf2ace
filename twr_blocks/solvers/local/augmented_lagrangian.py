"""The augmented Lagrangian, which gives the least ratio and the largest power a gradient."""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel
from ..kernels.linalg import vector
from .score import LEAST_RATIO, Score, score_with_slopes

_TINY = 1e-200  # this stands for a ratio of zero under a logarithm
_NEVER_THE_WORST = -1e4  # the loss of a ratio without a target


class AugmentedLagrangian(NamedTuple):
    """The state of the method of multipliers, which smooths the minimum over the ratios and the
    maximum over the powers. It is exact once the estimates are the Lagrange multipliers."""

    ratio_multipliers: Array  #: [U]: estimates of the ratios' multipliers, on the simplex
    power_multipliers: Array  #: [L]: estimates of the powers' multipliers, on the simplex
    penalty: float  #: the penalty parameter; infinity gives the exact minimum and maximum


@kernel
def augmented_score(
    score: Score, values: Array, lagrangian: AugmentedLagrangian
) -> tuple[float, Array, Array]:
    """Return the augmented score, its gradient in the ratios, and the next multiplier estimates."""
    size, slopes = len(values), vector(len(values))
    if score.address != LEAST_RATIO:
        return score_with_slopes(score, values, slopes), slopes, lagrangian.ratio_multipliers
    losses = vector(size)
    for i in range(size):
        target = score.parameters[i]
        losses[i] = math.log(target / max(values[i], _TINY)) if target > 0 else _NEVER_THE_WORST
    loss, weights = _augmented_max(losses, lagrangian.ratio_multipliers, lagrangian.penalty / size)
    for i in range(size):
        slopes[i] = weights[i] / max(values[i], _TINY)
    return -loss, slopes, weights


@kernel
def augmented_power(powers: Array, lagrangian: AugmentedLagrangian) -> tuple[float, Array, Array]:
    """Return the augmented largest power, its gradient, and the next multiplier estimates."""
    count, mean = len(powers), 0.0
    if count == 1:
        return powers[0], lagrangian.power_multipliers, lagrangian.power_multipliers
    for m in range(count):
        mean += powers[m] / count
    slopes = vector(count)
    for m in range(count):
        slopes[m] = powers[m] / mean
    peak, weights = _augmented_max(slopes, lagrangian.power_multipliers, lagrangian.penalty / count)
    rest = peak
    for m in range(count):
        rest -= weights[m] * slopes[m]
    for m in range(count):
        slopes[m] = weights[m] + rest / count
    return mean * peak, slopes, weights


@kernel
def _augmented_max(values: Array, estimates: Array, penalty: float) -> tuple[float, Array]:
    """Return max w . values - |w - estimates|^2 / (2 penalty) over the simplex, and its w."""
    count, top = len(values), 0
    weights = vector(count)
    for i in range(count):
        if values[i] > values[top]:
            top = i
    if penalty == np.inf:
        weights[top] = 1.0
        return values[top], weights
    for i in range(count):
        weights[i] = estimates[i] + penalty * (values[i] - values[top])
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
        value += weights[i] * values[i] - (weights[i] - estimates[i]) ** 2 / (2 * penalty)
    return value, weights
