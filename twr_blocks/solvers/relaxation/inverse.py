"""The inverse of P, and R = W^H P^-1 W for all atoms, from the factors of :mod:`.dual`.

With many relays or antennas, P is a diagonal Lambda plus V V^H for a few atoms. Then the Woodbury
identity gives P^-1 = Lambda^-1 - B^H B, where B = K^-1 V^H Lambda^-1 and K K^H = I + V^H Lambda^-1
V. That costs the square of d, in place of its cube.
"""

import math
from typing import NamedTuple

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf, shared, shared_leaf
from ..kernels.linalg import (
    assign,
    blank,
    gram,
    identity,
    scaled,
    set_adjoint_product,
    set_product,
    solve_lower,
    solve_upper,
    whiten,
)
from ..problem import Problem, atom_of
from .dual import Factors, whitened_taps

_LOW_RANK = 2  # P counts as of low rank where d is over so many times the number of other atoms


class InverseWork(NamedTuple):
    """Room for P^-1, and for what leads to it. Q = J - d counts the atoms beside the identity."""

    inverse: Array  #: P^-1, [d, d]
    columns: Array  #: [d, Q]
    rows: Array  #: [Q, d]
    square: Array  #: [Q, Q]


@kernel
def blank_inverse_work(problem: Problem, columns: int) -> InverseWork:
    """Allocate the work arrays for ``columns`` = d, or empty ones for zero."""
    others = problem.atoms.shape[1] - columns if columns else 0
    return InverseWork(
        blank(columns, columns),
        blank(columns, others),
        blank(others, columns),
        blank(others, others),
    )


@leaf
def has_low_rank(problem: Problem) -> bool:
    """Return whether P is a diagonal plus a few atoms."""
    columns, atoms = problem.atoms.shape
    return not len(problem.grams) and columns > _LOW_RANK * (atoms - columns)


@shared_leaf
def _invert_by_woodbury(problem: Problem, alpha: Array, work: InverseWork) -> None:
    size, (inverse, v, b, k) = problem.size, work
    for other in range(len(k)):
        a = atom_of(problem, other)
        for c in range(len(v)):
            v[c, other] = scaled(problem.atoms[c, a], math.sqrt(alpha[a]))
            b[other, c] = scaled(v[c, other].conjugate(), 1 / alpha[size + c])
    set_product(k, b, v)
    for other in range(len(k)):
        k[other, other] += 1
    whiten(k, b)
    set_adjoint_product(inverse, b, b)
    for c in range(len(inverse)):
        for e in range(len(inverse)):
            inverse[c, e] = -inverse[c, e]
        inverse[c, c] += 1 / alpha[size + c]


@leaf
def write_r_of_low_rank(problem: Problem, factors: Factors, work: InverseWork, r: Array) -> None:
    """Write R [J, J] by blocks. Those of the other atoms come from P's Cholesky factor, as T does,
    since the Newton system cancels many of their digits against T's."""
    size, (inverse, solved, _, between) = problem.size, work
    _invert_by_woodbury(problem, factors.alpha, work)
    for c in range(len(inverse)):
        assign(r[size + c, size:], inverse[c])
    assign(solved, factors.others)
    solve_lower(factors.p, solved)
    set_adjoint_product(between, solved, solved)
    solve_upper(factors.p, solved)
    for other in range(len(between)):
        a = atom_of(problem, other)
        for another in range(len(between)):
            r[a, atom_of(problem, another)] = between[other, another]
        for c in range(len(solved)):
            r[size + c, a], r[a, size + c] = solved[c, other], solved[c, other].conjugate()


@shared
def dense_inverse(problem: Problem, factors: Factors) -> Array:
    """Return Z^-1 as a matrix [r d, r d] that multiplies a flattened X from the right."""
    columns = len(problem.atoms)
    if has_low_rank(problem):
        work = blank_inverse_work(problem, columns)
        _invert_by_woodbury(problem, factors.alpha, work)
        of_p = work.inverse
    else:
        of_p = identity(columns)
        solve_lower(factors.p, of_p)
        of_p = gram(of_p)
    out = gram(whitened_taps(problem, factors))
    for first in range(0, len(out), columns):
        for e in range(columns):
            for f in range(columns):
                out[first + e, first + f] += of_p[e, f]
    return out
