"""Local ascent over a matrix B and a set of vectors together, for a ``JointProblem``."""

import math

import numpy as np

from ...common import Array, energy, ratio
from ..kernels.arrays import abs2, assign, clear, matrix, overlap, scaled, vector
from ..kernels.compiler import announced, kernel, leaf, shared_leaf
from ..kernels.linalg import gram, identity, product, set_adjoint_product, set_product, whiten
from . import joint_point
from .ascent import AugmentedLagrangian, Slope, augmented_score, make_ascent
from .joint_point import JointProblem, SignalNoise, View, direct_rows, group_square, place_of
from .score import Score, for_each, pick_score

_LONGEST_START = 0.995  # at full length the slope in |z| vanishes, so a search starts inside
_VECTOR_DAMPING = 0.2  # curvature in z that the Gauss-Newton terms leave out, per unit of score


@shared_leaf
def _evaluate(
    model: JointProblem, view: View, score: Score, lagrangian: AugmentedLagrangian, out: Slope
) -> None:
    size, x, pull = model.size, out.point.view(np.complex128), view.pull
    joint_point.observe(model, x, lagrangian, view, out.power_estimates)
    filters, heard, multipliers = view.filters, view.heard, out.multipliers
    ratios, slopes = view.ratios, multipliers[:size]
    for i in range(size):
        ratios[i] = max(heard[i, model.wanted[i]].real, 0.0)
    out.value[0] = augmented_score(score, ratios, lagrangian, slopes, out.ratio_estimates)

    out.unit[0] = price = 0.0
    antennas = len(view.equations)
    for i in range(size):
        out.unit[0] += slopes[i] * ratios[i]
        for n in range(i * antennas + direct_rows(model), (i + 1) * antennas):
            price += slopes[i] * abs2(filters[i, n])
        for c in range(heard.shape[1]):
            leak = model.leaks[i, c] if c < size else 1.0
            heard[i, c] = scaled(heard[i, c], -slopes[i] * leak * leak)
        heard[i, model.wanted[i]] = slopes[i]
    set_product(view.filtered, filters, model.down)
    set_adjoint_product(pull, view.filtered, heard)
    for m in range(len(model.limits)):
        multipliers[size + m] = price * view.power_slopes[m]
    for d in range(len(pull)):
        cost = _row_cost(model, multipliers, d)
        for c in range(pull.shape[1]):
            pull[d, c] -= scaled(view.outputs[d, c], cost)
    if len(model.after.shares):
        _write_costs_after(model, filters, slopes, view.after.costs)
        joint_point.subtract_cost_gradient(model.after, view.after, pull)

    # The chain rule: from the gradient in B F to those in B and u, and from u to z.
    for c in range(len(view.inputs)):
        for e in range(len(view.back)):
            view.back[e, c] = view.inputs[c, e].conjugate()
    set_product(view.in_b, pull, view.back)
    set_product(view.through, view.b, model.up)
    clear(view.in_u)
    _add_vector_gradient(view.through, pull, view.in_u)
    if len(model.direct):
        set_product(view.bypass, filters, model.direct)
        _add_vector_gradient(view.bypass, heard, view.in_u)
    if len(model.before.shares):
        _write_costs_before(view.outputs, pull, view.before.deviations, view.before.costs)
        joint_point.subtract_cost_gradient(model.before, view.before, view.in_u)
    _write_gradient(model, x, view.sinc, view.in_b, view.in_u, out.gradient.view(np.complex128))


@leaf
def _row_cost(model: JointProblem, multipliers: Array, row: int) -> float:
    cost = 0.0
    for m in range(len(model.limits)):
        cost += multipliers[model.size + m] * model.limits[m, row]
    return cost


@leaf
def _write_costs_after(model: JointProblem, filters: Array, slopes: Array, costs: Array) -> None:
    """Write how much the score falls per unit of each variance of the noise ``after``."""
    antennas = filters.shape[1] // model.size
    clear(costs)
    for i in range(model.size):
        for g in range(len(costs)):
            passed = 0j
            for n in range(i * antennas, (i + 1) * antennas):
                passed += filters[i, n] * model.after.directions[n, g]
            costs[g] += max(slopes[i], 0.0) * abs2(passed)


@leaf
def _write_costs_before(outputs: Array, pull: Array, spreads: Array, costs: Array) -> None:
    """Write the same for the noise ``before``, from the gradient in its columns of B F."""
    first = pull.shape[1] - len(costs)
    clear(costs)
    for g in range(len(costs)):
        for d in range(len(pull)):
            costs[g] -= overlap(outputs[d, first + g], pull[d, first + g]) / spreads[g] ** 2


@leaf
def _add_vector_gradient(through: Array, pull: Array, in_u: Array) -> None:
    """Add to block j of column j the gradient in u_j, from that in ``through`` times u_j."""
    antennas = len(in_u) // in_u.shape[1]
    for j in range(in_u.shape[1]):
        for n in range(j * antennas, (j + 1) * antennas):
            total = 0j
            for d in range(len(pull)):
                total += through[d, n].conjugate() * pull[d, j]
            in_u[n, j] += total


@leaf
def _write_gradient(
    model: JointProblem, x: Array, sincs: Array, in_b: Array, in_u: Array, gradient: Array
) -> None:
    antennas, free = len(in_u) // model.size, len(x) - len(in_u)
    for n in range(free):
        gradient[n] = in_b.flat[place_of(model, n)]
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
    filtered, costs = view.filtered, view.after.probe_costs
    for d in range(rows):
        probes[size + d, d] = math.sqrt(_row_cost(model, multipliers, d))
        for i in range(size):
            probes[i, d] = scaled(filtered[i, d], math.sqrt(max(slope.multipliers[i], 0.0)))
        for k in range(len(costs)):
            probes[size + rows + k, d] = scaled(model.after.probes[k, d], math.sqrt(costs[k]))
    return probes


@kernel
def _precondition(model: JointProblem, view: View, slope: Slope) -> Array:
    """Return the inverse Gauss-Newton curvature of the unwanted terms and the powers."""
    size, unknowns, (rows, width) = model.size, len(slope.point) // 2, model.up.shape
    antennas, free = width // size, unknowns - width
    probes = _probes(model, view, slope)
    through, columns = product(probes, view.through), view.inputs.shape[1]
    for i in range(size):
        weight = math.sqrt(max(slope.multipliers[i], 0.0))
        for n in range(width):
            through[i, n] += scaled(view.bypass[i, n], weight)
    jacobian = matrix(len(probes) * columns, unknowns)
    for p in range(len(probes)):
        for c in range(columns):
            row, leak = p * columns + c, model.leaks[p, c] if p < size and c < size else 1.0
            if leak > 0:
                for n in range(free):
                    d, e = place_of(model, n) // rows, place_of(model, n) % rows
                    jacobian[row, n] = scaled((probes[p, d] * view.inputs[e, c]).conjugate(), leak)
                for n in range(c * antennas, min(c + 1, size) * antennas):
                    jacobian[row, free + n] = through[p, n].conjugate() * (view.sinc[c] * leak)
    curvature = gram(jacobian)
    for n in range(free, unknowns):
        curvature[n, n] += _VECTOR_DAMPING * slope.unit[0] / size
    root = identity(unknowns)
    return matrix(unknowns, unknowns) if math.isnan(whiten(curvature, root)) else gram(root)


_ascend = make_ascent(_evaluate, _precondition)


@kernel
def _pick_noise(batch: SignalNoise, index: int) -> SignalNoise:
    """Return the noise of one problem of a batch."""
    return SignalNoise(batch.probes[index], batch.shares[index], batch.directions[index])


@announced("the joint search over beams")
def _search(models: JointProblem, scores: Score, points: Array, tol: float) -> None:
    down, direct, up, noise, limits = models[:5]
    for b in range(len(points)):
        before, after = _pick_noise(models.before, b), _pick_noise(models.after, b)
        model = JointProblem(
            down[b], direct[b], up[b], noise[b], limits[b], before, after, *models[7:]
        )
        own_score, view = pick_score(scores, b), joint_point.blank_view(model)
        best, _ = _ascend(model, view, len(model.limits), points[b], own_score, tol)
        assign(points[b], best)


def joint_ascent(
    models: JointProblem, score: Score, b: Array, u: Array, tol: float
) -> tuple[Array, Array]:
    """Improve B (or its diagonal) and u [B, U, N] of a batch. ``score.parameters`` may have a
    batch axis. B comes back at any scale."""
    norms = _group_norms(models.groups, u)
    z = u * ratio(np.arcsin(np.minimum(norms, _LONGEST_START)), norms)
    points = np.concatenate([b.reshape(len(b), -1), z.reshape(len(b), -1)], 1).astype(complex)
    _search(models, for_each(score, len(b)), points.view(float), tol)
    z = points[:, b[0].size :].reshape(u.shape)
    u = z * np.sinc(_group_norms(models.groups, z) / np.pi)
    return points[:, : b[0].size].reshape(b.shape), u


def _group_norms(groups: Array, vectors: Array) -> Array:
    """Return for each vector the norm of its whole group, [B, U, 1]."""
    squares = np.add.reduceat(energy(vectors), groups[:-1], axis=1)
    return np.sqrt(np.repeat(squares, np.diff(groups), axis=1))[..., None]
