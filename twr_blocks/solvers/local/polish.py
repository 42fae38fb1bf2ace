"""Local ascent on a :class:`Problem`."""

import math

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, shared
from ..kernels.linalg import abs2, adjoint, product, scaled, vector
from ..problem import Problem, atom_weights, form_values, tap_values, to_limit
from ..relaxation.dual import blank_factors, dense_inverse, factorise, owner
from .ascent import Slope, make_ascent
from .augmented_lagrangian import AugmentedLagrangian, augmented_power, augmented_score
from .score import Score


@kernel
def _evaluate(
    problem: Problem, point: Array, score: Score, lagrangian: AugmentedLagrangian
) -> Slope:
    """Return the slope for ratio_i = |tap_i|^2 / (form_i + power). Its gradient is some -Z x."""
    size, (count, rows) = problem.size, problem.taps.shape
    x = point.view(np.complex128).reshape(rows, len(problem.atoms))
    outputs = product(x, problem.atoms)
    taps = tap_values(problem, outputs)
    forms = form_values(problem, outputs, taps)
    power, power_slopes, power_multipliers = augmented_power(forms[size:], lagrangian)
    values = vector(size)
    for i in range(size):
        values[i] = abs2(taps[i]) / (forms[i] + power) if 0 < power < np.inf else 0.0
    value, slopes, ratio_multipliers = augmented_score(score, values, lagrangian)

    # The multipliers: how much the score falls per unit of each form. ``price`` is for ``power``.
    multipliers, unit, price = vector(len(forms)), 0.0, 0.0
    for i in range(size):
        unit += slopes[i] * values[i]
        multipliers[i] = slopes[i] * values[i] / (forms[i] + power)
        price += multipliers[i]
    for m in range(len(power_slopes)):
        multipliers[size + m] = price * power_slopes[m]

    # The gradient in the outputs X w_a, written over them, and from that the gradient in X.
    alpha = atom_weights(problem, multipliers)
    for c in range(rows):
        for a in range(len(alpha)):
            outputs[c, a] = scaled(outputs[c, a], -alpha[a])
    for s in range(count):
        i = owner(s, size)
        pull = scaled(taps[s], multipliers[i] + (slopes[i] / (forms[i] + power) if s < size else 0))
        for c in range(rows):
            outputs[c, i] += pull * problem.taps[s, c]
    gradient = product(outputs, adjoint(problem.atoms)).ravel().view(np.float64)
    following = AugmentedLagrangian(ratio_multipliers, power_multipliers, lagrangian.penalty)
    return Slope(value, gradient, unit, multipliers, following)


@kernel
def _precondition(problem: Problem, point: Array, slope: Slope) -> Array:
    """Return the inverse of the forms' weighted sum, which has the stiff directions at high SNR."""
    size, limits = problem.size, len(slope.multipliers) - problem.size
    multipliers, price = vector(size + limits), 0.0
    for i in range(size):
        multipliers[i] = max(slope.multipliers[i], 0.0)
        price += multipliers[i]
    for m in range(size, size + limits):
        multipliers[m] = (max(slope.multipliers[m], 0.0) + price / limits) / 2
    factors = blank_factors(problem)
    logdet = factorise(problem, multipliers, vector(size), factors)
    inverse = dense_inverse(problem, factors)
    if math.isnan(logdet):
        inverse[0, 0] = math.nan
    return inverse


_ascend = make_ascent(_evaluate, _precondition)


@shared
def polish(problem: Problem, x: Array, score: Score, tol: float) -> tuple[Array, float, int]:
    """Return a local optimum no worse than X at its tightest limit, its score and the steps."""
    limits = len(problem.weights) - problem.size
    start = to_limit(problem, x).ravel().view(np.float64)
    point, value, steps = _ascend(problem, limits, start, score, tol)
    x = point.view(np.complex128).reshape(x.shape[0], x.shape[1])
    return to_limit(problem, x), value, steps
