"""The dual matrix of the relaxation: its factors, its derivatives and what it proves.

For multipliers mu = (kappa, nu) >= 0 and gains g_i >= 0 (t over the target of ratio i),

    Z = sum_m nu_m E_m + sum_i kappa_i (N_i - g_i S_i) = P (x) I_r - sum_s delta_s v_s v_s^H,

where P = sum_a alpha_a w_a w_a^H and v_s is the vector of tap s. By the Woodbury identity Z is
positive definite exactly when P and T = I - R o Phi are, and log det Z = r log det P + log det T.
Here R = W^H P^-1 W and Phi holds the inner products of the sqrt(delta_s) f_s. So only matrices
of sizes d and 2U are factorised, never one of size r d.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .compiler import kernel, leaf, whole
from .linalg import (
    abs2,
    add_gram,
    adjoint,
    adjoint_product,
    dominant,
    dot,
    gram,
    identity,
    matrix,
    mix,
    product,
    scaled,
    vector,
    whiten,
)
from .problem import Problem, atom_weights
from .simd import WIDTH


class Factors(NamedTuple):
    """Z at one point. Only ``logdet`` has a meaning if that is NaN."""

    logdet: float  #: NaN unless Z is positive definite
    r: Array  #: R, [J, J]
    taps: Array  #: the conjugates of sqrt(delta_s) f_s as columns, [r, S]
    phi: Array  #: Phi, [S, S]
    root: Array  #: T^-1 = root^H root, [S, S]


@kernel
def factorise(problem: Problem, multipliers: Array, gains: Array) -> Factors:
    """The factors of Z."""
    size, (count, rows) = problem.size, problem.taps.shape
    (columns, atoms), alpha = problem.atoms.shape, atom_weights(problem, multipliers)
    white, weighted = problem.atoms.copy(), np.empty((atoms, columns), np.complex128)
    for c in range(columns):
        for a in range(atoms):
            weighted[a, c] = scaled(white[c, a].conjugate(), alpha[a])
    logdet = rows * whiten(product(white, weighted), white)
    r = gram(white)

    taps = np.empty((rows, count), np.complex128)
    for s in range(count):
        delta = multipliers[s] * (1 + gains[s]) if s < size else multipliers[s - size]
        for c in range(rows):
            taps[c, s] = scaled(problem.taps[s, c].conjugate(), math.sqrt(delta))
    phi, t, root = gram(taps), np.empty((count, count), np.complex128), identity(count)
    for s in range(count):
        row = _owner(s, size) * atoms
        for p in range(s - s % WIDTH, count):
            t.flat[s * count + p] = -r.flat[row + _owner(p, size)] * phi.flat[s * count + p]
        t[s, s] += 1
    return Factors(logdet + whiten(t, root), r, taps, phi, root)


@kernel
def _owner(tap: int, size: int) -> int:
    return tap if tap < size else tap - size


@kernel
def derivatives(
    problem: Problem, multipliers: Array, gains: Array, factors: Factors
) -> tuple[Array, Array]:
    """Gradient and negated Hessian of log det Z in the relative changes of (mu, t).

    With Omega = T^-1, the derivative M_k of T, and the derivative e_k of log delta:

        gradient_k = r tr(P^-1 P_k) + tr(Omega M_k) + sum(e_k)
        hessian_kl = tr(Omega M_k Omega M_l) + sum((1 - 2 diag Omega) e_k e_l) + atom terms.

    Each M_k is summed and whitened by T before two of them are multiplied. Both steps cancel
    many digits at high SNR, and any other order would square the rounding error.
    """
    size, (count, rows), forms = problem.size, problem.taps.shape, len(multipliers)
    r, omega = factors.r, gram(factors.root)
    share = np.empty(problem.weights.shape)
    for k in range(forms):
        for a in range(len(r)):
            share[k, a] = multipliers[k] * problem.weights[k, a]

    slopes = _slopes(size, share, gains, factors)
    flat = slopes.reshape(forms + 1, count * count).view(np.float64)
    gradient, hessian = vector(forms + 1), np.empty((forms + 1, forms + 1), np.complex128)
    for k in range(forms + 1):
        for s in range(count):
            gradient[k] += slopes[k * count + s, s].real
    _row_products(hessian, flat)

    atoms = _atom_curvature(size, rows, share, factors, omega)
    for k in range(forms):
        for a in range(len(r)):
            gradient[k] += rows * share[k, a] * r[a, a].real
        for m in range(forms):
            hessian[k, m] += atoms[k, m]
    for s in range(count):
        i, bend = _owner(s, size), 1 - 2 * omega[s, s].real
        gradient[i] += 1
        hessian[i, i] += bend
        if s < size:
            e = gains[i] / (1 + gains[i])
            gradient[forms] += e
            hessian[i, forms] += bend * e
            hessian[forms, i] += bend * e
            hessian[forms, forms] += bend * e * e
    return gradient, hessian


@leaf
def _row_products(out: Array, rows: Array) -> None:
    for k in range(len(rows)):
        for m in range(k + 1):
            out[k, m] = out[m, k] = dot(rows[k], rows[m])


@kernel
def _slopes(size: int, share: Array, gains: Array, factors: Factors) -> Array:
    """root M_k root^H for each multiplier and for t, stacked, where

    M_k = sum_a share[k, a] (R e_a e_a^T R) o Phi - diag(e_k).

    Atom a's term is the Gram matrix of r rows, R[a, owner(s)] taps[c, s] for each c.
    """
    (rows, count), forms, back = factors.taps.shape, len(share), adjoint(factors.root)
    spread = matrix(size * rows, count)
    for s in range(count):
        for c in range(rows):
            spread[_owner(s, size) * rows + c, s] = factors.taps[c, s]
    white = adjoint_product(factors.r[:size], product(spread, back).reshape(size, rows * count))
    white = white.reshape(len(white) * rows, count)
    slopes = matrix((forms + 1) * count, count)
    for k in range(forms):
        first = 0
        for a in range(1, share.shape[1] + 1):  # adjacent atoms of equal weight go together
            if a == share.shape[1] or share[k, a] != share[k, first]:
                if share[k, first] != 0:
                    add_gram(slopes, k * count, share[k, first], white, first * rows, a * rows)
                first = a
    for s in range(count):
        add_gram(slopes, _owner(s, size) * count, -1.0, back, s, s + 1)
    for i in range(size):
        add_gram(slopes, forms * count, -gains[i] / (1 + gains[i]), back, i, i + 1)
    return slopes


@kernel
def _atom_curvature(size: int, rows: int, share: Array, factors: Factors, omega: Array) -> Array:
    """The Hessian's terms from second derivatives of P^-1: share (r |R|^2 + 2 R o Psi) share^T."""
    r = factors.r
    folded = matrix(size, size)
    for s in range(len(omega)):
        for p in range(len(omega)):
            folded[_owner(s, size), _owner(p, size)] += omega[s, p] * factors.phi[p, s]
    psi = adjoint_product(r[:size], product(folded, r[:size]))
    for a in range(len(r)):
        for b in range(len(r)):
            overlap = r[a, b].real * psi[a, b].real + r[a, b].imag * psi[a, b].imag
            psi[a, b] = rows * abs2(r[a, b]) + 2 * overlap
    return mix(share, adjoint(mix(share, psi)))


@kernel
def _whitened_taps(problem: Problem, factors: Factors) -> Array:
    """[S, r d]: root times P^-1 applied to each sqrt(delta_s) v_s, flattened."""
    size, (count, rows), columns = problem.size, problem.taps.shape, len(problem.atoms)
    solved = matrix(count, rows * columns)
    for s in range(count):
        inverse = factors.r[_owner(s, size)]
        for c in range(rows):
            for e in range(columns):
                solved[s, c * columns + e] = factors.taps[c, s].conjugate() * inverse[size + e]
    return product(factors.root, solved)


@kernel
def responses(problem: Problem, multipliers: Array, gains: Array, factors: Factors) -> Array:
    """[U, r d]: Z^-1 applied to each signal's vector; zero where kappa is."""
    out = product(adjoint(factors.root)[: problem.size], _whitened_taps(problem, factors))
    for i in range(problem.size):
        delta = multipliers[i] * (1 + gains[i])
        for n in range(out.shape[1]):
            out[i, n] = scaled(out[i, n], 1 / math.sqrt(delta) if delta > 0 else 0.0)
    return out


@kernel
def dense_inverse(problem: Problem, factors: Factors) -> Array:
    """[r d, r d]: Z^-1, to multiply a flattened X from the right."""
    size, columns = problem.size, len(problem.atoms)
    out = gram(_whitened_taps(problem, factors))
    for first in range(0, len(out), columns):
        for e in range(columns):
            for f in range(columns):
                out[first + e, first + f] += factors.r[size + e, size + f]
    return out


@kernel
def coupling(problem: Problem, factors: Factors) -> Array:
    """[U, U]: sqrt(delta_i delta_j) v_i^H Z^-1 v_j over the signals.

    That is T^-1 - I, computed as (I - T) T^-1 so that small entries keep their digits.
    """
    size, count = problem.size, len(factors.phi)
    near = matrix(size, count)
    for i in range(size):
        for s in range(count):
            near[i, s] = factors.r[i, _owner(s, size)] * factors.phi[i, s]
    wide = product(near, gram(factors.root))
    out = matrix(size, size)
    for i in range(size):
        for j in range(size):
            out[j, i] = wide[i, j]
    return out


@kernel
def certificate(problem: Problem, multipliers: Array) -> Array:
    """G such that no X reaches the ratios z if diag(z) - G is positive definite where kappa > 0.

    G = K^1/2 V^H D^-1 V K^1/2, with D = Z at zero gains and the kappa and nu scaled to equal
    sums. Any non-negative multipliers give a valid G. Its corner is NaN if D is singular.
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
    factors = factorise(problem, balanced, vector(size))
    g = coupling(problem, factors)
    if math.isnan(factors.logdet):
        g[0, 0] = math.nan
    return g


@kernel
def proven_bound(g: Array, targets: Array) -> float:
    """The limit on the least ratio / target that a certificate proves; infinite if none."""
    relative = matrix(len(g), len(g))
    for i in range(len(g)):
        for j in range(len(g)):
            weight = math.sqrt(targets[i]) * math.sqrt(targets[j])
            relative[i, j] = scaled(g[i, j], 1 / weight if weight > 0 else 0.0)
    value, _ = dominant(relative, whole(26))
    return value if value > 0 else math.inf
