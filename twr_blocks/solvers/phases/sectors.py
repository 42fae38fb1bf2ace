"""One box of phases, and the bound on it that any multipliers prove.

A box keeps signal i within half_i of the angle middle_i. Its part along that angle is then at least
cos(half_i) of its magnitude. So an X in the box that reaches the ratios l^2 target has

    along_i(X) >= l size_i(X),    along_i = Re(tap_i e^(-j middle_i)) / (cos(half_i) target_i^1/2),

where size_i^2 = form_i + sum_m nu_m power_m, for any nu that sums to 1. Take pulls p > 0, and
kappa > 0 that sums to 1. Let X0 solve D X0 = sum p_i a_i, where D = sum kappa_i N_i + sum nu_m E_m
and a_i is the vector of along_i. By the Cauchy-Schwarz inequality,

    l sum p_i size_i(X) <= sum p_i along_i(X) = Re X0^H D X <= sum kappa_i size_i(X0) size_i(X).

Hence l <= max_i kappa_i size_i(X0) / p_i. What rounding leaves of D X0 - sum p_i a_i is added.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf, whole
from ..kernels.linalg import abs2, add_row, dot, matrix, product, scaled, vector
from ..problem import Problem, Values, values_of
from ..relaxation.dual import Factors, factorise
from ..relaxation.inverse import dense_inverse


class Box(NamedTuple):
    """Sectors for the signals' phases, and the multipliers that are being tried on them."""

    middles: Array  #: [U]
    halves: Array  #: [U]: half of each sector's width, below pi / 2
    multipliers: Array  #: [2U + L]: p, kappa, nu


class Trial(NamedTuple):
    """X0 for a box's multipliers, and what it shows. The first three are least ratios / targets."""

    bound: float  #: the bound on any X in the box; infinite if rounding error leaves none
    relaxed: float  #: the l^2 that X0 reaches, which no multipliers can bring the bound below
    value: float  #: the value of X0 itself, at its tightest limit
    x: Array  #: X0
    taps: Array  #: [S]
    forms: Array  #: [U + L]
    along: Array  #: [U]
    sizes: Array  #: [U]
    power: float  #: sum nu_m power_m
    #: [2U + L, r d]: p_i a_i, and then -mu_k F_k X0 for each form. D^-1 times one of them is the
    #: change in X0 for a relative change in its multiplier.
    terms: Array
    inverse: Array  #: D^-1


@kernel
def _pulls(problem: Problem, targets: Array, box: Box) -> Array:
    """Return the factors [U] that turn the signals' vectors into the p_i a_i."""
    pulls = np.empty(problem.size, np.complex128)
    for i in range(problem.size):
        length = box.multipliers[i] / (math.cos(box.halves[i]) * math.sqrt(targets[i]))
        pulls[i] = scaled(complex(math.cos(box.middles[i]), math.sin(box.middles[i])), length)
    return pulls


@leaf
def _add_atom(terms: Array, k: int, row: int, factor: complex, problem: Problem, atom: int) -> None:
    """Add a multiple of an atom's adjoint to one row of term k, which is a flattened [r, d]."""
    size, columns = problem.size, len(problem.atoms)
    if size <= atom < size + columns:  # a column of the identity
        terms[k, row * columns + atom - size] += factor
    else:
        for e in range(columns):
            terms[k, row * columns + e] += factor * problem.atoms[e, atom].conjugate()


@leaf
def _add_pulls(terms: Array, problem: Problem, pulls: Array) -> None:
    """Add each p_i a_i to its row of ``Trial.terms``."""
    for i in range(problem.size):
        for c in range(problem.taps.shape[1]):
            _add_atom(terms, i, c, pulls[i] * problem.taps[i, c], problem, i)


@leaf
def _add_forms(terms: Array, problem: Problem, mu: Array, values: Values) -> None:
    """Add each -mu_k F_k X0 to its row of ``Trial.terms``."""
    size, (rows, atoms) = problem.size, values.outputs.shape
    for k in range(len(mu)):
        for a in range(atoms):
            weight = mu[k] * problem.weights[k, a]
            for c in range(rows if weight else 0):
                output = scaled(values.outputs[c, a], -weight)
                for s in range(k, len(values.taps) if a == k < size else 0, size):
                    output += scaled(values.taps[s], mu[k]) * problem.taps[s, c]
                _add_atom(terms, size + k, c, output, problem, a)
        if k < len(problem.grams):
            add_row(terms, size + k, complex(-mu[k]), values.through_grams, k)


@kernel
def _sum_of_rows(terms: Array) -> Array:
    total = matrix(whole(1), terms.shape[1])
    for k in range(len(terms)):
        add_row(total, whole(0), 1 + 0j, terms, k)
    return total


@kernel
def _residual(terms: Array, inverse: Array) -> float:
    """Return the length of D X0 - sum p_i a_i, in the norm of D^-1."""
    total = _sum_of_rows(terms)
    solved = product(total, inverse)
    return math.sqrt(abs(dot(solved[0].view(np.float64), total[0].view(np.float64))))


@kernel
def try_multipliers(problem: Problem, targets: Array, box: Box, room: Factors) -> Trial:
    """Return the trial of a box whose kappa and nu each sum to 1. ``room`` is overwritten."""
    size, p, mu = problem.size, box.multipliers[: problem.size], box.multipliers[problem.size :]
    logdet = factorise(problem, mu, vector(size), room)
    inverse, pulls = dense_inverse(problem, room), _pulls(problem, targets, box)
    terms = matrix(size + len(mu), len(inverse))
    _add_pulls(terms, problem, pulls)
    x = product(_sum_of_rows(terms[:size]), inverse).reshape(-1, len(problem.atoms))
    values = values_of(problem, x)
    taps, forms = values.taps, values.forms
    _add_forms(terms, problem, mu, values)

    power, tightest, residual = dot(mu[size:], forms[size:]), 0.0, _residual(terms, inverse)
    for k in range(size, len(forms)):
        tightest = max(tightest, forms[k])
    along, sizes, bound, relaxed, value = vector(size), vector(size), 0.0, np.inf, np.inf
    for i in range(size):
        along[i] = (taps[i] * pulls[i].conjugate()).real / p[i]
        sizes[i] = math.sqrt(forms[i] + power)
        bound = max(bound, ((mu[i] * sizes[i] + math.sqrt(mu[i]) * residual) / p[i]) ** 2)
        relaxed = min(relaxed, max(along[i], 0.0) ** 2 / (forms[i] + tightest))
        value = min(value, abs2(taps[i]) / (forms[i] + tightest) / targets[i])
    if not (math.isfinite(logdet + residual + power) and power > 0):
        bound, relaxed, value = np.inf, 0.0, 0.0
    return Trial(bound, relaxed, value, x, taps, forms, along, sizes, power, terms, inverse)
