"""Local ascent on a :class:`Problem`."""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, assign, blank, scaled, vector
from ..kernels.compiler import kernel, leaf, shared, whole
from ..kernels.linalg import add_row, set_product
from ..problem import Problem, Values, atom_of, blank_values, evaluate, to_limit, write_atom_weights
from ..relaxation.dual import blank_factors, dense_inverse, factorise, owner
from .ascent import AugmentedLagrangian, Slope, augmented_power, augmented_score, make_ascent
from .score import Score


class _Work(NamedTuple):
    """The work arrays of :func:`_evaluate`."""

    x: Array  #: X, and then the gradient in X; [r, d]
    flat_x: Array  #: a real view of ``x``
    values: Values
    ratios: Array  #: [U]
    slopes: Array  #: [U + L]: the score's gradient in the ratios, and the power's in the powers
    alpha: Array  #: [J]
    pulls: Array  #: the gradient in the outputs of the atoms beside the identity, [r, J - d]
    back: Array  #: the adjoint of those atoms, [J - d, d]


@kernel
def _blank_work(problem: Problem) -> _Work:
    (forms, atoms), rows, columns = problem.weights.shape, problem.taps.shape[1], len(problem.atoms)
    x, back = blank(rows, columns), blank(atoms - columns, columns)
    for other in range(len(back)):
        for e in range(columns):
            back[other, e] = problem.atoms[e, atom_of(problem, other)].conjugate()
    return _Work(
        x=x,
        flat_x=x.ravel().view(np.float64),
        values=blank_values(problem),
        ratios=vector(problem.size),
        slopes=vector(forms),
        alpha=vector(atoms),
        pulls=blank(rows, len(back)),
        back=back,
    )


@leaf
def _evaluate(
    problem: Problem, work: _Work, score: Score, lagrangian: AugmentedLagrangian, out: Slope
) -> None:
    """Write the slope for ratio_i = |tap_i|^2 / (form_i + power). Its gradient is some -Z x."""
    size, (count, rows), ratios, slopes = problem.size, problem.taps.shape, work.ratios, work.slopes
    assign(work.flat_x, out.point)
    evaluate(problem, work.x, work.values)
    outputs, _, taps, through_grams, forms = work.values
    power = augmented_power(forms[size:], lagrangian, slopes[size:], out.power_estimates)
    for i in range(size):
        ratios[i] = abs2(taps[i]) / (forms[i] + power) if 0 < power < np.inf else 0.0
    out.value[0] = augmented_score(score, ratios, lagrangian, slopes[:size], out.ratio_estimates)

    # The multipliers: how much the score falls per unit of each form. ``price`` is for ``power``.
    multipliers, out.unit[0], price = out.multipliers, 0.0, 0.0
    for i in range(size):
        out.unit[0] += slopes[i] * ratios[i]
        multipliers[i] = slopes[i] * ratios[i] / (forms[i] + power)
        price += multipliers[i]
    for k in range(size, len(forms)):
        multipliers[k] = price * slopes[k]

    # The gradient in the outputs X w_a, and from that the gradient in X.
    alpha, pulls, gradient = work.alpha, work.pulls, work.x
    write_atom_weights(problem, multipliers, alpha)
    for c in range(rows):
        for other in range(pulls.shape[1]):
            a = atom_of(problem, other)
            pulls[c, other] = scaled(outputs[c, a], -alpha[a])
    for s in range(count):
        i = owner(s, size)
        pull = scaled(taps[s], multipliers[i] + (slopes[i] / (forms[i] + power) if s < size else 0))
        for c in range(rows):
            pulls[c, i] += pull * problem.taps[s, c]
    set_product(gradient, pulls, work.back)
    for c in range(rows):
        for e in range(gradient.shape[1]):
            gradient[c, e] -= scaled(outputs[c, size + e], alpha[size + e])
    for k in range(len(through_grams)):
        add_row(gradient, whole(0), complex(-multipliers[k]), through_grams, k)
    assign(out.gradient, work.flat_x)


@kernel
def _precondition(problem: Problem, work: _Work, slope: Slope) -> Array:
    """Return the inverse of the forms' weighted sum, which has the stiff directions at high SNR."""
    size, limits = problem.size, len(slope.multipliers) - problem.size
    multipliers = np.maximum(slope.multipliers, 0.0)
    price = sum(multipliers[:size])
    for m in range(size, size + limits):
        multipliers[m] = (multipliers[m] + price / limits) / 2
    factors = blank_factors(problem)
    logdet = factorise(problem, multipliers, vector(size), factors)
    inverse = dense_inverse(problem, factors)
    if math.isnan(logdet):
        inverse[0, 0] = math.nan
    return inverse


_ascend = make_ascent(_evaluate, _precondition)


@shared
def polish(problem: Problem, x: Array, score: Score, tol: float) -> tuple[Array, float]:
    """Return a local optimum no worse than X at its tightest limit, and its score."""
    limits = len(problem.weights) - problem.size
    start = to_limit(problem, x).ravel().view(np.float64)
    point, value = _ascend(problem, _blank_work(problem), limits, start, score, tol)
    x = point.view(np.complex128).reshape(x.shape[0], x.shape[1])
    return to_limit(problem, x), value
