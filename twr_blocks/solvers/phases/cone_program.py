"""The best multipliers for a box: the dual of a second-order cone program.

Newton's method, in the multipliers' relative changes, seeks

    kappa_i size_i / p_i                          the same for every ratio,
    along_i / (l size_i) - 1 + offset  = slack_i,    share_i slack_i = gap,
    (1 - power_m / power) / 2 + offset'  = slack_m,       nu_m slack_m = gap,

for a falling gap. Here l is the present level, and share_i is in proportion to p_i size_i. No step
need succeed, since each trial proves its own bound.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.elimination import solve_in_place
from ..kernels.linalg import add_row, blank, clear, dot, matrix, overlap, set_product, table, vector
from ..problem import Problem
from ..relaxation.dual import Factors
from .sectors import Box, Trial, try_multipliers

_MOST_STEPS = 30
_CENTRING = 0.15  # each step aims at this share of the gap
#: The amount that is added to all slacks at the start, as a share of the gap; and its least value.
_FIRST_SLACK, _LEAST_FIRST_SLACK = 0.5, 5e-5
_MOST_FALL, _MOST_RISE = 0.85, 5.0  # the largest relative changes of a multiplier in one step
_SLACK_TO_EDGE = 0.95
_SETTLED = 1e-10  # the relative gap that rounding error leaves


class Outcome(NamedTuple):
    """The result of solving one box. The box's multipliers are left at the last trial."""

    bound: float
    value: float  #: the least ratio / target of the best X met
    x: Array
    phases: Array  #: [U]: the phases of that X's signals
    shares: Array  #: [U]: the share of each ratio in the bound; they sum to 1
    is_settled: bool  #: whether the bound is at the level, or cannot be brought there


@kernel
def solve_box(
    problem: Problem, targets: Array, box: Box, level: float, accuracy: float, room: Factors
) -> Outcome:
    """Lower the bound on a box until it is at ``level``, or until it cannot get there and is within
    the relative ``accuracy`` of its minimum."""
    size, bound, slacks = problem.size, np.inf, vector(len(problem.weights))
    value, x, taps = -1.0, blank(size, size), blank(size, size)[0]  # until the first trial
    for step in range(_MOST_STEPS):
        _normalise(box.multipliers[size : 2 * size])
        _normalise(box.multipliers[2 * size :])
        trial = try_multipliers(problem, targets, box, room)
        if trial.value > value:
            value, x, taps = trial.value, trial.x, trial.taps
        bound, shares = min(bound, trial.bound), vector(size)
        for i in range(size):
            shares[i] = box.multipliers[i] * trial.sizes[i]
        _normalise(shares)
        gap = 1 - trial.relaxed / bound
        is_settled = bound <= level or gap < (accuracy if trial.relaxed > level else _SETTLED)
        if is_settled or trial.bound == np.inf:
            break
        _step(box.multipliers, trial, shares, slacks, step == 0)
    phases = vector(size)
    for i in range(size):
        phases[i] = math.atan2(taps[i].imag, taps[i].real)
    return Outcome(bound, value, x, phases, shares, is_settled)


@leaf
def _normalise(values: Array) -> None:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    for k in range(len(values)):
        values[k] /= total


@kernel
def _step(multipliers: Array, trial: Trial, shares: Array, slacks: Array, is_first: bool) -> None:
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
        _first_slacks(size, weights, margins, slacks)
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


@leaf
def _first_slacks(size: int, weights: Array, margins: Array, slacks: Array) -> None:
    least_of_ratios = least_of_powers = np.inf
    for k in range(len(margins)):
        if k < size:
            least_of_ratios = min(least_of_ratios, margins[k])
        else:
            least_of_powers = min(least_of_powers, margins[k])
    for k in range(len(margins)):
        slacks[k] = margins[k] - (least_of_ratios if k < size else least_of_powers)
    lift = max(_FIRST_SLACK * dot(weights, slacks), _LEAST_FIRST_SLACK)
    for k in range(len(margins)):
        slacks[k] += lift


@kernel
def _gram_of_terms(terms: Array, inverse: Array, first_limit: int) -> Array:
    """Return Re terms D^-1 terms^H. The term of a relay's own limit has but one entry."""
    count = len(terms)
    solved, gram = matrix(count, len(inverse)), np.empty((count, count))
    set_product(solved[:first_limit], terms[:first_limit], inverse)
    for k in range(count):
        clear(gram[k, : k + 1])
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
def _jacobian(multipliers: Array, trial: Trial, level: float) -> Array:
    """Return the Jacobian of log(kappa size / p) and all margins, with 3 spare rows and columns.

    With G = Re terms D^-1 terms^H, multiplier j changes p_i along_i by G[i, j], and mu_k form_k
    by -2 G[U + k, j].
    """
    size, count = len(trial.sizes), len(multipliers)
    gram, of_power = _gram_of_terms(trial.terms, trial.inverse, 2 * size), vector(count)
    for k in range(2 * size, count):
        of_power[k] += multipliers[k] * trial.forms[k - size]
        for j in range(count):
            of_power[j] -= 2 * gram[k, j]

    out = table(count + 3, count + 3)
    for i in range(size):
        p, kappa, its_size = multipliers[i], multipliers[size + i], trial.sizes[i]
        for j in range(count):
            of_log_size = (of_power[j] / 2 - gram[size + i, j] / kappa) / its_size**2
            out[i, j] = of_log_size
            out[size + i, j] = (gram[i, j] / p - trial.along[i] * of_log_size) / (level * its_size)
        out[i, i] -= 1
        out[i, size + i] += 1
    for k in range(2 * size, count):
        share = trial.forms[k - size] / trial.power
        for j in range(count):
            out[k, j] = (gram[k, j] / multipliers[k] + share * of_power[j] / 2) / trial.power
    return out
