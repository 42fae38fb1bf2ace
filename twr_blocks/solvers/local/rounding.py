"""The rounding of a solution X of the relaxation to single vectors.

With Q holding the signals' vectors, every candidate is x = X Q Y^+ y, where Y = Q^H X Q and y
holds the signal values wanted. At high SNR the signals' phases hardly matter, so X has high
rank and its eigenvectors are poor. The amplitudes sqrt(Y_ii) are right all the same, so only
the phases need rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, whole
from ..kernels.linalg import (
    abs2,
    adjoint,
    dominant,
    gram,
    identity,
    matrix,
    product,
    scaled,
    vector,
    whiten,
)
from ..problem import Problem, tap_values

_DRAWS = np.random.default_rng(2013).standard_normal((2, 1021))  # a prime, so rows do not repeat
#: Fixed Gaussian numbers, so that a design depends on no random state.
_GAUSSIAN = (_DRAWS[0] + 1j * _DRAWS[1]) / math.sqrt(2)

_FIRST_RIDGE = 1e-10  # the ridge on Y, which is singular where signals coincide or X has rank one
_SQUARINGS = 7  # squarings towards the top eigenvector of Y; the phases need no more


class Rounder(NamedTuple):
    """A relaxed solution X, ready for rounding and scaled so that Y has a unit diagonal."""

    lift: Array  #: [U, r d]: the candidate for signal values y is y @ lift
    correlation: Array  #: Y^T, [U, U]
    colour: Array  #: [U, U]: colour^H colour = correlation


@kernel
def prepare(problem: Problem, responses: Array) -> Rounder:
    """Return X's rounder. ``responses[i]`` is X q_i, flat, or zero if ratio i takes no part."""
    size, rows, columns = problem.size, problem.taps.shape[1], len(problem.atoms)
    outputs = product(responses.reshape(size * rows, columns), problem.atoms)
    correlation, scales = matrix(size, size), vector(size)
    for i in range(size):
        taps = tap_values(problem, outputs[i * rows : (i + 1) * rows])
        scales[i] = 1 / math.sqrt(taps[i].real) if taps[i].real > 0 else 0.0
        for j in range(i):
            correlation[i, j] = scaled(taps[j], scales[i] * scales[j])
            correlation[j, i] = correlation[i, j].conjugate()
    ridge = _FIRST_RIDGE
    while True:
        for i in range(size):
            correlation[i, i] = 1 + ridge
        root = identity(size)
        logdet = whiten(adjoint(correlation), root)
        if ridge > 1 or not math.isnan(logdet):
            break
        ridge *= 100
    mixing = gram(root)
    for i in range(size):
        for j in range(size):
            mixing[i, j] = scaled(mixing[i, j], scales[j])
    return Rounder(product(mixing, responses), correlation, product(root, correlation))


@kernel
def gaussian(index: int, size: int) -> Array:
    """Return the row [1, size] with this index of a fixed Gaussian matrix."""
    row = matrix(1, size)
    for i in range(size):
        row[0, i] = _GAUSSIAN[(index * size + i) % len(_GAUSSIAN)]
    return row


@kernel
def signal_values(rounder: Rounder, index: int) -> Array:
    """Return a candidate's signal values [1, U]. Number 0 takes its phases from Y's top
    eigenvector. The others come in twos: a Gaussian vector of covariance Y, and its phases."""
    size = len(rounder.lift)
    if index:
        y = product(gaussian((index + 1) // 2, size), rounder.colour)
    else:
        y = product(gaussian(index, size), _top_projector(rounder.correlation))
    if index % 2 == 0:
        for i in range(size):
            square = abs2(y[0, i])
            y[0, i] = scaled(y[0, i], 1 / math.sqrt(square)) if square > 0 else 1
    return y


@kernel
def candidate(problem: Problem, rounder: Rounder, index: int) -> Array:
    """Return the candidate vector that has the :func:`signal_values` of this index."""
    x = product(signal_values(rounder, index), rounder.lift)
    return x.reshape(problem.taps.shape[1], len(problem.atoms))


@kernel
def _top_projector(correlation: Array) -> Array:
    # The diagonal says nothing about the phases. The least diagonal that keeps the matrix
    # semidefinite separates the eigenvalues best.
    shifted, shift = adjoint(correlation), 1e-300
    for i in range(len(shifted)):
        for j in range(i):
            shift += 2 * abs2(shifted[i, j])
    for i in range(len(shifted)):
        shifted[i, i] = math.sqrt(shift)
    return dominant(shifted, whole(_SQUARINGS))[1]
