"""The rounding of a solution X of the relaxation to single vectors.

With Q holding the signals' vectors, every candidate is x = X Q Y^+ y, where Y = Q^H X Q and y
holds the signal values wanted. At high SNR the signals' phases hardly matter, so X has high
rank and its eigenvectors are poor. The amplitudes sqrt(Y_ii) are right all the same, so only
the phases need rounding. ``balanced`` mends the amplitudes of an early solution, and
``recover_all`` closes a gap by drawing more candidates and polishing the best.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, assign, clear, dot, matrix, overlap, scaled, take_best, vector
from ..kernels.compiler import announced, kernel, leaf, whole
from ..kernels.linalg import adjoint, dominant, gram, identity, product, solve_in_place, whiten
from ..kernels.threads import stopped
from ..problem import Problem, Solution, least, pick, ratios, to_limit, write_taps
from ..relaxation.dual import owner
from .polish import polish
from .score import LEAST_RATIO, Score

_DRAWS = np.random.default_rng(2013).standard_normal((2, 1021))  # a prime, so rows do not repeat
#: Fixed Gaussian numbers, so that a design depends on no random state.
_GAUSSIAN = (_DRAWS[0] + 1j * _DRAWS[1]) / math.sqrt(2)
_FIRST_RIDGE = 1e-10  # the ridge on Y, which is singular where signals coincide or X has rank one
_SQUARINGS = 7  # squarings towards the top eigenvector of Y; the phases need no more
_MOST_STEPS = 8  # of Newton's method on the amplitudes
_LONGEST_STEP = 0.7  # the longest step, as a share of an amplitude

POLISHED = 12  #: candidates that get a rough polish, before the best of them gets a fine one
_ROUGH = 1e-2  # the accuracy of a rough polish
_FINE_SHARE = 30  # the fine polish works to the tolerance over this
CANDIDATES = 33  #: the eigenvector's candidate, and 16 Gaussian ones with their phase-only twins


class Rounder(NamedTuple):
    """A relaxed solution X, ready for rounding and scaled so that Y has a unit diagonal."""

    lift: Array  #: [U, r d]: the candidate for signal values y is y @ lift
    correlation: Array  #: Y^T, [U, U]
    colour: Array  #: [U, U]: colour^H colour = correlation


@kernel
def prepare(problem: Problem, responses: Array) -> Rounder:
    """Return X's rounder. ``responses[i]`` is X q_i, flat, or zero if ratio i takes no part."""
    size, rows, columns = problem.size, problem.taps.shape[1], len(problem.atoms)
    outputs = product(responses.reshape(size * rows, columns), problem.atoms)
    correlation, scales = matrix(size, size), vector(size)
    taps = np.empty(len(problem.taps), np.complex128)
    for i in range(size):
        write_taps(problem, outputs[i * rows : (i + 1) * rows], taps)
        scales[i] = 1 / math.sqrt(taps[i].real) if taps[i].real > 0 else 0.0
        for j in range(i):
            correlation[i, j] = scaled(taps[j], scales[i] * scales[j])
            correlation[j, i] = correlation[i, j].conjugate()
    ridge = _FIRST_RIDGE
    while True:
        for i in range(size):
            correlation[i, i] = 1 + ridge
        root = identity(size)
        logdet = whiten(adjoint(correlation), root)
        if ridge > 1 or not math.isnan(logdet):
            break
        ridge *= 100
    mixing = gram(root)
    mixing *= scales
    return Rounder(product(mixing, responses), correlation, product(root, correlation))


@kernel
def gaussian(index: int, size: int) -> Array:
    """Return the row [1, size] with this index of a fixed Gaussian matrix."""
    row = matrix(1, size)
    for i in range(size):
        row[0, i] = _GAUSSIAN[(index * size + i) % len(_GAUSSIAN)]
    return row


@kernel
def signal_values(rounder: Rounder, index: int) -> Array:
    """Return a candidate's signal values [1, U]. Number 0 takes its phases from Y's top
    eigenvector. The others come in twos: a Gaussian vector of covariance Y, and its phases."""
    size = len(rounder.lift)
    if index:
        y = product(gaussian((index + 1) // 2, size), rounder.colour)
    else:
        y = product(gaussian(index, size), _top_projector(rounder.correlation))
    if index % 2 == 0:
        for i in range(size):
            square = abs2(y[0, i])
            y[0, i] = scaled(y[0, i], 1 / math.sqrt(square)) if square > 0 else 1
    return y


@kernel
def candidate(problem: Problem, rounder: Rounder, index: int) -> Array:
    """Return the candidate vector that has the :func:`signal_values` of this index."""
    x = product(signal_values(rounder, index), rounder.lift)
    return x.reshape(problem.taps.shape[1], len(problem.atoms))


@kernel
def _top_projector(correlation: Array) -> Array:
    # The diagonal says nothing about the phases. The least diagonal that keeps the matrix
    # semidefinite separates the eigenvalues best.
    shifted, shift = adjoint(correlation), 1e-300
    for i in range(len(shifted)):
        for j in range(i):
            shift += 2 * abs2(shifted[i, j])
    for i in range(len(shifted)):
        shifted[i, i] = math.sqrt(shift)
    return dominant(shifted, whole(_SQUARINGS))[1]


@kernel
def _reduced_forms(problem: Problem, parts: Array) -> Array:
    """Return the signals, then the forms, of sum r_i parts[i] as matrices [2U + L, U, U] in r."""
    size, (count, rows), (forms, atoms) = problem.size, problem.taps.shape, problem.weights.shape
    outputs = product(parts.reshape(size * rows, len(problem.atoms)), problem.atoms)
    taps, overlaps = matrix(size, count), vector(atoms)
    out = np.empty((size + forms, size, size))
    for i in range(size):
        write_taps(problem, outputs[i * rows : (i + 1) * rows], taps[i])
        for j in range(i + 1):
            clear(overlaps)
            for c in range(rows):
                for a in range(atoms):
                    overlaps[a] += overlap(outputs[i * rows + c, a], outputs[j * rows + c, a])
            for k in range(forms):
                out[size + k, i, j] = dot(problem.weights[k], overlaps)
            for s in range(count):
                tap_overlap = overlap(taps[i, s], taps[j, s])
                out[size + owner(s, size), i, j] -= tap_overlap
                if s < size:
                    out[s, i, j] = tap_overlap
            for k in range(len(out)):
                out[k, j, i] = out[k, i, j]
    for k in range(len(problem.grams)):
        form, between = out[size + k], product(product(parts, problem.grams[k]), adjoint(parts))
        form += between.real
    return out


@leaf
def _evaluate_reduced(reduced: Array, r: Array, values: Array, halves: Array) -> int:
    """Write each value and half its gradient in log r. Return the row of the largest power."""
    size = len(r)
    tightest = 2 * size
    for k in range(len(reduced)):
        values[k] = 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += reduced[k, i, j] * r[j]
            halves[k, i] = r[i] * total
            values[k] += halves[k, i]
        if k > tightest and values[k] > values[tightest]:
            tightest = k
    return tightest


@kernel
def _equalising(reduced: Array, targets: Array, accuracy: float) -> Array:
    """Return the best r that Newton's method meets between r = 1 and equal ratios / targets."""
    size = len(targets)
    r, best, best_value = np.full(size, 1.0), np.full(size, 1.0), -np.inf
    values, halves = vector(len(reduced)), np.empty((len(reduced), size))
    system, change = np.empty((size + 1, size + 1)), vector(size + 1)
    for _ in range(_MOST_STEPS):
        power, lowest, highest = _evaluate_reduced(reduced, r, values, halves), np.inf, -np.inf
        clear(system)
        clear(change)
        # The last unknown is the common logarithm, and the last equation keeps the scale of r.
        for i in range(size):
            if not targets[i] > 0:
                system[i, i] = 1
                continue
            signal, rest = values[i], values[size + i] + values[power]
            log_ratio = math.log(signal / (rest * targets[i]))
            lowest, highest = min(lowest, log_ratio), max(highest, log_ratio)
            for j in range(size):
                rest_slope = halves[size + i, j] + halves[power, j]
                system[i, j] = 2 * (halves[i, j] / signal - rest_slope / rest)
            system[i, size], system[size, i], change[i] = -1, 1, -log_ratio
        if not lowest > best_value - 1:  # it has lost its way, or a ratio is not a number
            break
        if lowest > best_value:
            best_value = lowest
            assign(best, r)
        if highest - lowest < accuracy:
            break
        solve_in_place(system, change)
        length = 1.0
        for i in range(size):
            length = min(length, _LONGEST_STEP / abs(change[i]))
        for i in range(size):
            r[i] *= (2 + length * change[i]) / (2 - length * change[i])  # about exp
    return best


@kernel
def balanced(problem: Problem, targets: Array, lift: Array, y: Array, accuracy: float) -> Array:
    """Scale each entry of y [1, U] for a better least ratio / target, and return y @ lift.

    The bound is within its tolerance several Newton steps before the relaxed solution has the right
    amplitudes. They are only U real numbers, so it is cheaper to solve for them.
    """
    parts = lift.copy()
    parts *= y.reshape(-1, 1)
    y *= _equalising(_reduced_forms(problem, parts), targets, accuracy)
    return product(y, lift).reshape(problem.taps.shape[1], len(problem.atoms))


@kernel
def _recover(
    problem: Problem,
    targets: Array,
    responses: Array,
    x: Array,
    bound: float,
    tol: float,
    tries: int,
) -> Array:
    value, enough = least(ratios(problem, x)[0], targets), (1 - tol) * bound
    if value >= enough:
        return to_limit(problem, x)
    rounder, values, first = prepare(problem, responses), vector(CANDIDATES), x
    for index in range(CANDIDATES):
        trial = candidate(problem, rounder, index)
        values[index] = least(ratios(problem, trial)[0], targets)
        if values[index] > value:
            x, value = trial, values[index]
        if index == 0:
            first, values[0] = x, value

    # A rough polish of each of the best candidates, and in a last run a fine one of the winner.
    score = Score(LEAST_RATIO, targets)
    ends, scores = matrix(tries, x.size), vector(tries)
    for run in range(tries + min(tries, 1)):
        if value >= enough or stopped(problem.stop):
            break
        if run < tries:
            top = take_best(values)
            start = candidate(problem, rounder, top) if top else first
        else:
            start = ends[take_best(scores)].reshape(x.shape[0], x.shape[1])
        accuracy = _ROUGH if run < tries else tol / _FINE_SHARE
        trial, reached = polish(problem, start, score, accuracy)
        if run < tries:
            assign(ends[run], trial)
            scores[run] = reached
        if math.exp(reached) > value:
            x, value = trial, math.exp(reached)
    return to_limit(problem, x)


@announced("the rounding of relaxed solutions")
def recover_all(
    problems: Problem, targets: Array, responses: Array, out: Solution, tol: float, tries: int
) -> None:
    """Replace each X by the best of it and the candidates from its ``responses``, at its tightest
    limit. So many ``tries`` are polished. Work stops within ``tol`` of any bound."""
    for b in range(len(targets)):
        problem, x = pick(problems, b), out.x[b]
        assign(x, _recover(problem, targets[b], responses[b], x, out.bound[b], tol, tries))
