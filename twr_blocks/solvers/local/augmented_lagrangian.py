"""The augmented Lagrangian, which gives the least ratio and the largest power a gradient."""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import clear, vector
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
def first_lagrangian(size: int, limits: int, penalty: float) -> AugmentedLagrangian:
    """Return the state in which all ratios, and all powers, have equal multipliers."""
    lagrangian = AugmentedLagrangian(vector(size), vector(limits), penalty)
    for i in range(size):
        lagrangian.ratio_multipliers[i] = 1 / size
    for m in range(limits):
        lagrangian.power_multipliers[m] = 1 / limits
    return lagrangian


@leaf
def augmented_score(
    score: Score, values: Array, lagrangian: AugmentedLagrangian, slopes: Array, estimates: Array
) -> float:
    """Return the augmented score. Write its gradient in the ratios, and the next estimates."""
    if score.address != LEAST_RATIO:
        return score_with_slopes(score, values, slopes)
    size, losses = len(values), slopes
    for i in range(size):
        target = score.parameters[i]
        losses[i] = math.log(target / max(values[i], _TINY)) if target > 0 else _NEVER_THE_WORST
    loss = _augmented_max(
        losses, lagrangian.ratio_multipliers, lagrangian.penalty / size, estimates
    )
    for i in range(size):
        slopes[i] = estimates[i] / max(values[i], _TINY)
    return -loss


@leaf
def augmented_power(
    powers: Array, lagrangian: AugmentedLagrangian, slopes: Array, estimates: Array
) -> float:
    """Return the augmented largest power. Write its gradient, and the next estimates."""
    count, mean, relative = len(powers), 0.0, slopes
    if count == 1:
        slopes[0] = estimates[0] = 1.0
        return powers[0]
    for m in range(count):
        mean += powers[m] / count
    for m in range(count):
        relative[m] = powers[m] / mean
    penalty = lagrangian.penalty / count
    peak = rest = _augmented_max(relative, lagrangian.power_multipliers, penalty, estimates)
    for m in range(count):
        rest -= estimates[m] * relative[m]
    for m in range(count):
        slopes[m] = estimates[m] + rest / count
    return mean * peak


@leaf
def _augmented_max(values: Array, estimates: Array, penalty: float, weights: Array) -> float:
    """Return max w . values - |w - estimates|^2 / (2 penalty) over the simplex, and write its w."""
    count, top = len(values), 0
    for i in range(count):
        if values[i] > values[top]:
            top = i
    if penalty == np.inf:
        clear(weights)
        weights[top] = 1.0
        return values[top]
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
    return value
