"""The gradient and the Hessian of log det Z, from the factors of :mod:`.dual`.

Both are taken in the relative changes of (mu, t). With Omega = T^-1, the derivative M_k of T,
and the derivative e_k of log delta, the gradient and the negated Hessian are

    g_k  = tr(Omega M_k) + sum(e_k) + terms of P
    H_kl = tr(Omega M_k Omega M_l) + sum((1 - 2 diag Omega) e_k e_l) + terms of P.

The terms of P come from :mod:`.atom_terms`, or from :mod:`.dense_terms` for a dense problem.

Each M_k is summed and whitened by T before two of them are multiplied. Both steps cancel many
digits at high SNR, and any other order would square the rounding error.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import leaf, shared, shared_leaf
from ..kernels.linalg import add_gram, add_row, blank, clear, dot, set_adjoint_product, vector
from ..problem import Problem
from .atom_terms import AtomWork, add_atom_slopes, add_atom_terms, blank_atom_work
from .dense_terms import DenseWork, add_dense_terms, blank_dense_work, write_dense_slopes
from .dual import Factors, owner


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
    for_atoms: AtomWork
    for_dense: DenseWork


@shared
def blank_newton(problem: Problem) -> Newton:
    """Allocate room for a problem's Newton system."""
    count, forms = len(problem.taps), len(problem.weights)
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
        for_atoms=blank_atom_work(problem),
        for_dense=blank_dense_work(problem),
    )


@shared_leaf
def differentiate(problem: Problem, mu: Array, gains: Array, factors: Factors, out: Newton) -> None:
    """Write the gradient and the negated Hessian of what ``factorise`` returns to ``out``."""
    size, count, last = problem.size, len(problem.taps), len(mu)  # ``last`` is the index of t
    gradient, hessian, omega = out.gradient, out.hessian, out.omega

    # tr(Omega M_k) and tr(Omega M_k Omega M_l)
    _slopes(problem, mu, gains, factors, out)
    clear(gradient)
    for k in range(last + 1):
        for s in range(count):
            gradient[k] += out.slopes[k * count + s, s].real
        for m in range(k + 1):
            hessian[k, m] = dot(out.flat_slopes[k], out.flat_slopes[m])

    # The terms of P
    set_adjoint_product(omega, factors.root, factors.root)
    if len(problem.grams):
        add_dense_terms(out.for_dense, hessian)
    else:
        add_atom_terms(factors, omega, out.for_atoms, gradient, hessian)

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
def _slopes(problem: Problem, mu: Array, gains: Array, factors: Factors, out: Newton) -> None:
    """Write each M_k, whitened by T. It is a term of P_k, less diag(e_k)."""
    size, count, last, slopes, back = problem.size, len(problem.taps), len(mu), out.slopes, out.back
    for s in range(count):
        for p in range(count):
            back[s, p] = factors.root[p, s].conjugate()
    clear(slopes)
    if len(problem.grams):
        write_dense_slopes(problem, mu, factors, back, out.for_dense, slopes)
    else:
        add_atom_slopes(problem, mu, factors, back, out.for_atoms, slopes)
    for i in range(size):
        add_gram(slopes, i * count, -1.0, back, range(i, count, size))
        add_gram(slopes, last * count, -gains[i] / (1 + gains[i]), back, range(i, i + 1))
    # Scaling all multipliers scales Z, so their M_k sum to -T. That gives the atoms' last one.
    for s in range(0 if len(problem.grams) else count):
        slopes[(last - 1) * count + s, s] = -1
        for k in range(last - 1):
            add_row(slopes, (last - 1) * count + s, -1 + 0j, slopes, k * count + s)
