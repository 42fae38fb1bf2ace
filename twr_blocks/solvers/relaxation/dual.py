"""The dual matrix of the relaxation: its factors, its inverse, and what it proves.

For multipliers mu = (kappa, nu) >= 0 and gains g_i >= 0 (t over the target of ratio i),

    Z = sum_m nu_m E_m + sum_i kappa_i (N_i - g_i S_i) = P (x) I_r - sum_s delta_s v_s v_s^H,

where P = sum_a alpha_a w_a w_a^H and v_s is the vector of tap s. By the Woodbury identity Z is
positive definite exactly when P and T = I - R o Phi are, and log det Z = r log det P + log det T.
Here R = W^H P^-1 W and Phi holds the inner products of the sqrt(delta_s) f_s. So only matrices
of sizes d and S are factorised, never one of size r d.

In a dense problem, P also holds sum_i kappa_i G_i. Its barrier is log det T alone, since the
derivatives of log det P would cost more than all the rest, and P is definite wherever mu > 0.

With many relays or antennas, P is a diagonal Lambda plus V V^H for a few atoms. Then the Woodbury
identity gives P^-1 = Lambda^-1 - B^H B, where B = K^-1 V^H Lambda^-1 and K K^H = I + V^H Lambda^-1
V. That costs the square of d, in place of its cube.
"""

import math
from typing import NamedTuple

from ...common import Array
from ..kernels import linalg
from ..kernels.arrays import assign, blank, clear, matrix, normalise, scaled, vector
from ..kernels.compiler import kernel, leaf, shared, shared_leaf, whole
from ..kernels.simd import WIDTH, add_scaled, load, store, times, zero
from ..problem import Problem, atom_of, write_atom_weights

_SQUARINGS = 26  # so many squarings make the bound on an eigenvalue err by less than 1e-7
_LOW_RANK = 2  # P counts as of low rank where d is over so many times the number of other atoms


class Factors(NamedTuple):
    """The factors of Z at one point. :func:`factorise` overwrites them, since Newton's method would
    otherwise spend a quarter of its time on making arrays."""

    alpha: Array  #: [J]
    others: Array  #: the atoms beside the identity, as columns; [d, J - d]
    weighted: Array  #: their conjugates times alpha, as rows; [J - d, d]
    p: Array  #: L^H in the upper triangle, where P = L L^H; [d, d]
    white: Array  #: L^-1 times the ratios' own atoms, [d, U]
    r: Array  #: R for those atoms, [U, U]
    taps: Array  #: the conjugates of sqrt(delta_s) f_s as columns, [r, S]
    phi: Array  #: Phi, [S, S]
    t: Array  #: room for T, [S, S]
    root: Array  #: T^-1 = root^H root, [S, S]


@shared
def blank_factors(problem: Problem) -> Factors:
    """Allocate room for the factors of Z."""
    size, (columns, atoms), (count, rows) = problem.size, problem.atoms.shape, problem.taps.shape
    return Factors(
        alpha=vector(atoms),
        others=blank(columns, atoms - columns),
        weighted=blank(atoms - columns, columns),
        p=blank(columns, columns),
        white=blank(columns, size),
        r=blank(size, size),
        taps=blank(rows, count),
        phi=blank(count, count),
        t=blank(count, count),
        root=blank(count, count),
    )


@leaf
def _write_p(problem: Problem, multipliers: Array, out: Factors) -> None:
    """Write the upper triangle of P."""
    size, columns, alpha, p = problem.size, len(problem.atoms), out.alpha, out.p
    write_atom_weights(problem, multipliers, alpha)
    for other in range(len(out.weighted)):
        a = atom_of(problem, other)
        for c in range(columns):
            out.others[c, other] = problem.atoms[c, a]
            out.weighted[other, c] = scaled(problem.atoms[c, a].conjugate(), alpha[a])
    linalg.set_product(p, out.others, out.weighted)
    for c in range(columns):
        p[c, c] += alpha[size + c]
    for c in range(columns if len(problem.grams) else 0):
        for e in range(c - c % WIDTH, columns, WIDTH):
            total = load(p, c, e)
            for k in range(size):
                total = add_scaled(total, multipliers[k], load(problem.grams[k], c, e))
            store(p, c, e, total)


@shared_leaf
def factorise(problem: Problem, multipliers: Array, gains: Array, out: Factors) -> float:
    """Write the factors of Z, and return log det Z, or log det T if the problem is dense. That is
    NaN unless Z is positive definite."""
    size, (count, rows) = problem.size, problem.taps.shape
    p, white, r, taps, phi, t, root = out[3:]

    # P, its Cholesky factor, and R
    _write_p(problem, multipliers, out)
    for c in range(len(p)):
        for i in range(size):
            white[c, i] = problem.atoms[c, i]
    logdet = (0 if len(problem.grams) else rows) * linalg.whiten(p, white)
    linalg.set_adjoint_product(r, white, white)

    # Phi. A signal counts once to take it out of its form, and g_i times as the numerator.
    for s in range(count):
        delta = multipliers[s] * (1 + gains[s]) if s < size else multipliers[owner(s, size)]
        length = math.sqrt(delta)
        for c in range(rows):
            taps[c, s] = scaled(problem.taps[s, c].conjugate(), length)
    linalg.set_adjoint_product(phi, taps, taps)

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
    return logdet + linalg.whiten(t, root)


@leaf
def owner(tap: int, size: int) -> int:
    """Return the ratio that a tap belongs to."""
    while tap >= size:  # quicker than a division
        tap -= size
    return tap


@kernel
def whitened_taps(problem: Problem, factors: Factors) -> Array:
    """Return [S, r d]: ``root`` times the flattened vectors P^-1 sqrt(delta_s) v_s."""
    size, (count, rows), columns = problem.size, problem.taps.shape, len(problem.atoms)
    solved, atoms = blank(count, rows * columns), factors.white.copy()
    linalg.solve_upper(factors.p, atoms)
    for s in range(count):
        i = owner(s, size)
        for c in range(rows):
            for e in range(columns):
                solved[s, c * columns + e] = (factors.taps[c, s] * atoms[e, i]).conjugate()
    return linalg.product(factors.root, solved)


@shared
def responses(problem: Problem, multipliers: Array, gains: Array, factors: Factors) -> Array:
    """Return Z^-1 times each signal's vector, [U, r d]. A row is zero where its kappa is."""
    signal_rows = linalg.adjoint(factors.root)[: problem.size]
    out = linalg.product(signal_rows, whitened_taps(problem, factors))
    for i in range(problem.size):
        delta = multipliers[i] * (1 + gains[i])
        linalg.rescale(out[i : i + 1], 1 / math.sqrt(delta) if delta > 0 else 0.0)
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
    return linalg.product(near, linalg.gram(factors.root))[:, :size].T.copy()


@shared
def certificate(problem: Problem, multipliers: Array, room: Factors) -> Array:
    """Return G such that no X reaches ratios z with diag(z) - G positive definite on kappa > 0.

    G = K^1/2 V^H D^-1 V K^1/2, with K = diag(kappa), the signals' vectors in V, and D = Z at zero
    gains, once kappa and nu each sum to 1. Any non-negative multipliers give a valid G.
    G[0, 0] is NaN if D is singular. ``room`` is overwritten.
    """
    size, balanced = problem.size, multipliers.copy()
    normalise(balanced[:size])
    normalise(balanced[size:])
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
    value, _ = linalg.dominant(relative, whole(_SQUARINGS))
    return value if value > 0 else math.inf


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
    linalg.set_product(k, b, v)
    for other in range(len(k)):
        k[other, other] += 1
    linalg.whiten(k, b)
    linalg.set_adjoint_product(inverse, b, b)
    linalg.rescale(inverse, -1.0)
    for c in range(len(inverse)):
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
    linalg.solve_lower(factors.p, solved)
    linalg.set_adjoint_product(between, solved, solved)
    linalg.solve_upper(factors.p, solved)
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
        p_inverse = work.inverse
    else:
        p_inverse = linalg.identity(columns)
        linalg.solve_lower(factors.p, p_inverse)
        p_inverse = linalg.gram(p_inverse)
    out = linalg.gram(whitened_taps(problem, factors))
    for first in range(0, len(out), columns):
        for e in range(columns):
            for f in range(columns):
                out[first + e, first + f] += p_inverse[e, f]
    return out


@shared
def own_bounds(problem: Problem, targets: Array) -> Array:
    """Return a proven bound, a generalised eigenvalue, on each ratio with a target, taken alone."""
    size, limits, room = problem.size, vector(problem.size), blank_factors(problem)
    for i in range(size):
        if targets[i] > 0:
            multipliers = vector(len(problem.weights))
            multipliers[i] = multipliers[size:] = 1.0
            limits[i] = certificate(problem, multipliers, room)[i, i].real
    return limits
