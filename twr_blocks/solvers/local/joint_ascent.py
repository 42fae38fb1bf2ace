"""Local ascent over a matrix B and a set of vectors together, for a ``JointProblem``."""

import math

import numpy as np

from ...common.arrays import Array, energy, ratio
from ..kernels.compiler import announced, kernel, leaf
from ..kernels.linalg import (
    abs2,
    adjoint,
    adjoint_product,
    assign,
    gram,
    invert,
    matrix,
    product,
    scaled,
    vector,
)
from .ascent import Slope, make_ascent
from .augmented_lagrangian import AugmentedLagrangian, augmented_score
from .joint_point import JointProblem, View, entry_of, group_square, observe
from .score import Score
from .signal_noise import cost_gradient, one_of, probe_costs

_LONGEST_START = 0.995  # at full length the slope in |z| vanishes, so a search starts inside
_VECTOR_DAMPING = 0.2  # curvature in z that the Gauss-Newton terms leave out, per unit of score


@kernel
def _evaluate(
    model: JointProblem, point: Array, score: Score, lagrangian: AugmentedLagrangian
) -> Slope:
    size, x, width = model.size, point.view(np.complex128), model.up.shape[1]
    view = observe(model, x, lagrangian)
    filters, heard = view.filters, view.heard
    values = vector(size)
    for i in range(size):
        values[i] = max(heard[i, model.wanted[i]].real, 0.0)
    value, slopes, estimates = augmented_score(score, values, lagrangian)

    multipliers, unit, price = vector(size + len(model.limits)), 0.0, 0.0
    for i in range(size):
        multipliers[i], unit = slopes[i], unit + slopes[i] * values[i]
        for n in range(width):
            price += slopes[i] * abs2(filters[i, n])
        for c in range(heard.shape[1]):
            leak = model.leaks[i, c] if c < size else 1.0
            heard[i, c] = scaled(heard[i, c], -slopes[i] * leak * leak)
        heard[i, model.wanted[i]] = slopes[i]
    pull = adjoint_product(product(filters, model.down), heard)  # the gradient in B F
    for m in range(len(model.limits)):
        multipliers[size + m] = price * view.power_slopes[m]
    for d in range(len(pull)):
        cost = _row_cost(model, multipliers, d)
        for c in range(pull.shape[1]):
            pull[d, c] -= scaled(view.outputs[d, c], cost)
    if len(model.after.shares):
        of_noise = cost_gradient(model.after, view.outputs, _costs_after(model, view, slopes))
        for n in range(pull.size):
            pull.flat[n] -= of_noise.flat[n]

    gradient = _pulled_back(model, x, view, pull)
    following = AugmentedLagrangian(estimates, view.power_multipliers, lagrangian.penalty)
    return Slope(value, gradient.view(np.float64), unit, multipliers, following)


@leaf
def _row_cost(model: JointProblem, multipliers: Array, row: int) -> float:
    cost = 0.0
    for m in range(len(model.limits)):
        cost += multipliers[model.size + m] * model.limits[m, row]
    return cost


@kernel
def _costs_after(model: JointProblem, view: View, slopes: Array) -> Array:
    """Return how much the score falls per unit of each variance of the noise ``after``."""
    passed, costs = product(view.filters, model.after.directions), vector(len(model.after.shares))
    for i in range(model.size):
        for g in range(len(costs)):
            costs[g] += max(slopes[i], 0.0) * abs2(passed[i, g])
    return costs


@kernel
def _costs_before(model: JointProblem, view: View, pull: Array) -> Array:
    """Return the same for the noise ``before``, from the gradient in its columns of B F."""
    costs = vector(len(view.spreads))
    first = pull.shape[1] - len(costs)
    for g in range(len(costs)):
        for d in range(len(pull)):
            costs[g] -= (view.outputs[d, first + g].conjugate() * pull[d, first + g]).real
        costs[g] /= view.spreads[g] ** 2
    return costs


@kernel
def _pulled_back(model: JointProblem, x: Array, view: View, pull: Array) -> Array:
    """Apply the chain rule: from the gradient in B F to those in B and u, and from u to z."""
    width = model.up.shape[1]
    antennas = width // model.size
    in_b = product(pull, adjoint(view.inputs))
    in_u = adjoint_product(product(view.b, model.up), pull)
    if len(view.spreads):
        of_noise = cost_gradient(model.before, view.vectors, _costs_before(model, view, pull))
        for n in range(width):
            in_u[n, n // antennas] -= of_noise[n, n // antennas]
    gradient = np.empty(len(x), np.complex128)
    _write_gradient(model, x, view.sinc, in_b, in_u, gradient)
    return gradient


@leaf
def _write_gradient(
    model: JointProblem, x: Array, sincs: Array, in_b: Array, in_u: Array, gradient: Array
) -> None:
    antennas, free = len(in_u) // model.size, len(x) - len(in_u)
    for n in range(free):
        gradient[n] = in_b[entry_of(model, n)]
    for group in range(len(model.groups) - 1):
        first, last = model.groups[group], model.groups[group + 1]
        square, sinc, radial = group_square(model, x[free:], group), sincs[first], 0.0
        for j in range(first, last):
            for n in range(j * antennas, (j + 1) * antennas):
                radial += (x[free + n].conjugate() * in_u[n, j]).real
        radial *= (math.cos(math.sqrt(square)) - sinc) / square
        for j in range(first, last):
            for n in range(j * antennas, (j + 1) * antennas):
                gradient[free + n] = scaled(in_u[n, j], sinc) + scaled(x[free + n], radial)


@kernel
def _probes(model: JointProblem, view: View, slope: Slope) -> Array:
    """Return the rows p for which the score falls by the sum of |p B F|^2: those of the U filters,
    of the powers, and of the noise ``after``."""
    size, rows = model.size, model.down.shape[1]
    multipliers, price = vector(len(slope.multipliers)), 0.0
    for k in range(size, len(multipliers)):
        price += slope.multipliers[k] / len(model.limits)
    for k in range(size, len(multipliers)):
        multipliers[k] = (max(slope.multipliers[k], 0.0) + price) / 2
    probes = matrix(size + rows + len(model.after.probes), rows)
    filtered = product(view.filters, model.down)
    for d in range(rows):
        probes[size + d, d] = math.sqrt(_row_cost(model, multipliers, d))
        for i in range(size):
            probes[i, d] = scaled(filtered[i, d], math.sqrt(max(slope.multipliers[i], 0.0)))
    if len(model.after.shares):
        costs = probe_costs(model.after, _costs_after(model, view, slope.multipliers))
        for k in range(len(costs)):
            for d in range(rows):
                probes[size + rows + k, d] = scaled(model.after.probes[k, d], math.sqrt(costs[k]))
    return probes


@kernel
def _precondition(model: JointProblem, point: Array, slope: Slope) -> Array:
    """Return the inverse Gauss-Newton curvature of the unwanted terms and the powers."""
    size, x, width = model.size, point.view(np.complex128), model.up.shape[1]
    antennas, free = width // size, len(x) - width
    view = observe(model, x, slope.lagrangian)
    probes = _probes(model, view, slope)
    through, columns = product(probes, product(view.b, model.up)), view.inputs.shape[1]
    jacobian = matrix(len(probes) * columns, len(x))
    for p in range(len(probes)):
        for c in range(columns):
            row, leak = p * columns + c, model.leaks[p, c] if p < size and c < size else 1.0
            if leak > 0:
                for n in range(free):
                    d, e = entry_of(model, n)
                    jacobian[row, n] = scaled((probes[p, d] * view.inputs[e, c]).conjugate(), leak)
                for n in range(c * antennas, min(c + 1, size) * antennas):
                    jacobian[row, free + n] = through[p, n].conjugate() * (view.sinc[c] * leak)
    curvature = gram(jacobian)
    for n in range(free, len(x)):
        curvature[n, n] += _VECTOR_DAMPING * slope.unit / size
    logdet, inverse = invert(curvature)
    return matrix(len(x), len(x)) if math.isnan(logdet) else inverse


_ascend = make_ascent(_evaluate, _precondition)


@announced("the joint search over beams")
def _search(
    models: JointProblem, score: Score, parameters: Array, points: Array, tol: float
) -> None:
    down, up, noise, limits = models[:4]
    for b in range(len(points)):
        before, after = one_of(models.before, b), one_of(models.after, b)
        model = JointProblem(down[b], up[b], noise[b], limits[b], before, after, *models[6:])
        own_score = Score(score.address, parameters[b])
        best, _, _ = _ascend(model, len(model.limits), points[b], own_score, tol)
        assign(points[b], best)


def joint_ascent(
    models: JointProblem, score: Score, b: Array, u: Array, tol: float
) -> tuple[Array, Array]:
    """Improve B (or its diagonal) and u [B, U, N] of a batch. ``score.parameters`` may have a
    batch axis. B comes back at any scale."""
    norms = _group_norms(models.groups, u)
    z = u * ratio(np.arcsin(np.minimum(norms, _LONGEST_START)), norms)
    points = np.concatenate([b.reshape(len(b), -1), z.reshape(len(b), -1)], 1).astype(complex)
    parameters = np.array(
        np.broadcast_to(score.parameters, (len(b), score.parameters.shape[-1])), order="C"
    )
    _search(models, Score(score.address, np.empty(0)), parameters, points.view(float), tol)
    z = points[:, b[0].size :].reshape(u.shape)
    u = z * np.sinc(_group_norms(models.groups, z) / np.pi)
    return points[:, : b[0].size].reshape(b.shape), u


def _group_norms(groups: Array, vectors: Array) -> Array:
    """Return for each vector the norm of its whole group, [B, U, 1]."""
    squares = np.add.reduceat(energy(vectors), groups[:-1], axis=1)
    return np.sqrt(np.repeat(squares, np.diff(groups), axis=1))[..., None]
