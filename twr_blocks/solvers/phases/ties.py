"""Signals whose phases are tied, since their vectors are parallel.

Through distributed relays on reciprocal channels, both users of a pair see the same gain. Their
phases then differ by a constant, and the search has one dimension per pair, not one per user.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import abs2, adjoint, scaled, vector
from ..problem import Problem

_ROUNDING = 1e-14  # rounding error leaves parallel vectors at most this share of their length apart


class Ties(NamedTuple):
    """For every X, the phase of signal i is that of signal ``leaders[i]`` plus ``offsets[i]``."""

    leaders: Array  #: [U] integers: the first signal that is parallel to this one, or itself
    offsets: Array  #: [U]
    phases: int  #: the number of leaders


@kernel
def ties_of(problem: Problem) -> Ties:
    """Return which signals f_i^H X w_i are constant multiples of earlier ones."""
    size, atoms = problem.size, adjoint(problem.atoms)
    leaders, offsets, count = np.empty(size, np.int64), vector(size), size
    for i in range(size):
        leaders[i] = i
        for j in range(i):
            factor = _multiple(atoms, i, j).conjugate() * _multiple(problem.taps, i, j).conjugate()
            if leaders[j] == j and abs2(factor) > 0:
                leaders[i], offsets[i], count = j, math.atan2(factor.imag, factor.real), count - 1
                break
    return Ties(leaders, offsets, count)


@leaf
def _multiple(rows: Array, i: int, j: int) -> complex:
    """Return the factor that turns row j into row i, or zero if there is none."""
    overlap, of_i, of_j, rest = 0j, 0.0, 0.0, 0.0
    for c in range(rows.shape[1]):
        overlap += rows[j, c].conjugate() * rows[i, c]
        of_i, of_j = of_i + abs2(rows[i, c]), of_j + abs2(rows[j, c])
    factor = scaled(overlap, 1 / of_j)
    for c in range(rows.shape[1]):
        rest += abs2(rows[i, c] - factor * rows[j, c])
    return factor if rest < _ROUNDING**2 * of_i else 0j
