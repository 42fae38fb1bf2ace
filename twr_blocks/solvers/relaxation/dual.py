"""The dual matrix of the relaxation: its factors, and what it proves.

For multipliers mu = (kappa, nu) >= 0 and gains g_i >= 0 (t over the target of ratio i),

    Z = sum_m nu_m E_m + sum_i kappa_i (N_i - g_i S_i) = P (x) I_r - sum_s delta_s v_s v_s^H,

where P = sum_a alpha_a w_a w_a^H and v_s is the vector of tap s. By the Woodbury identity Z is
positive definite exactly when P and T = I - R o Phi are, and log det Z = r log det P + log det T.
Here R = W^H P^-1 W and Phi holds the inner products of the sqrt(delta_s) f_s. So only matrices
of sizes d and S are factorised, never one of size r d.
"""

import math
from typing import NamedTuple

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf, shared, shared_leaf, whole
from ..kernels.linalg import (
    adjoint,
    blank,
    clear,
    dominant,
    gram,
    matrix,
    product,
    scaled,
    set_adjoint_product,
    set_product,
    vector,
    whiten,
)
from ..kernels.simd import WIDTH, add_scaled, load, store, times, zero
from ..problem import Problem

_SQUARINGS = 26  # so many squarings make the bound on an eigenvalue err by less than 1e-7


class _Work(NamedTuple):
    """The work arrays of :func:`factorise`."""

    white: Array  #: W, and then L^-1 W for P = L L^H; [d, J]
    weighted: Array  #: diag(alpha) W^H, [J, d]
    p: Array  #: P, [d, d]
    t: Array  #: T, [S, S]


class Factors(NamedTuple):
    """The factors of Z at one point. :func:`factorise` overwrites them, since Newton's method would
    otherwise spend a quarter of its time on making arrays."""

    r: Array  #: R, [J, J]
    taps: Array  #: the conjugates of sqrt(delta_s) f_s as columns, [r, S]
    phi: Array  #: Phi, [S, S]
    root: Array  #: T^-1 = root^H root, [S, S]
    work: _Work


@kernel
def blank_factors(problem: Problem) -> Factors:
    """Allocate room for the factors of Z."""
    (columns, atoms), (count, rows) = problem.atoms.shape, problem.taps.shape
    work = _Work(
        white=blank(columns, atoms),
        weighted=blank(atoms, columns),
        p=blank(columns, columns),
        t=blank(count, count),
    )
    return Factors(
        r=blank(atoms, atoms),
        taps=blank(rows, count),
        phi=blank(count, count),
        root=blank(count, count),
        work=work,
    )


@shared_leaf
def factorise(problem: Problem, multipliers: Array, gains: Array, out: Factors) -> float:
    """Write the factors of Z, and return log det Z: NaN unless Z is positive definite."""
    size, (count, rows), (columns, atoms) = problem.size, problem.taps.shape, problem.atoms.shape
    r, taps, phi, root = out.r, out.taps, out.phi, out.root
    white, weighted, p, t = out.work.white, out.work.weighted, out.work.p, out.work.t

    # P, its Cholesky factor, and R
    for a in range(atoms):
        alpha = 0.0
        for k in range(len(multipliers)):
            alpha += multipliers[k] * problem.weights[k, a]
        for c in range(columns):
            white[c, a] = problem.atoms[c, a]
            weighted[a, c] = scaled(white[c, a].conjugate(), alpha)
    set_product(p, white, weighted)
    logdet = rows * whiten(p, white)
    set_adjoint_product(r, white, white)

    # Phi. A signal counts once to take it out of its form, and g_i times as the numerator.
    for s in range(count):
        delta = multipliers[s] * (1 + gains[s]) if s < size else multipliers[owner(s, size)]
        length = math.sqrt(delta)
        for c in range(rows):
            taps[c, s] = scaled(problem.taps[s, c].conjugate(), length)
    set_adjoint_product(phi, taps, taps)

    # T, and the inverse of its Cholesky factor
    clear(root)
    for first in range(0, count, size):
        for s in range(count):
            for j in range(0, size, WIDTH):  # what runs past a block is overwritten by the next
                term = times(load(r, owner(s, size), j), load(phi, s, first + j))
                store(t, s, first + j, add_scaled(zero(), -1.0, term))
    for s in range(count):
        t[s, s] += 1
        root[s, s] = 1
    return logdet + whiten(t, root)


@leaf
def owner(tap: int, size: int) -> int:
    """Return the ratio that a tap belongs to."""
    while tap >= size:  # quicker than a division
        tap -= size
    return tap


@kernel
def _whitened_taps(problem: Problem, factors: Factors) -> Array:
    """Return [S, r d]: ``root`` times the flattened vectors P^-1 sqrt(delta_s) v_s."""
    size, (count, rows), columns = problem.size, problem.taps.shape, len(problem.atoms)
    solved = matrix(count, rows * columns)
    for s in range(count):
        inverse = factors.r[owner(s, size)]
        for c in range(rows):
            for e in range(columns):
                solved[s, c * columns + e] = factors.taps[c, s].conjugate() * inverse[size + e]
    return product(factors.root, solved)


@kernel
def responses(problem: Problem, multipliers: Array, gains: Array, factors: Factors) -> Array:
    """Return Z^-1 times each signal's vector, [U, r d]. A row is zero where its kappa is."""
    out = product(adjoint(factors.root)[: problem.size], _whitened_taps(problem, factors))
    for i in range(problem.size):
        delta = multipliers[i] * (1 + gains[i])
        for n in range(out.shape[1]):
            out[i, n] = scaled(out[i, n], 1 / math.sqrt(delta) if delta > 0 else 0.0)
    return out


@kernel
def dense_inverse(problem: Problem, factors: Factors) -> Array:
    """Return Z^-1 as a matrix [r d, r d] that multiplies a flattened X from the right."""
    size, columns = problem.size, len(problem.atoms)
    out = gram(_whitened_taps(problem, factors))
    for first in range(0, len(out), columns):
        for e in range(columns):
            for f in range(columns):
                out[first + e, first + f] += factors.r[size + e, size + f]
    return out


@kernel
def coupling(problem: Problem, factors: Factors) -> Array:
    """Return the matrix [U, U] of sqrt(delta_i delta_j) v_i^H Z^-1 v_j over the signals.

    That is T^-1 - I, computed as (I - T) T^-1 so that small entries keep their digits.
    """
    size, count = problem.size, len(factors.phi)
    near = matrix(size, count)
    for i in range(size):
        for s in range(count):
            near[i, s] = factors.r[i, owner(s, size)] * factors.phi[i, s]
    wide = product(near, gram(factors.root))
    out = matrix(size, size)
    for i in range(size):
        for j in range(size):
            out[j, i] = wide[i, j]
    return out


@shared
def certificate(problem: Problem, multipliers: Array, room: Factors) -> Array:
    """Return G such that no X reaches ratios z with diag(z) - G positive definite on kappa > 0.

    G = K^1/2 V^H D^-1 V K^1/2, with K = diag(kappa), the signals' vectors in V, and D = Z at zero
    gains, once kappa and nu each sum to 1. Any non-negative multipliers give a valid G.
    G[0, 0] is NaN if D is singular. ``room`` is overwritten.
    """
    size, kappa, nu = problem.size, 0.0, 0.0
    for k in range(len(multipliers)):
        if k < size:
            kappa += multipliers[k]
        else:
            nu += multipliers[k]
    balanced = vector(len(multipliers))
    for k in range(len(multipliers)):
        balanced[k] = multipliers[k] / (kappa if k < size else nu)
    logdet = factorise(problem, balanced, vector(size), room)
    g = coupling(problem, room)
    if math.isnan(logdet):
        g[0, 0] = math.nan
    return g


@kernel
def proven_bound(g: Array, targets: Array) -> float:
    """Return the bound that a certificate proves on the least ratio / target, or infinity."""
    relative = matrix(len(g), len(g))
    for i in range(len(g)):
        for j in range(len(g)):
            weight = math.sqrt(targets[i]) * math.sqrt(targets[j])
            relative[i, j] = scaled(g[i, j], 1 / weight if weight > 0 else 0.0)
    value, _ = dominant(relative, whole(_SQUARINGS))
    return value if value > 0 else math.inf
