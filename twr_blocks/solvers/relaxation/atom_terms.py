"""The part of the Newton system that comes from P, where P is a weighted sum over the atoms."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import (
    abs2,
    add_gram,
    add_row,
    assign,
    blank,
    clear,
    dot,
    overlap,
    set_adjoint_product,
    set_product,
    solve_lower,
)
from ..problem import Problem
from .dual import Factors, owner
from .inverse import InverseWork, blank_inverse_work, has_low_rank, write_r_of_low_rank


class AtomWork(NamedTuple):
    """The work arrays of this module."""

    share: Array  #: [U + L, J]: mu_k weights[k, a]
    atoms: Array  #: L^-1 W, [d, J]
    r: Array  #: R for all atoms, [J, J]
    taps: Array  #: row (i, c) sums taps[c, s] root^H[s] over the taps of ratio i; [U r, S]
    taps_by_owner: Array  #: a view of ``taps``, [U, r S]
    white: Array  #: row (a, c) is one of atom a's rows, whitened; [J r, S]
    white_by_atom: Array  #: a view of ``white``, [J, r S]
    folded: Array  #: Omega o Phi^T, summed over each owner's taps; [U, U]
    half: Array  #: folded R, [U, J]
    psi: Array  #: Psi, [J, J]
    mixed: Array  #: share times the curvature between atoms, and a spare row; [U + L + 1, J]
    for_inverse: InverseWork


@kernel
def blank_atom_work(problem: Problem) -> AtomWork:
    """Allocate the work arrays."""
    size, (count, rows), (forms, atoms) = problem.size, problem.taps.shape, problem.weights.shape
    taps, white = blank(size * rows, count), blank(atoms * rows, count)
    return AtomWork(
        share=np.empty((forms, atoms)),
        atoms=blank(len(problem.atoms), atoms),
        r=blank(atoms, atoms),
        taps=taps,
        taps_by_owner=taps.reshape(size, -1),
        white=white,
        white_by_atom=white.reshape(atoms, -1),
        folded=blank(size, size),
        half=blank(size, atoms),
        psi=blank(atoms, atoms),
        mixed=np.empty((forms + 1, atoms)),
        for_inverse=blank_inverse_work(problem, len(problem.atoms) * has_low_rank(problem)),
    )


@leaf
def add_atom_slopes(
    problem: Problem, mu: Array, factors: Factors, back: Array, work: AtomWork, slopes: Array
) -> None:
    """Add sum_a share[k, a] (R e_a e_a^T R) o Phi, whitened by T, to each slope but the last.

    Atom a's term is the Gram matrix of the r rows R[a, owner(s)] taps[c, s], one for each c.
    """
    size, (count, rows), (forms, atoms) = problem.size, problem.taps.shape, problem.weights.shape
    share, taps, white = work.share, work.taps, work.white
    for k in range(forms):
        for a in range(atoms):
            share[k, a] = mu[k] * problem.weights[k, a]
    if has_low_rank(problem):
        write_r_of_low_rank(problem, factors, work.for_inverse, work.r)
    else:
        assign(work.atoms, problem.atoms)
        solve_lower(factors.p, work.atoms)
        set_adjoint_product(work.r, work.atoms, work.atoms)
    clear(taps)
    for s in range(count):
        for c in range(rows):
            add_row(taps, owner(s, size) * rows + c, factors.taps[c, s], back, s)
    set_adjoint_product(work.white_by_atom, work.r[:size], work.taps_by_owner)
    for k in range(forms - 1):
        first = 0
        for a in range(1, atoms + 1):  # adjacent atoms of equal weight go together
            if a == atoms or share[k, a] != share[k, first]:
                if share[k, first] != 0:
                    add_gram(
                        slopes, k * count, share[k, first], white, range(first * rows, a * rows)
                    )
                first = a


@leaf
def add_atom_terms(
    factors: Factors, omega: Array, work: AtomWork, gradient: Array, hessian: Array
) -> None:
    """Add r tr(P^-1 P_k) to the gradient, and share (r |R|^2 + 2 Re R o Psi*) share^T to the
    Hessian. Here Psi = R^H (Omega o Phi^T, summed over each owner's taps) R."""
    r, share, rows, size = work.r, work.share, len(factors.taps), len(factors.r)
    folded, half, psi, mixed = work.folded, work.half, work.psi, work.mixed
    clear(folded)
    for s in range(len(omega)):
        for first in range(0, len(omega), size):
            for j in range(size):
                folded[owner(s, size), j] += omega[s, first + j] * factors.phi[first + j, s]
    set_product(half, folded, r[:size])
    set_adjoint_product(psi, r[:size], half)
    clear(mixed)
    bend = mixed[len(share)]
    for a in range(len(r)):
        for b in range(len(r)):
            bend[b] = rows * abs2(r[a, b]) + 2 * overlap(r[a, b], psi[a, b])
        for k in range(len(share)):
            weight = share[k, a]
            if weight != 0:
                gradient[k] += rows * weight * r[a, a].real
                for b in range(len(r)):
                    mixed[k, b] += weight * bend[b]
    for k in range(len(share)):
        for m in range(k + 1):
            hessian[k, m] += dot(mixed[k], share[m])
