"""Local ascent over a matrix B and a set of vectors u_j together.

With F = [up_0 u_0, ..., up_(U-1) u_(U-1), noise] and the N rows Y_i = down_i B F,

    ratio_i = s^H (sum of c c^H + I)^-1 s,

where s is the column ``wanted[i]`` of Y_i, and c runs over its noise columns and those that
``interfering[i]`` marks. The powers are weighted sums of the squared row norms of B F, and every
|u_j| is at most 1. Writing u = z sin|z| / |z| keeps that limit without a constraint.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, energy, ratio
from ..kernels.compiler import announced, kernel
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
from .augmented_lagrangian import AugmentedLagrangian, augmented_power, augmented_score
from .score import Score

_TINY = 1e-150  # added to |z|^2, so that sin|z| / |z| is defined at zero
_LONGEST_START = 0.995  # at full length the slope in |z| vanishes, so a search starts inside
_VECTOR_DAMPING = 0.2  # curvature in z that the Gauss-Newton terms leave out, per unit of score


class JointProblem(NamedTuple):
    """One problem in the kernels; in NumPy code, a batch of them along a leading axis."""

    down: Array  #: [U N, d]
    up: Array  #: [r, U N]
    noise: Array  #: [r, r]
    limits: Array  #: [L, d]
    wanted: Array  #: [U] integers: each ratio's signal column, shared by a whole batch
    interfering: Array  #: [U, U]: 1 for a column that interferes, else 0; shared by a whole batch
    diagonal: bool  #: whether B is diagonal
    size: int  #: U
    stop: int  #: the address of the stop flag; see :mod:`..kernels.threads`


class _View(NamedTuple):
    """Everything that follows from one point."""

    b: Array  #: B, [d, r]
    sinc: Array  #: [U]: u_j = sinc_j z_j
    inputs: Array  #: F, [r, U + r]
    outputs: Array  #: B F, [d, U + r]
    power_slopes: Array  #: [L]: the gradient of the augmented largest power
    power_multipliers: Array  #: [L]: the multiplier estimates for the next round
    filters: Array  #: [U, U N]: row i is the conjugate of (sum of c c^H + I)^-1 s, in block i
    heard: Array  #: [U, U + r]: filters @ down @ B F


@kernel
def _entry(diagonal: bool, columns: int, n: int) -> tuple[int, int]:
    """Return the row and the column of B's n-th free entry."""
    return (n, n) if diagonal else (n // columns, n % columns)


@kernel
def _observe(model: JointProblem, x: Array, lagrangian: AugmentedLagrangian) -> _View:
    """Return all that follows from ``x``, which holds B's free entries and then every z_j."""
    size, (rows, width) = model.size, model.up.shape
    antennas, free = width // size, len(x) - width
    b, sinc, inputs = matrix(model.down.shape[1], rows), vector(size), matrix(rows, size + rows)
    for n in range(free):
        b[_entry(model.diagonal, len(model.up), n)] = x[n]
    for j in range(size):
        square = _TINY
        for n in range(j * antennas, (j + 1) * antennas):
            square += abs2(x[free + n])
        sinc[j] = math.sin(math.sqrt(square)) / math.sqrt(square)
        for n in range(j * antennas, (j + 1) * antennas):
            for c in range(rows):
                inputs[c, j] += model.up[c, n] * scaled(x[free + n], sinc[j])
    for c in range(rows):
        for e in range(rows):
            inputs[c, size + e] = model.noise[c, e]
    outputs, powers = product(b, inputs), vector(len(model.limits))
    for d in range(len(outputs)):
        of_row = 0.0
        for c in range(size + rows):
            of_row += abs2(outputs[d, c])
        for m in range(len(powers)):
            powers[m] += model.limits[m, d] * of_row
    power, power_slopes, power_multipliers = augmented_power(powers, lagrangian)

    # B is not scaled to its limit; the identity in each covariance is scaled by the power instead.
    received, signals = product(model.down, outputs), matrix(size, width)
    unwanted = adjoint(received)
    for n in range(width):
        i = n // antennas
        signals[i, n] = unwanted[model.wanted[i], n]
        for j in range(size):
            if not model.interfering[i, j]:
                unwanted[j, n] = 0
    all_users, covariance = gram(unwanted), matrix(width, width)
    for first in range(0, width, antennas):
        for n in range(first, first + antennas):
            for m in range(first, first + antennas):
                covariance[n, m] = all_users[n, m]
            covariance[n, n] += power
    logdet, inverse = invert(covariance)
    filters = matrix(size, width) if math.isnan(logdet) else product(signals, inverse)
    heard = product(filters, received)
    return _View(b, sinc, inputs, outputs, power_slopes, power_multipliers, filters, heard)


@kernel
def _evaluate(
    model: JointProblem, point: Array, score: Score, lagrangian: AugmentedLagrangian
) -> Slope:
    size, x, width = model.size, point.view(np.complex128), model.up.shape[1]
    antennas, free = width // size, len(x) - width
    view = _observe(model, x, lagrangian)
    sinc, filters, heard = view.sinc, view.filters, view.heard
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
            disturbs = c >= size or model.interfering[i, c] > 0
            heard[i, c] = scaled(heard[i, c], -slopes[i]) if disturbs else 0j
        heard[i, model.wanted[i]] = slopes[i]
    pull = adjoint_product(product(filters, model.down), heard)  # the gradient in B F
    for m in range(len(model.limits)):
        multipliers[size + m] = price * view.power_slopes[m]
    for d in range(len(pull)):
        cost = _row_cost(model, multipliers, d)
        for c in range(pull.shape[1]):
            pull[d, c] -= scaled(view.outputs[d, c], cost)

    # The chain rule: from B F to B and u, and from u to z.
    gradient = np.empty(len(x), np.complex128)
    in_b = product(pull, adjoint(view.inputs))
    in_u = adjoint_product(product(view.b, model.up), pull)
    for n in range(free):
        gradient[n] = in_b[_entry(model.diagonal, len(model.up), n)]
    for j in range(size):
        square, radial = _TINY, 0.0
        for n in range(j * antennas, (j + 1) * antennas):
            square += abs2(x[free + n])
            radial += (x[free + n].conjugate() * in_u[n, j]).real
        radial *= (math.cos(math.sqrt(square)) - sinc[j]) / square
        for n in range(j * antennas, (j + 1) * antennas):
            gradient[free + n] = scaled(in_u[n, j], sinc[j]) + scaled(x[free + n], radial)
    following = AugmentedLagrangian(estimates, view.power_multipliers, lagrangian.penalty)
    return Slope(value, gradient.view(np.float64), unit, multipliers, following)


@kernel
def _row_cost(model: JointProblem, multipliers: Array, row: int) -> float:
    cost = 0.0
    for m in range(len(model.limits)):
        cost += multipliers[model.size + m] * model.limits[m, row]
    return cost


@kernel
def _precondition(model: JointProblem, point: Array, slope: Slope) -> Array:
    """Return the inverse Gauss-Newton curvature of the unwanted terms and the powers."""
    size, x, width = model.size, point.view(np.complex128), model.up.shape[1]
    antennas, free, rows = width // size, len(x) - width, model.down.shape[1]
    view = _observe(model, x, slope.lagrangian)
    multipliers, price = vector(len(slope.multipliers)), 0.0
    for k in range(size, len(multipliers)):
        price += slope.multipliers[k] / len(model.limits)
    for k in range(size, len(multipliers)):
        multipliers[k] = (max(slope.multipliers[k], 0.0) + price) / 2
    # Each term is |probe B F[:, c]|^2, for the U filters and the rows of B F.
    probes, filtered = matrix(size + rows, rows), product(view.filters, model.down)
    for d in range(rows):
        probes[size + d, d] = math.sqrt(_row_cost(model, multipliers, d))
        for i in range(size):
            probes[i, d] = scaled(filtered[i, d], math.sqrt(max(slope.multipliers[i], 0.0)))
    through, columns = product(probes, product(view.b, model.up)), view.inputs.shape[1]
    jacobian = matrix(len(probes) * columns, len(x))
    for p in range(len(probes)):
        for c in range(columns):
            if p >= size or c >= size or model.interfering[p, c]:
                for n in range(free):
                    d, e = _entry(model.diagonal, len(model.up), n)
                    jacobian[p * columns + c, n] = (probes[p, d] * view.inputs[e, c]).conjugate()
                for n in range(c * antennas, min(c + 1, size) * antennas):
                    jacobian[p * columns + c, free + n] = through[p, n].conjugate() * view.sinc[c]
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
        model = JointProblem(down[b], up[b], noise[b], limits[b], *models[4:])
        own_score = Score(score.address, parameters[b])
        best, _, _ = _ascend(model, len(model.limits), points[b], own_score, tol)
        assign(points[b], best)


def joint_ascent(
    models: JointProblem, score: Score, b: Array, u: Array, tol: float
) -> tuple[Array, Array]:
    """Improve B (or its diagonal) and u [B, U, N] of a batch. ``score.parameters`` may have a
    batch axis. B comes back at any scale."""
    norms = np.sqrt(energy(u))[..., None]
    z = u * ratio(np.arcsin(np.minimum(norms, _LONGEST_START)), norms)
    points = np.concatenate([b.reshape(len(b), -1), z.reshape(len(b), -1)], 1).astype(complex)
    parameters = np.array(
        np.broadcast_to(score.parameters, (len(b), score.parameters.shape[-1])), order="C"
    )
    _search(models, Score(score.address, np.empty(0)), parameters, points.view(float), tol)
    z = points[:, b[0].size :].reshape(u.shape)
    u = z * np.sinc(np.sqrt(energy(z)) / np.pi)[..., None]
    return points[:, : b[0].size].reshape(b.shape), u
