"""The gradient and the Hessian of log det Z, from the factors of :mod:`.dual`.

Both are taken in the relative changes of (mu, t). With Omega = T^-1, the derivative M_k of T,
and the derivative e_k of log delta, the gradient and the negated Hessian are

    g_k  = r tr(P^-1 P_k) + tr(Omega M_k) + sum(e_k)
    H_kl = tr(Omega M_k Omega M_l) + sum((1 - 2 diag Omega) e_k e_l) + terms of the atoms.

Each M_k is summed and whitened by T before two of them are multiplied. Both steps cancel many
digits at high SNR, and any other order would square the rounding error.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import (
    abs2,
    add_gram,
    add_row,
    blank,
    clear,
    dot,
    set_adjoint_product,
    set_product,
    vector,
)
from ..problem import Problem
from .dual import Factors, owner


class _SlopeWork(NamedTuple):
    """The work arrays of :func:`_slopes`."""

    back: Array  #: root^H, [S, S]
    taps: Array  #: row (i, c) sums taps[c, s] back[s] over the taps of ratio i; [U r, S]
    taps_by_owner: Array  #: a view of ``taps``, [U, r S]
    white: Array  #: row (a, c) is one of atom a's rows, whitened; [J r, S]
    white_by_atom: Array  #: a view of ``white``, [J, r S]


class _AtomWork(NamedTuple):
    """The work arrays of :func:`_add_atom_terms`."""

    folded: Array  #: Omega o Phi^T, summed over each owner's taps; [U, U]
    half: Array  #: folded R, [U, J]
    psi: Array  #: Psi, [J, J]
    mixed: Array  #: share times the curvature between atoms, and a spare row; [U + L + 1, J]


class Newton(NamedTuple):
    """The Newton system, and room for what leads to it. Every step overwrites it."""

    gradient: Array  #: [U + L + 1]
    hessian: Array  #: [U + L + 1, U + L + 1], in the lower triangle
    sides: Array  #: [4, U + L + 1], for the caller's right-hand sides
    trial: Array  #: [U + L], for the caller's line search
    share: Array  #: [U + L, J]: mu_k weights[k, a]
    slopes: Array  #: root M_k root^H, stacked
    flat_slopes: Array  #: a view of ``slopes``, with one real row for each k
    omega: Array  #: Omega, [S, S]
    for_slopes: _SlopeWork
    for_atoms: _AtomWork


@kernel
def blank_newton(problem: Problem) -> Newton:
    """Allocate room for a problem's Newton system."""
    size, (count, rows), (forms, atoms) = problem.size, problem.taps.shape, problem.weights.shape
    slopes = blank((forms + 1) * count, count)
    taps, white = blank(size * rows, count), blank(atoms * rows, count)
    return Newton(
        gradient=vector(forms + 1),
        hessian=np.empty((forms + 1, forms + 1)),
        sides=np.empty((4, forms + 1)),
        trial=vector(forms),
        share=np.empty((forms, atoms)),
        slopes=slopes,
        flat_slopes=slopes.reshape(forms + 1, count * count).view(np.float64),
        omega=blank(count, count),
        for_slopes=_SlopeWork(
            back=blank(count, count),
            taps=taps,
            taps_by_owner=taps.reshape(size, -1),
            white=white,
            white_by_atom=white.reshape(atoms, -1),
        ),
        for_atoms=_AtomWork(
            folded=blank(size, size),
            half=blank(size, atoms),
            psi=blank(atoms, atoms),
            mixed=np.empty((forms + 1, atoms)),
        ),
    )


@leaf
def differentiate(problem: Problem, mu: Array, gains: Array, factors: Factors, out: Newton) -> None:
    """Write the gradient and the negated Hessian of log det Z to ``out``."""
    size, (count, rows), last = problem.size, problem.taps.shape, len(mu)
    gradient, hessian, share, omega = out.gradient, out.hessian, out.share, out.omega

    # r tr(P^-1 P_k). The index ``last`` is that of t.
    for k in range(last):
        gradient[k] = 0.0
        for a in range(share.shape[1]):
            share[k, a] = mu[k] * problem.weights[k, a]
            gradient[k] += rows * share[k, a] * factors.r[a, a].real
    gradient[last] = 0.0

    # tr(Omega M_k) and tr(Omega M_k Omega M_l)
    _slopes(size, gains, factors, out)
    for k in range(last + 1):
        for s in range(count):
            gradient[k] += out.slopes[k * count + s, s].real
        for m in range(k + 1):
            hessian[k, m] = dot(out.flat_slopes[k], out.flat_slopes[m])
    set_adjoint_product(omega, factors.root, factors.root)
    _add_atom_terms(size, factors, out)

    # The terms in e: 1 for the multiplier of a tap's owner, and g / (1 + g) for t on a signal.
    for s in range(count):
        i, bend = owner(s, size), 1 - 2 * omega[s, s].real
        gradient[i] += 1
        hessian[i, i] += bend
        if s < size:
            e = gains[i] / (1 + gains[i])
            gradient[last] += e
            hessian[last, i] += bend * e
            hessian[last, last] += bend * e * e


@leaf
def _slopes(size: int, gains: Array, factors: Factors, out: Newton) -> None:
    """Write each M_k = sum_a share[k, a] (R e_a e_a^T R) o Phi - diag(e_k), whitened by T.

    Atom a's term is the Gram matrix of the r rows R[a, owner(s)] taps[c, s], one for each c.
    """
    (rows, count), (last, atoms) = factors.taps.shape, out.share.shape
    share, slopes, work = out.share, out.slopes, out.for_slopes
    back, taps, white = work.back, work.taps, work.white
    clear(taps)
    for s in range(count):
        for p in range(count):
            back[s, p] = factors.root[p, s].conjugate()
    for s in range(count):
        for c in range(rows):
            add_row(taps, owner(s, size) * rows + c, factors.taps[c, s], back, s)
    set_adjoint_product(work.white_by_atom, factors.r[:size], work.taps_by_owner)
    clear(slopes)
    for k in range(last - 1):
        first = 0
        for a in range(1, atoms + 1):  # adjacent atoms of equal weight go together
            if a == atoms or share[k, a] != share[k, first]:
                if share[k, first] != 0:
                    add_gram(
                        slopes, k * count, share[k, first], white, range(first * rows, a * rows)
                    )
                first = a
    for i in range(size):
        add_gram(slopes, i * count, -1.0, back, range(i, count, size))
        add_gram(slopes, last * count, -gains[i] / (1 + gains[i]), back, range(i, i + 1))
    # Scaling all multipliers scales Z, so their M_k sum to -T. That gives the last one.
    for s in range(count):
        slopes[(last - 1) * count + s, s] = -1
        for k in range(last - 1):
            add_row(slopes, (last - 1) * count + s, -1 + 0j, slopes, k * count + s)


@leaf
def _add_atom_terms(size: int, factors: Factors, out: Newton) -> None:
    """Add the terms from second derivatives of P^-1, share (r |R|^2 + 2 Re R o Psi*) share^T, to
    the Hessian. Here Psi = R^H (Omega o Phi^T, summed over each owner's taps) R."""
    r, share, rows = factors.r, out.share, len(factors.taps)
    omega, work = out.omega, out.for_atoms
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
            overlap = r[a, b].real * psi[a, b].real + r[a, b].imag * psi[a, b].imag
            bend[b] = rows * abs2(r[a, b]) + 2 * overlap
        for k in range(len(share)):
            weight = share[k, a]
            if weight != 0:
                for b in range(len(r)):
                    mixed[k, b] += weight * bend[b]
    for k in range(len(share)):
        for m in range(k + 1):
            out.hessian[k, m] += dot(mixed[k], share[m])
