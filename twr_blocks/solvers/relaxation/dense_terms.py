"""The part of the Newton system that comes from P, for a dense problem.

With the signals' vectors in V and Y = P^-1 V diag(delta)^1/2 root^H, form k adds Y^H P_k Y to its
slope, and 2 Re tr(Y^H P_k P^-1 P_l Y) to the Hessian. Y has only U columns, so nothing here costs
more than d^2 U for each form.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import (
    add_row,
    blank,
    clear,
    dot,
    scaled,
    set_adjoint_product,
    set_product,
    solve_lower,
    solve_upper,
)
from ..problem import Problem
from .dual import Factors


class DenseWork(NamedTuple):
    """The work arrays of this module. They are empty unless the problem is dense."""

    mixing: Array  #: diag(delta)^1/2 root^H, [U, U]
    y: Array  #: Y, [d, U]
    heard: Array  #: W^H Y, [J, U]
    pulled: Array  #: each P_k Y, and then L^-1 P_k Y, stacked; [(U + L) d, U]
    flat_pulled: Array  #: a view of ``pulled``, with one real row for each k


@kernel
def blank_dense_work(problem: Problem) -> DenseWork:
    """Allocate the work arrays."""
    size, (columns, atoms), forms = len(problem.grams), problem.atoms.shape, len(problem.weights)
    pulled = blank(forms * columns, size)
    return DenseWork(
        mixing=blank(size, size),
        y=blank(columns, size),
        heard=blank(atoms, size),
        pulled=pulled,
        flat_pulled=pulled.reshape(forms, columns * size).view(np.float64),
    )


@leaf
def write_dense_slopes(
    problem: Problem, mu: Array, factors: Factors, back: Array, work: DenseWork, slopes: Array
) -> None:
    """Write Y^H P_k Y to the slope of each multiplier."""
    size, columns, y = problem.size, len(problem.atoms), work.y
    clear(work.mixing)
    for i in range(size):
        add_row(work.mixing, i, factors.taps[0, i], back, i)
    set_product(y, factors.white, work.mixing)
    solve_upper(factors.p, y)
    set_adjoint_product(work.heard, problem.atoms, y)
    for k in range(len(mu)):
        pulled = work.pulled[k * columns : (k + 1) * columns]
        _apply_form(problem, k, y, work.heard, pulled)
        for n in range(pulled.size):
            pulled.flat[n] = scaled(pulled.flat[n], mu[k])
        set_adjoint_product(slopes[k * size : (k + 1) * size], y, pulled)
        solve_lower(factors.p, pulled)


@leaf
def _apply_form(problem: Problem, k: int, y: Array, heard: Array, out: Array) -> None:
    """Write (G_k + sum_a weights[k, a] w_a w_a^H) Y."""
    if k < problem.size:
        set_product(out, problem.grams[k], y)
    else:
        clear(out)
    for a in range(len(heard)):
        for c in range(len(out) if problem.weights[k, a] else 0):
            if problem.atoms[c, a] != 0:
                add_row(out, c, scaled(problem.atoms[c, a], problem.weights[k, a]), heard, a)


@leaf
def add_dense_terms(work: DenseWork, hessian: Array) -> None:
    """Add 2 Re tr(Y^H P_k P^-1 P_l Y) to the Hessian."""
    for k in range(len(work.flat_pulled)):
        for m in range(k + 1):
            hessian[k, m] += 2 * dot(work.flat_pulled[k], work.flat_pulled[m])
