"""The gradient and the Hessian of log det Z, from the factors of :mod:`.dual`.

Both are taken in the relative changes of (mu, t). With Omega = T^-1, the derivative M_k of T,
and the derivative e_k of log delta, the gradient and the negated Hessian are

    g_k  = tr(Omega M_k) + sum(e_k) + terms of P
    H_kl = tr(Omega M_k Omega M_l) + sum((1 - 2 diag Omega) e_k e_l) + terms of P.

Each M_k is summed and whitened by T before two of them are multiplied. Both steps cancel many
digits at high SNR, and any other order would square the rounding error.

The terms of P are sums over the atoms, unless the problem is dense. Then, with the signals' vectors
in V and Y = P^-1 V diag(delta)^1/2 root^H, form k adds Y^H P_k Y to its slope, and
2 Re tr(Y^H P_k P^-1 P_l Y) to the Hessian. Y has only U columns, so each form costs d^2 U.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels import linalg
from ..kernels.arrays import abs2, assign, blank, clear, dot, matrix, overlap, scaled, vector
from ..kernels.compiler import kernel, leaf, shared, shared_leaf
from ..problem import Problem
from .dual import Factors, InverseWork, blank_inverse_work, has_low_rank, owner, write_r_of_low_rank


class Newton(NamedTuple):
    """The Newton system, and room for what leads to it. Every step overwrites it."""

    gradient: Array  #: [U + L + 1]
    hessian: Array  #: [U + L + 1, U + L + 1], in the lower triangle
    sides: Array  #: [4, U + L + 1], for the caller's right-hand sides
    trial: Array  #: [U + L], for the caller's line search
    slopes: Array  #: root M_k root^H, stacked
    flat_slopes: Array  #: a view of ``slopes``, with one real row for each k
    back: Array  #: root^H, [S, S]
    omega: Array  #: Omega, [S, S]

    # For the terms of P, where that is a weighted sum over the atoms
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


@shared
def blank_newton(problem: Problem) -> Newton:
    """Allocate room for a problem's Newton system."""
    size, (count, rows), (forms, atoms) = problem.size, problem.taps.shape, problem.weights.shape
    taps, white = blank(size * rows, count), blank(atoms * rows, count)
    slopes = blank((forms + 1) * count, count)
    return Newton(
        gradient=vector(forms + 1),
        hessian=np.empty((forms + 1, forms + 1)),
        sides=np.empty((4, forms + 1)),
        trial=vector(forms),
        slopes=slopes,
        flat_slopes=slopes.reshape(forms + 1, count * count).view(np.float64),
        back=blank(count, count),
        omega=blank(count, count),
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


@shared_leaf
def differentiate(problem: Problem, mu: Array, gains: Array, factors: Factors, out: Newton) -> None:
    """Write the gradient and the negated Hessian of what ``factorise`` returns to ``out``."""
    size, count, last = problem.size, len(problem.taps), len(mu)  # ``last`` is the index of t
    gradient, hessian, slopes, back = out.gradient, out.hessian, out.slopes, out.back
    for s in range(count):
        for p in range(count):
            back[s, p] = factors.root[p, s].conjugate()
    linalg.set_adjoint_product(out.omega, factors.root, factors.root)
    clear(slopes)
    clear(gradient)
    clear(hessian)

    # Each M_k, whitened by T. It is a term of P_k, less diag(e_k).
    is_dense = len(problem.grams) > 0
    if is_dense:
        _write_dense_terms(problem, mu, factors, back, slopes, hessian)
    else:
        _add_atom_slopes(problem, mu, factors, out)
    for i in range(size):
        linalg.add_gram(slopes, i * count, -1.0, back, range(i, count, size))
        linalg.add_gram(slopes, last * count, -gains[i] / (1 + gains[i]), back, range(i, i + 1))
    # Scaling all multipliers scales Z, so their M_k sum to -T. That gives the atoms' last one.
    for s in range(0 if is_dense else count):
        slopes[(last - 1) * count + s, s] = -1
        for k in range(last - 1):
            linalg.add_row(slopes, (last - 1) * count + s, -1 + 0j, slopes, k * count + s)

    # tr(Omega M_k), tr(Omega M_k Omega M_l), and the terms of P
    for k in range(last + 1):
        for s in range(count):
            gradient[k] += slopes[k * count + s, s].real
        for m in range(k + 1):
            hessian[k, m] += dot(out.flat_slopes[k], out.flat_slopes[m])
    if not is_dense:
        _add_atom_terms(factors, out)

    # The terms in e: 1 for the multiplier of a tap's owner, and g / (1 + g) for t on a signal.
    for s in range(count):
        i, bend = owner(s, size), 1 - 2 * out.omega[s, s].real
        gradient[i] += 1
        hessian[i, i] += bend
        if s < size:
            e = gains[i] / (1 + gains[i])
            gradient[last] += e
            hessian[last, i] += bend * e
            hessian[last, last] += bend * e * e


@leaf
def _add_atom_slopes(problem: Problem, mu: Array, factors: Factors, work: Newton) -> None:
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
        linalg.solve_lower(factors.p, work.atoms)
        linalg.set_adjoint_product(work.r, work.atoms, work.atoms)
    clear(taps)
    for s in range(count):
        for c in range(rows):
            linalg.add_row(taps, owner(s, size) * rows + c, factors.taps[c, s], work.back, s)
    linalg.set_adjoint_product(work.white_by_atom, work.r[:size], work.taps_by_owner)
    for k in range(forms - 1):
        first = 0
        for a in range(1, atoms + 1):  # adjacent atoms of equal weight go together
            if a == atoms or share[k, a] != share[k, first]:
                if share[k, first] != 0:
                    block = range(first * rows, a * rows)
                    linalg.add_gram(work.slopes, k * count, share[k, first], white, block)
                first = a


@leaf
def _add_atom_terms(factors: Factors, work: Newton) -> None:
    """Add r tr(P^-1 P_k) to the gradient, and share (r |R|^2 + 2 Re R o Psi*) share^T to the
    Hessian. Here Psi = R^H (Omega o Phi^T, summed over each owner's taps) R."""
    r, share, rows, size = work.r, work.share, len(factors.taps), len(factors.r)
    omega, folded, half, psi, mixed = work.omega, work.folded, work.half, work.psi, work.mixed
    clear(folded)
    for s in range(len(omega)):
        for first in range(0, len(omega), size):
            for j in range(size):
                folded[owner(s, size), j] += omega[s, first + j] * factors.phi[first + j, s]
    linalg.set_product(half, folded, r[:size])
    linalg.set_adjoint_product(psi, r[:size], half)
    clear(mixed)
    bend = mixed[len(share)]
    for a in range(len(r)):
        for b in range(len(r)):
            bend[b] = rows * abs2(r[a, b]) + 2 * overlap(r[a, b], psi[a, b])
        for k in range(len(share)):
            weight = share[k, a]
            if weight != 0:
                work.gradient[k] += rows * weight * r[a, a].real
                for b in range(len(r)):
                    mixed[k, b] += weight * bend[b]
    for k in range(len(share)):
        for m in range(k + 1):
            work.hessian[k, m] += dot(mixed[k], share[m])


@kernel
def _write_dense_terms(
    problem: Problem, mu: Array, factors: Factors, back: Array, slopes: Array, hessian: Array
) -> None:
    """Write Y^H P_k Y to each form's slope, and 2 Re tr(Y^H P_k P^-1 P_l Y) to the Hessian."""
    size, mixing = problem.size, matrix(problem.size, problem.size)
    for i in range(size):
        linalg.add_row(mixing, i, factors.taps[0, i], back, i)
    y = linalg.product(factors.white, mixing)
    linalg.solve_upper(factors.p, y)
    heard = linalg.adjoint_product(problem.atoms, y)
    pulled = np.empty((len(mu), len(y), size), np.complex128)  # each P_k Y, and then L^-1 P_k Y
    flat = pulled.reshape(len(mu), y.size).view(np.float64)
    for k in range(len(mu)):
        _apply_form(problem, k, y, heard, pulled[k])
        linalg.rescale(pulled[k], mu[k])
        linalg.set_adjoint_product(slopes[k * size : (k + 1) * size], y, pulled[k])
        linalg.solve_lower(factors.p, pulled[k])
        for m in range(k + 1):
            hessian[k, m] = 2 * dot(flat[k], flat[m])


@leaf
def _apply_form(problem: Problem, k: int, y: Array, heard: Array, out: Array) -> None:
    """Write (G_k + sum_a weights[k, a] w_a w_a^H) Y."""
    if k < problem.size:
        linalg.set_product(out, problem.grams[k], y)
    else:
        clear(out)
    for a in range(len(heard)):
        for c in range(len(out) if problem.weights[k, a] else 0):
            if problem.atoms[c, a] != 0:
                linalg.add_row(out, c, scaled(problem.atoms[c, a], problem.weights[k, a]), heard, a)
