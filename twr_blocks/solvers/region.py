"""What both global searches know: the best vector so far, and cuts of the region of ratios.

Every max-min solve leaves a certificate that rules out a whole convex set of ratio vectors by a
U x U test. Most projections on the region need only the certificates already found.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .compiler import kernel, leaf, whole
from .goal import Goal, score
from .linalg import abs2, assign, matrix, scaled, vector
from .maxmin import relax
from .multistart import FINE
from .polish import polish
from .problem import Problem, ratios, to_limit

_CUTS = 1024  # the newest certificates are kept
_SOLVES_PER_PROJECTION = 6
# Entries of Region.scores: of the best vector, of the best relaxed solution, and the highest
# bound on any part of the region that was given up.
BEST, RELAXED, DROPPED = range(3)


class Accuracy(NamedTuple):
    """A search ends when no score can exceed best + absolute + relative |best|."""

    absolute: float
    relative: float
    max_iter: int


class Region(NamedTuple):
    """The state of a search. Its arrays change in place."""

    problem: Problem
    goal: Goal
    accuracy: Accuracy
    x: Array  #: the best vector
    scores: Array
    cuts: Array  #: [_CUTS, U, U]
    solves: Array  #: [1]
    scratch: Array  #: [U, U]


@kernel
def open_region(problem: Problem, goal: Goal, accuracy: Accuracy, x: Array) -> Region:
    """A search that starts from X and will leave its best vector there."""
    scores, size = vector(3), problem.size
    scores[BEST], scores[RELAXED], scores[DROPPED] = (
        score(goal, ratios(problem, x)[0]),
        -np.inf,
        -np.inf,
    )
    cuts = np.empty((_CUTS, size, size), np.complex128)
    return Region(
        problem, goal, accuracy, x, scores, cuts, np.zeros(1, np.int64), matrix(size, size)
    )


@leaf
def level(region: Region) -> float:
    """The score at or below which a part of the region is not worth searching.

    The bound cannot fall below the relaxation's optimum. Once that is known to be too far above
    the best vector, the search closes on it instead.
    """
    value = region.scores[BEST]
    for _ in range(2):
        above = value + region.accuracy.absolute + region.accuracy.relative * abs(value)
        if region.scores[RELAXED] <= above:
            break
        value = region.scores[RELAXED]
    return above


@leaf
def give_up(region: Region, bound: float) -> None:
    """Leave a part of the region unsearched; the final bound still covers it."""
    region.scores[DROPPED] = max(region.scores[DROPPED], bound)


@leaf
def final_bound(region: Region, highest_open: float) -> float:
    """The proven bound, given the highest bound on a part that is still open."""
    return max(max(highest_open, region.scores[DROPPED]), region.scores[BEST])


@leaf
def _excludes(region: Region, cut: int, low: Array, high: Array, share: float) -> bool:
    """Whether diag(z) - G is positive definite, for z at this share of the way to ``high``."""
    cuts, work, size = region.cuts, region.scratch, len(low)
    for i in range(size):  # most cuts fail on their diagonal
        if cuts[cut, i, i].real > max(low[i] + share * (high[i] - low[i]), 0.0):
            return False
    for i in range(size):  # LDL^H, with the reciprocal pivots on the diagonal
        pivot = low[i] + share * (high[i] - low[i]) - cuts[cut, i, i].real
        if cuts[cut, i, i].real == 0:
            pivot = 1.0
        for j in range(i):
            entry = -cuts[cut, i, j]
            for k in range(j):
                entry -= scaled(work[i, k] * work[j, k].conjugate(), work[k, k].real)
            work[i, j] = entry
            pivot -= abs2(entry) * work[j, j].real
        if not pivot > 0:
            return False
        work[i, i] = 1 / pivot
    return True


@leaf
def _deepest(
    region: Region, low: Array, high: Array, cuts: range, share: float, deepest: int
) -> tuple[float, int]:
    """Lower ``share`` as far as these cuts allow; returns it and the cut that allows it."""
    for index in cuts:
        cut = index % _CUTS
        if share > 0 and _excludes(region, cut, low, high, share * (1 - 1e-5)):
            inside, deepest, share = 0.0, cut, share * (1 - 1e-5)
            if _excludes(region, cut, low, high, inside):
                return 0.0, cut
            while share - inside > 1e-5 * share and share > 1e-30:
                middle = (inside + share) / 2
                if _excludes(region, cut, low, high, middle):
                    share = middle
                else:
                    inside = middle
    return share, deepest


@kernel
def _solve(region: Region, targets: Array) -> Array:
    """One max-min solve: a new cut, and perhaps a better vector. Returns the ratios that the
    relaxation reaches."""
    problem, scores, tol = region.problem, region.scores, region.accuracy
    found = relax(problem, targets, min(1e-3, (tol.absolute + tol.relative) / 20), np.empty((0, 2)))
    if found.bound < np.inf:
        assign(region.cuts[region.solves[0] % _CUTS], found.certificate)
        region.solves[0] += 1
    reached = vector(len(targets))
    for i in range(len(targets)):
        reached[i] = found.relaxed * targets[i]
    promise = score(region.goal, reached)
    x, value = found.x, score(region.goal, ratios(problem, found.x)[0])
    if value > scores[BEST] or promise > max(scores[BEST], scores[RELAXED]):
        x, value, _ = polish(problem, x, region.goal, FINE)
    scores[RELAXED] = max(scores[RELAXED], promise)
    if value > scores[BEST]:
        scores[BEST] = value
        assign(region.x, to_limit(problem, x))
    return reached


@kernel
def project(region: Region, low: Array, high: Array, iteration: int) -> tuple[Array, float]:
    """A point y on the segment from ``low`` to ``high`` such that no ratios above y can be
    reached, and its share of the way: 1 if there is no such point.

    A coordinate on which that does not depend is set below zero.
    """
    size, known = len(low), region.solves[0]
    share, cut = _deepest(region, low, high, range(max(0, known - _CUTS), known), 1.0, whole(-1))
    y, trial, reachable = vector(size), share, -np.inf
    routine = iteration < 32 or iteration % 64 == 0 or cut < 0
    for attempt in range(_SOLVES_PER_PROJECTION if share > 0 else 0):
        wanted = False
        for i in range(size):
            y[i] = max(0.0, low[i] + trial * (high[i] - low[i]))
            wanted |= y[i] > 0
        # The known cuts will do where they already reach below the best score.
        if not wanted or not (attempt or routine or score(region.goal, y) > region.scores[BEST]):
            break
        known, reached, inside = region.solves[0], _solve(region, y), np.inf
        share, cut = _deepest(region, low, high, range(known, region.solves[0]), share, cut)
        # A solve follows the ray from zero, not the segment, so it only brackets the answer.
        for i in range(size):
            if high[i] > low[i]:
                inside = min(inside, (reached[i] - low[i]) / (high[i] - low[i]))
        reachable = max(reachable, inside)
        if share == 0 or trial == 0 or share - reachable < 0.2 * (1 - share) + 1e-5:
            break
        trial = (reachable + share) / 2 if reachable > 0 else 0.0
    for i in range(size):
        matters = cut < 0 or region.cuts[cut, i, i].real != 0
        y[i] = low[i] + share * (high[i] - low[i]) if matters else -1.0
    return y, share
