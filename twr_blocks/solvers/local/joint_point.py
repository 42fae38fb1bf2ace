"""The problem of ``joint_ascent``, and all that follows from one of its points.

The unknowns are a matrix B and U vectors u_j. With F = [up_0 u_0, ..., up_(U-1) u_(U-1), noise] and
the N rows Y_i = down_i B F,

    ratio_i = s^H (sum of c c^H + I)^-1 s,

where s is the column ``wanted[i]`` of Y_i, and c runs over its noise columns and over the first U,
each times its entry of ``leaks[i]``. The powers are weighted sums of the squared row norms of B F.

A ratio may have N more rows before those, which get the vectors themselves through ``direct``.

Noise that follows the vectors adds columns to F, and noise that follows B F adds further c.

Adjacent vectors form groups, and those of a group have a norm of at most 1 together. Writing
u = z sin|z| / |z| for each group keeps that limit without a constraint.
"""

import math
from typing import NamedTuple

from ...common import Array
from ..kernels.arrays import abs2, assign, blank, clear, dot, matrix, scaled, vector
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import rescale, set_adjoint_product, set_product
from .ascent import AugmentedLagrangian, augmented_power

_TINY_VARIANCE = 1e-300  # added to a variance, so that its root can be divided by
_TINY_SQUARE = 1e-150  # added to |z|^2, so that sin|z| / |z| is defined at zero


class SignalNoise(NamedTuple):
    """Noise whose variances follow a signal matrix Y; in NumPy code, a batch of them.

    Source g has the variance sum_k shares[g, k] |row k of (probes Y)|^2, and arrives along column g
    of ``directions``. Without any source, all three matrices are empty.
    """

    probes: Array  #: [K, rows of Y] complex
    shares: Array  #: [G, K] non-negative
    directions: Array  #: [rows of the result, G] complex


class NoiseWork(NamedTuple):
    """The work arrays for one noise. :func:`_probe` overwrites the first three."""

    probed: Array  #: probes Y, [K, columns of Y]
    powers: Array  #: [K]: the squared norms of its rows
    deviations: Array  #: [G]: the sources' standard deviations
    costs: Array  #: [G]: how much the score falls per unit of each variance; the caller's to write
    probe_costs: Array  #: [K]: the same per unit of each probe's power
    gradient: Array  #: in the shape of Y


@kernel
def _blank_noise_work(noise: SignalNoise, columns: int) -> NoiseWork:
    """Allocate the work arrays for a Y with so many columns."""
    (probes, rows), sources = noise.probes.shape, len(noise.shares)
    return NoiseWork(
        probed=blank(probes, columns),
        powers=vector(probes),
        deviations=vector(sources),
        costs=vector(sources),
        probe_costs=vector(probes),
        gradient=blank(rows, columns),
    )


@leaf
def _probe(noise: SignalNoise, signal: Array, work: NoiseWork) -> None:
    """Write the sources' standard deviations."""
    set_product(work.probed, noise.probes, signal)
    clear(work.powers)
    for k in range(len(work.powers)):
        for c in range(signal.shape[1]):
            work.powers[k] += abs2(work.probed[k, c])
    for g in range(len(work.deviations)):
        work.deviations[g] = math.sqrt(dot(noise.shares[g], work.powers) + _TINY_VARIANCE)


@leaf
def subtract_cost_gradient(noise: SignalNoise, work: NoiseWork, out: Array) -> None:
    """Subtract the gradient in the conjugate of Y of the sum of the variances times their costs."""
    probed, probe_costs = work.probed, work.probe_costs
    clear(probe_costs)
    for k in range(len(probed)):
        for g in range(len(work.costs)):
            probe_costs[k] += work.costs[g] * noise.shares[g, k]
        rescale(probed[k : k + 1], probe_costs[k])
    set_adjoint_product(work.gradient, noise.probes, probed)
    out -= work.gradient


class JointProblem(NamedTuple):
    """One problem in the kernels. In NumPy code, the fields up to ``after`` are batches."""

    down: Array  #: [U R, d], for the R = N or 2 N rows of each ratio
    direct: Array  #: [U R, U N], or without rows
    up: Array  #: [r, U N]
    noise: Array  #: [r, r]
    limits: Array  #: [L, d]
    before: SignalNoise  #: from the vectors, as the columns of a matrix [U N, U], to F
    after: SignalNoise  #: from B F to the rows of Y
    wanted: Array  #: [U] integers: each ratio's signal column
    leaks: Array  #: [U, U]: 1 for a column that interferes in full, 0 for one that does not
    groups: Array  #: integers: the first vector of each group, and then U
    diagonal: bool  #: whether B is diagonal
    size: int  #: U
    stop: int  #: the address of the stop flag; see :mod:`..kernels.threads`


class View(NamedTuple):
    """Everything that follows from one point. :func:`observe` overwrites it, up to ``heard``."""

    b: Array  #: B, [d, r]
    sinc: Array  #: [U]: u_j = sinc_j z_j
    vectors: Array  #: [U N, U]: column j holds u_j, in block j
    before: NoiseWork
    inputs: Array  #: F, with r rows
    outputs: Array  #: B F
    powers: Array  #: [L]
    power_slopes: Array  #: [L]: the gradient of the augmented largest power
    after: NoiseWork
    received: Array  #: down B F
    overheard: Array  #: direct @ vectors
    equations: Array  #: [R, R + 1]: room for one ratio's covariance, beside its s
    filters: Array  #: [U, U R]: row i is the conjugate of (sum of c c^H + I)^-1 s, in block i
    heard: Array  #: filters @ down @ B F
    ratios: Array  #: [U]
    filtered: Array  #: filters @ down, [U, d]
    bypass: Array  #: filters @ direct, [U, U N]
    pull: Array  #: the gradient in B F
    back: Array  #: F^H
    through: Array  #: B up, [d, U N]
    in_b: Array  #: the gradient in B
    in_u: Array  #: the gradient in ``vectors``


@kernel
def blank_view(model: JointProblem) -> View:
    """Allocate room for a view. What no point changes is filled in."""
    size, (rows, width), (antennas, outputs) = model.size, model.up.shape, model.down.shape
    columns, limits = size + rows + len(model.before.shares), len(model.limits)
    inputs = matrix(rows, columns)
    for c in range(rows):
        assign(inputs[c, size:], model.noise[c])
    return View(
        b=matrix(outputs, rows),
        sinc=vector(size),
        vectors=matrix(width, size),
        before=_blank_noise_work(model.before, size),
        inputs=inputs,
        outputs=blank(outputs, columns),
        powers=vector(limits),
        power_slopes=vector(limits),
        after=_blank_noise_work(model.after, columns),
        received=blank(antennas, columns),
        overheard=blank(len(model.direct), size),
        equations=blank(antennas // size, antennas // size + 1),
        filters=matrix(size, antennas),
        heard=blank(size, columns),
        ratios=vector(size),
        filtered=blank(size, outputs),
        bypass=matrix(size, width),
        pull=blank(outputs, columns),
        back=blank(columns, rows),
        through=blank(outputs, width),
        in_b=blank(outputs, rows),
        in_u=matrix(width, size),
    )


@leaf
def place_of(model: JointProblem, n: int) -> int:
    """Return the place of B's n-th free entry, once B is flattened."""
    return n * (len(model.up) + 1) if model.diagonal else n


@leaf
def direct_rows(model: JointProblem) -> int:
    """Return how many of each ratio's rows do not depend on B."""
    return (len(model.down) - model.up.shape[1]) // model.size


@leaf
def group_square(model: JointProblem, z: Array, group: int) -> float:
    """Return |z|^2 of one group of vectors."""
    antennas, square = len(z) // model.size, _TINY_SQUARE
    for n in range(model.groups[group] * antennas, model.groups[group + 1] * antennas):
        square += abs2(z[n])
    return square


@leaf
def observe(
    model: JointProblem, x: Array, lagrangian: AugmentedLagrangian, view: View, estimates: Array
) -> None:
    """Write all that follows from ``x``, which holds B's free entries and then every z_j. The
    ``estimates`` are the powers' multipliers for the next round."""
    _unpack(model, x, view.b, view.sinc, view.vectors)
    if len(model.before.shares):
        _probe(model.before, view.vectors, view.before)
    _write_inputs(model, view.vectors, view.before.deviations, view.inputs)
    set_product(view.outputs, view.b, view.inputs)
    _write_powers(model.limits, view.outputs, view.powers)
    power = augmented_power(view.powers, lagrangian, view.power_slopes, estimates)
    set_product(view.received, model.down, view.outputs)
    if len(model.direct):
        set_product(view.overheard, model.direct, view.vectors)
        for n in range(len(model.direct)):
            for j in range(model.size):
                view.received[n, j] += view.overheard[n, j]
    if len(model.after.shares):
        _probe(model.after, view.outputs, view.after)

    # B is not scaled to its limit; the identity in each covariance is scaled by the power instead.
    antennas = len(view.equations)
    for i in range(model.size):
        _write_equations(model, i, view.received, view.after.deviations, power, view.equations)
        _solve_for_filter(view.equations, view.filters[i, i * antennas :])
    set_product(view.heard, view.filters, view.received)


@leaf
def _unpack(model: JointProblem, x: Array, b: Array, sinc: Array, vectors: Array) -> None:
    antennas, free = len(vectors) // model.size, len(x) - len(vectors)
    for n in range(free):
        b.flat[place_of(model, n)] = x[n]
    for group in range(len(model.groups) - 1):
        length = math.sqrt(group_square(model, x[free:], group))
        for j in range(model.groups[group], model.groups[group + 1]):
            sinc[j] = math.sin(length) / length
            for n in range(j * antennas, (j + 1) * antennas):
                vectors[n, j] = scaled(x[free + n], sinc[j])


@leaf
def _write_inputs(model: JointProblem, vectors: Array, spreads: Array, inputs: Array) -> None:
    """Write F: the vectors' columns, and after the fixed noise, the noise that follows them."""
    size, (rows, width) = model.size, model.up.shape
    antennas = width // size
    for c in range(rows):
        for j in range(size):
            total = 0j
            for n in range(j * antennas, (j + 1) * antennas):
                total += model.up[c, n] * vectors[n, j]
            inputs[c, j] = total
        for g in range(len(spreads)):
            inputs[c, size + rows + g] = scaled(model.before.directions[c, g], spreads[g])


@leaf
def _write_powers(limits: Array, outputs: Array, powers: Array) -> None:
    clear(powers)
    for d in range(len(outputs)):
        row_energy = 0.0
        for c in range(outputs.shape[1]):
            row_energy += abs2(outputs[d, c])
        for m in range(len(powers)):
            powers[m] += limits[m, d] * row_energy


@leaf
def _write_equations(
    model: JointProblem, i: int, received: Array, spreads: Array, loading: float, out: Array
) -> None:
    """Write the upper triangle of ratio i's sum of c c^H, with the loading on the diagonal of the
    rows behind B, and its s beside that. The ``spreads`` are those of the noise ``after``."""
    antennas, directions = len(out), model.after.directions
    first = i * antennas
    for n in range(antennas):
        noise = loading if n >= direct_rows(model) else 1.0
        for m in range(n, antennas):
            total = complex(noise if m == n else 0.0)
            for c in range(received.shape[1]):
                leak = model.leaks[i, c] if c < model.size else 1.0
                term = received[first + n, c] * received[first + m, c].conjugate()
                total += scaled(term, leak * leak)
            for g in range(len(spreads)):
                term = directions[first + n, g] * directions[first + m, g].conjugate()
                total += scaled(term, spreads[g] * spreads[g])
            out[n, m] = total
        out[n, antennas] = received[first + n, model.wanted[i]]


@leaf
def _solve_for_filter(equations: Array, out: Array) -> None:
    """Write the conjugate of the solution, or zero if the covariance is not positive definite."""
    antennas = len(equations)
    for n in range(antennas):
        if not equations[n, n].real > 0:
            clear(out[:antennas])
            return
        for m in range(n + 1, antennas):
            factor = scaled(equations[n, m].conjugate(), 1 / equations[n, n].real)
            for c in range(m, antennas + 1):
                equations[m, c] -= factor * equations[n, c]
    for n in range(antennas - 1, -1, -1):
        total = equations[n, antennas].conjugate()
        for m in range(n + 1, antennas):
            total -= equations[n, m].conjugate() * out[m]
        out[n] = scaled(total, 1 / equations[n, n].real)
