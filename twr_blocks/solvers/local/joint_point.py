"""The problem of ``joint_ascent``, and all that follows from one of its points.

The unknowns are a matrix B and U vectors u_j. With F = [up_0 u_0, ..., up_(U-1) u_(U-1), noise] and
the N rows Y_i = down_i B F,

    ratio_i = s^H (sum of c c^H + I)^-1 s,

where s is the column ``wanted[i]`` of Y_i, and c runs over its noise columns and over the first U,
each times its entry of ``leaks[i]``. The powers are weighted sums of the squared row norms of B F.

Noise that follows the vectors adds columns to F, and noise that follows B F adds further c.

Adjacent vectors form groups, and those of a group have a norm of at most 1 together. Writing
u = z sin|z| / |z| for each group keeps that limit without a constraint.
"""

import math
from typing import NamedTuple

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import abs2, gram, invert, matrix, product, scaled, vector
from .augmented_lagrangian import AugmentedLagrangian, augmented_power
from .signal_noise import SignalNoise, deviations

_TINY = 1e-150  # added to |z|^2, so that sin|z| / |z| is defined at zero


class JointProblem(NamedTuple):
    """One problem in the kernels. In NumPy code, the fields up to ``after`` are batches."""

    down: Array  #: [U N, d]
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
    """Everything that follows from one point."""

    b: Array  #: B, [d, r]
    sinc: Array  #: [U]: u_j = sinc_j z_j
    vectors: Array  #: [U N, U]: column j holds u_j, in block j
    spreads: Array  #: the standard deviations of the noise ``before``
    inputs: Array  #: F, with r rows
    outputs: Array  #: B F
    power_slopes: Array  #: [L]: the gradient of the augmented largest power
    power_multipliers: Array  #: [L]: the multiplier estimates for the next round
    filters: Array  #: [U, U N]: row i is the conjugate of (sum of c c^H + I)^-1 s, in block i
    heard: Array  #: filters @ down @ B F


@leaf
def entry_of(model: JointProblem, n: int) -> tuple[int, int]:
    """Return the row and the column of B's n-th free entry."""
    return (n, n) if model.diagonal else (n // len(model.up), n % len(model.up))


@leaf
def group_square(model: JointProblem, z: Array, group: int) -> float:
    """Return |z|^2 of one group of vectors."""
    antennas, square = len(z) // model.size, _TINY
    for n in range(model.groups[group] * antennas, model.groups[group + 1] * antennas):
        square += abs2(z[n])
    return square


@kernel
def observe(model: JointProblem, x: Array, lagrangian: AugmentedLagrangian) -> View:
    """Return all that follows from ``x``, which holds B's free entries and then every z_j."""
    size, (rows, width) = model.size, model.up.shape
    b, sinc, vectors = matrix(model.down.shape[1], rows), vector(size), matrix(width, size)
    _unpack(model, x, b, sinc, vectors)
    spreads = deviations(model.before, vectors) if len(model.before.shares) else sinc[:0]
    inputs = matrix(rows, size + rows + len(spreads))
    _write_inputs(model, vectors, spreads, inputs)

    outputs, powers = product(b, inputs), vector(len(model.limits))
    _write_powers(model.limits, outputs, powers)
    power, slopes, multipliers = augmented_power(powers, lagrangian)
    received = product(model.down, outputs)

    # B is not scaled to its limit; the identity in each covariance is scaled by the power instead.
    sources = deviations(model.after, outputs) if len(model.after.shares) else sinc[:0]
    signals, unwanted = matrix(size, width), matrix(received.shape[1] + len(sources), width)
    _sort_received(model, received, sources, signals, unwanted)
    covariance = gram(unwanted)
    _keep_blocks(covariance, width // size, power)
    logdet, inverse = invert(covariance)
    filters = matrix(size, width) if math.isnan(logdet) else product(signals, inverse)
    heard = product(filters, received)
    return View(b, sinc, vectors, spreads, inputs, outputs, slopes, multipliers, filters, heard)


# The steps below write to arrays of zeros that they are given. A kernel that makes no array need
# not count the references to those of the model, which would take a third of a search's time.


@leaf
def _unpack(model: JointProblem, x: Array, b: Array, sinc: Array, vectors: Array) -> None:
    antennas, free = len(vectors) // model.size, len(x) - len(vectors)
    for n in range(free):
        b[entry_of(model, n)] = x[n]
    for group in range(len(model.groups) - 1):
        length = math.sqrt(group_square(model, x[free:], group))
        for j in range(model.groups[group], model.groups[group + 1]):
            sinc[j] = math.sin(length) / length
            for n in range(j * antennas, (j + 1) * antennas):
                vectors[n, j] = scaled(x[free + n], sinc[j])


@leaf
def _write_inputs(model: JointProblem, vectors: Array, spreads: Array, inputs: Array) -> None:
    """Write F: the vectors' columns, then the fixed noise, then the noise that follows them."""
    size, (rows, width) = model.size, model.up.shape
    antennas = width // size
    for c in range(rows):
        for j in range(size):
            for n in range(j * antennas, (j + 1) * antennas):
                inputs[c, j] += model.up[c, n] * vectors[n, j]
        for e in range(rows):
            inputs[c, size + e] = model.noise[c, e]
        for g in range(len(spreads)):
            inputs[c, size + rows + g] = scaled(model.before.directions[c, g], spreads[g])


@leaf
def _write_powers(limits: Array, outputs: Array, powers: Array) -> None:
    for d in range(len(outputs)):
        of_row = 0.0
        for c in range(outputs.shape[1]):
            of_row += abs2(outputs[d, c])
        for m in range(len(powers)):
            powers[m] += limits[m, d] * of_row


@leaf
def _sort_received(
    model: JointProblem, received: Array, spreads: Array, signals: Array, unwanted: Array
) -> None:
    """Write each ratio's conjugated s and columns c, as rows within its block of antennas. The
    ``spreads`` are those of the noise ``after``."""
    size, (width, columns) = model.size, received.shape
    antennas = width // size
    for i in range(size):
        for n in range(i * antennas, (i + 1) * antennas):
            signals[i, n] = received[n, model.wanted[i]].conjugate()
            for c in range(columns):
                leak = model.leaks[i, c] if c < size else 1.0
                unwanted[c, n] = scaled(received[n, c].conjugate(), leak)
            for g in range(len(spreads)):
                direction = model.after.directions[n, g].conjugate()
                unwanted[columns + g, n] = scaled(direction, spreads[g])


@leaf
def _keep_blocks(covariance: Array, antennas: int, loading: float) -> None:
    """Clear all but the diagonal blocks, and add the loading to the diagonal."""
    for first in range(0, len(covariance), antennas):
        for n in range(first, first + antennas):
            for m in range(len(covariance)):
                if not first <= m < first + antennas:
                    covariance[n, m] = 0
            covariance[n, n] += loading
