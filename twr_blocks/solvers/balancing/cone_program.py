"""One box of phases, the bound on it that any multipliers prove, and the best multipliers.

A box keeps signal i within half_i of the angle middle_i. Its part along that angle is then at least
cos(half_i) of its magnitude. So an X in the box that reaches the ratios l^2 target has

    along_i(X) >= l size_i(X),    along_i = Re(tap_i e^(-j middle_i)) / (cos(half_i) target_i^1/2),

where size_i^2 = form_i + sum_m nu_m power_m, for any nu that sums to 1. Take pulls p > 0, and
kappa > 0 that sums to 1. Let X0 solve D X0 = sum p_i a_i, where D = sum kappa_i N_i + sum nu_m E_m
and a_i is the vector of along_i. By the Cauchy-Schwarz inequality,

    l sum p_i size_i(X) <= sum p_i along_i(X) = Re X0^H D X <= sum kappa_i size_i(X0) size_i(X).

Hence l <= max_i kappa_i size_i(X0) / p_i. What rounding leaves of D X0 - sum p_i a_i is added.

The best multipliers solve the dual of a second-order cone program. Newton's method, in their
relative changes, seeks

    kappa_i size_i / p_i                          the same for every ratio,
    along_i / (l size_i) - 1 + offset  = slack_i,    share_i slack_i = gap,
    (1 - power_m / power) / 2 + offset'  = slack_m,       nu_m slack_m = gap,

for a falling gap. Here l is the present level, and share_i is in proportion to p_i size_i. No step
need succeed, since each trial proves its own bound.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, dot, matrix, normalise, overlap, scaled, table, vector
from ..kernels.compiler import kernel, leaf, whole
from ..kernels.linalg import add_row, product, set_product, solve_in_place
from ..problem import Problem, Values, values_of
from ..relaxation.dual import Factors, dense_inverse, factorise

_MOST_STEPS = 30
_CENTRING = 0.15  # each step aims at this share of the gap
#: The amount that is added to all slacks at the start, as a share of the gap; and its least value.
_FIRST_SLACK, _LEAST_FIRST_SLACK = 0.5, 5e-5
_MOST_FALL, _MOST_RISE = 0.85, 5.0  # the largest relative changes of a multiplier in one step
_SLACK_TO_EDGE = 0.95
_SETTLED = 1e-10  # the relative gap that rounding error leaves


class Box(NamedTuple):
    """Sectors for the signals' phases, and the multipliers that are being tried on them."""

    middles: Array  #: [U]
    halves: Array  #: [U]: half of each sector's width, below pi / 2
    multipliers: Array  #: [2U + L]: p, kappa, nu


@kernel
def centre(box: Box, problem: Problem, x: Array) -> None:
    """Make this the box of no width at the phases of X's signals."""
    taps = values_of(problem, x).taps
    for i in range(problem.size):
        box.middles[i], box.halves[i] = math.atan2(taps[i].imag, taps[i].real), 0.0


class _Trial(NamedTuple):
    """X0 for a box's multipliers, and what it shows. The first three are least ratios / targets."""

    bound: float  #: the bound on any X in the box; infinite if rounding error leaves none
    relaxed: float  #: the l^2 that X0 reaches, which no multipliers can bring the bound below
    value: float  #: the value of X0 itself, at its tightest limit
    x: Array  #: X0
    forms: Array  #: [U + L]
    along: Array  #: [U]
    sizes: Array  #: [U]
    power: float  #: sum nu_m power_m
    #: [2U + L, r d]: p_i a_i, and then -mu_k F_k X0 for each form. D^-1 times one of them is the
    #: change in X0 for a relative change in its multiplier.
    terms: Array
    inverse: Array  #: D^-1


@leaf
def _add_atom(terms: Array, k: int, row: int, factor: complex, problem: Problem, atom: int) -> None:
    """Add a multiple of an atom's adjoint to one row of term k, which is a flattened [r, d]."""
    size, columns = problem.size, len(problem.atoms)
    if size <= atom < size + columns:  # a column of the identity
        terms[k, row * columns + atom - size] += factor
    else:
        for e in range(columns):
            terms[k, row * columns + e] += factor * problem.atoms[e, atom].conjugate()


@kernel
def _add_pulls(terms: Array, problem: Problem, targets: Array, box: Box) -> Array:
    """Add each p_i a_i to its row of ``_Trial.terms``. Return the factors on the signals."""
    pulls = np.empty(problem.size, np.complex128)
    for i in range(problem.size):
        length = box.multipliers[i] / (math.cos(box.halves[i]) * math.sqrt(targets[i]))
        pulls[i] = scaled(complex(math.cos(box.middles[i]), math.sin(box.middles[i])), length)
        for c in range(problem.taps.shape[1]):
            _add_atom(terms, i, c, pulls[i] * problem.taps[i, c], problem, i)
    return pulls


@leaf
def _add_forms(terms: Array, problem: Problem, mu: Array, values: Values) -> None:
    """Add each -mu_k F_k X0 to its row of ``_Trial.terms``."""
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
def _try_multipliers(problem: Problem, targets: Array, box: Box, room: Factors) -> _Trial:
    """Return the trial of a box whose kappa and nu each sum to 1. ``room`` is overwritten."""
    size, p, mu = problem.size, box.multipliers[: problem.size], box.multipliers[problem.size :]
    logdet = factorise(problem, mu, vector(size), room)
    inverse = dense_inverse(problem, room)
    terms = matrix(size + len(mu), len(inverse))
    pulls = _add_pulls(terms, problem, targets, box)
    x = product(_sum_of_rows(terms[:size]), inverse).reshape(-1, len(problem.atoms))
    values = values_of(problem, x)
    taps, forms = values.taps, values.forms
    _add_forms(terms, problem, mu, values)

    # The length of D X0 - sum p_i a_i, in the norm of D^-1
    total = _sum_of_rows(terms)
    solved = product(total, inverse)
    residual = math.sqrt(abs(dot(solved[0].view(np.float64), total[0].view(np.float64))))

    power, tightest = dot(mu[size:], forms[size:]), max(forms[size:])
    along, sizes, bound, relaxed, value = vector(size), vector(size), 0.0, np.inf, np.inf
    for i in range(size):
        along[i] = (taps[i] * pulls[i].conjugate()).real / p[i]
        sizes[i] = math.sqrt(forms[i] + power)
        bound = max(bound, ((mu[i] * sizes[i] + math.sqrt(mu[i]) * residual) / p[i]) ** 2)
        relaxed = min(relaxed, max(along[i], 0.0) ** 2 / (forms[i] + tightest))
        value = min(value, abs2(taps[i]) / (forms[i] + tightest) / targets[i])
    if not (math.isfinite(logdet + residual + power) and power > 0):
        bound, relaxed, value = np.inf, 0.0, 0.0
    return _Trial(bound, relaxed, value, x, forms, along, sizes, power, terms, inverse)


class BoxSolution(NamedTuple):
    """The result of solving one box. The box's multipliers are left at the last trial."""

    bound: float
    value: float  #: the least ratio / target of the best X met
    x: Array
    shares: Array  #: [U]: the share of each ratio in the bound; they sum to 1
    is_settled: bool  #: whether the bound is at the level, or cannot be brought there


@kernel
def solve_box(
    problem: Problem, targets: Array, box: Box, level: float, accuracy: float, room: Factors
) -> BoxSolution:
    """Lower the bound on a box until it is at ``level``, or until it cannot get there and is within
    the relative ``accuracy`` of its minimum."""
    size, bound, slacks = problem.size, np.inf, vector(len(problem.weights))
    value, x = -1.0, matrix(size, size)  # until the first trial
    for step in range(_MOST_STEPS):
        normalise(box.multipliers[size : 2 * size])
        normalise(box.multipliers[2 * size :])
        trial = _try_multipliers(problem, targets, box, room)
        if trial.value > value:
            value, x = trial.value, trial.x
        bound, shares = min(bound, trial.bound), box.multipliers[:size] * trial.sizes
        normalise(shares)
        gap = 1 - trial.relaxed / bound
        is_settled = bound <= level or gap < (accuracy if trial.relaxed > level else _SETTLED)
        if is_settled or trial.bound == np.inf:
            break
        _step(box.multipliers, trial, shares, slacks, step == 0)
    return BoxSolution(bound, value, x, shares, is_settled)


@kernel
def _step(multipliers: Array, trial: _Trial, shares: Array, slacks: Array, is_first: bool) -> None:
    """Take one Newton step, which moves the multipliers and the slacks in place."""
    size, count = len(shares), len(multipliers)
    level, weights, margins = 0.0, vector(len(slacks)), vector(len(slacks))
    for i in range(size):
        level += shares[i] * multipliers[size + i] * trial.sizes[i] / multipliers[i]
    for k in range(len(slacks)):
        if k < size:
            weights[k], margins[k] = shares[k], trial.along[k] / (level * trial.sizes[k]) - 1
        else:
            weights[k], margins[k] = multipliers[size + k], (1 - trial.forms[k] / trial.power) / 2
    if is_first:
        least_ratio, least_power = min(margins[:size]), min(margins[size:])
        for k in range(len(slacks)):
            slacks[k] = margins[k] - (least_ratio if k < size else least_power)
        slacks += max(_FIRST_SLACK * dot(weights, slacks), _LEAST_FIRST_SLACK)
    gap = _CENTRING * dot(weights, slacks) / len(slacks)

    # The unknowns are the multipliers' changes, the level's, and the two offsets.
    system, change = _jacobian(multipliers, trial, level), vector(count + 3)
    for i in range(size):
        change[i] = math.log(level * multipliers[i] / (multipliers[size + i] * trial.sizes[i]))
        system[i, count] = -1
    for k in range(len(slacks)):
        change[size + k] = gap / weights[k] - margins[k]
        system[size + k, _priced_by(k, size)] += slacks[k]
        system[size + k, count + (1 if k < size else 2)] = 1
    for k in range(count):  # p keeps its scale, and kappa and nu their sums
        system[count + min(k // size, 2), k] = shares[k] if k < size else multipliers[k]
    solve_in_place(system, change)

    length = 1.0
    for k in range(count):
        length = min(length, (_MOST_RISE if change[k] > 0 else _MOST_FALL) / abs(change[k]))
    slack_changes, slack_length = vector(len(slacks)), length
    for k in range(len(slacks)):
        slack_changes[k] = gap / (weights[k] * slacks[k]) - 1 - change[_priced_by(k, size)]
        if slack_changes[k] < 0:
            slack_length = min(slack_length, -_SLACK_TO_EDGE / slack_changes[k])
    for k in range(count):
        multipliers[k] *= 1 + length * change[k]
    for k in range(len(slacks)):
        slacks[k] *= 1 + slack_length * slack_changes[k]


@leaf
def _priced_by(constraint: int, size: int) -> int:
    """Return the index of the multiplier, p or nu, that falls as this constraint's slack grows."""
    return constraint if constraint < size else constraint + size


@kernel
def _gram_of_terms(terms: Array, inverse: Array, first_limit: int) -> Array:
    """Return Re terms D^-1 terms^H. The term of a relay's own limit has but one entry."""
    count = len(terms)
    solved, gram = matrix(count, len(inverse)), np.empty((count, count))
    set_product(solved[:first_limit], terms[:first_limit], inverse)
    for k in range(count):
        gram[k, : k + 1] = 0.0
        for n in range(len(inverse) if k >= first_limit else 0):
            if terms[k, n] != 0:
                add_row(solved, k, terms[k, n], inverse, n)
        for n in range(len(inverse)):
            for j in range(k + 1 if terms[k, n] != 0 else 0):
                gram[k, j] += overlap(terms[k, n], solved[j, n])
        for j in range(k):
            gram[j, k] = gram[k, j]
    return gram


@kernel
def _jacobian(multipliers: Array, trial: _Trial, level: float) -> Array:
    """Return the Jacobian of log(kappa size / p) and all margins, with 3 spare rows and columns.

    With G = Re terms D^-1 terms^H, multiplier j changes p_i along_i by G[i, j], and mu_k form_k
    by -2 G[U + k, j].
    """
    size, count = len(trial.sizes), len(multipliers)
    gram, power_slopes = _gram_of_terms(trial.terms, trial.inverse, 2 * size), vector(count)
    for k in range(2 * size, count):
        power_slopes[k] += multipliers[k] * trial.forms[k - size]
        for j in range(count):
            power_slopes[j] -= 2 * gram[k, j]

    out = table(count + 3, count + 3)
    for i in range(size):
        p, kappa, its_size = multipliers[i], multipliers[size + i], trial.sizes[i]
        for j in range(count):
            log_slope = (power_slopes[j] / 2 - gram[size + i, j] / kappa) / its_size**2
            out[i, j] = log_slope
            out[size + i, j] = (gram[i, j] / p - trial.along[i] * log_slope) / (level * its_size)
        out[i, i] -= 1
        out[i, size + i] += 1
    for k in range(2 * size, count):
        share = trial.forms[k - size] / trial.power
        for j in range(count):
            out[k, j] = (gram[k, j] / multipliers[k] + share * power_slopes[j] / 2) / trial.power
    return out
