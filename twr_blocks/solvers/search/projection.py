"""What a global search knows of the region of reachable ratios, and where a segment leaves it.

A max-min solve adds a cut, and may find a better vector. The relaxation's certificate rules out a
whole convex set of ratio vectors. Where it is loose, branching on the phases rules out all above
one vector, which is a diagonal certificate. Each cut is a U x U test, and most projections need
only the cuts already found.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array
from ..balancing.branching import MOST_RATIOS, Goal, branch
from ..balancing.central_path import PathEnd, relax
from ..kernels.arrays import abs2, assign, matrix, scaled, vector
from ..kernels.compiler import kernel, leaf, whole
from ..local.polish import polish
from ..local.score import Score, score_of
from ..problem import Problem, ratios, to_limit
from .multistart import FINE

CUTS = 4096  # so many of the newest certificates are kept
# The entries of Search.scores: the scores of the best vector and of the best relaxed solution, and
# the highest bound on any part of the region that was given up.
BEST, RELAXED, DROPPED = range(3)
#: A solve works to the search's tolerance over _SOLVE_SHARE, and to _LOOSEST_SOLVE at worst.
_LOOSEST_SOLVE, _SOLVE_SHARE = 1e-3, 20
_BOXES = 20_000  # the most boxes of phases in one solve
#: Branching may leave this share of the search's tolerance open, and 5% in the ratios at most.
_SHARE_FOR_PHASES, _LOOSEST_PHASES = 0.15, 0.05
_SOLVES_PER_PROJECTION = 6
#: These projections solve even where the known cuts would do, to keep the cuts fresh: the first
#: so many, and then one in so many.
_EARLY_PROJECTIONS, _REFRESH_EVERY = 32, 64
_SHARE_TOL = 1e-5  # the relative accuracy of where a segment meets a cut
_BRACKET = 0.2  # a projection may end once it is this sure, as a share of the part it cuts off


class Accuracy(NamedTuple):
    """The stopping rule: end once no score can exceed best + absolute + relative |best|."""

    absolute: float
    relative: float
    max_iter: int


class Search(NamedTuple):
    """The state of a search. Its arrays change in place."""

    problem: Problem
    score: Score
    accuracy: Accuracy
    x: Array  #: the best vector
    scores: Array  #: [3]: the scores at BEST, RELAXED and DROPPED
    cuts: Array  #: [CUTS, U, U]: the certificates, in a ring
    is_corner: Array  #: [CUTS]: whether a cut comes from branching on the phases
    solves: Array  #: [1]: the number of cuts added so far
    ldl: Array  #: [U, U]: room for the factors of one cut's test


@kernel
def start_search(problem: Problem, score: Score, accuracy: Accuracy, x: Array) -> Search:
    """Return a search that starts from X and will leave its best vector there."""
    scores, size = np.full(3, -np.inf), problem.size
    scores[BEST] = score_of(score, ratios(problem, x)[0])
    return Search(
        problem=problem,
        score=score,
        accuracy=accuracy,
        x=x,
        scores=scores,
        cuts=np.empty((CUTS, size, size), np.complex128),
        is_corner=np.empty(CUTS, np.bool_),
        solves=np.zeros(1, np.int64),
        ldl=matrix(size, size),
    )


@leaf
def _above_by_tolerance(search: Search, score: float) -> float:
    """Return the highest bound under which this score counts as optimal."""
    return score + search.accuracy.absolute + search.accuracy.relative * abs(score)


@leaf
def level(search: Search) -> float:
    """Return the score at or below which a part of the region is not worth searching.

    With many ratios, the bound cannot fall below the relaxation's optimum. Once that is known to
    be too far above the best vector, the search closes on it instead.
    """
    above, relaxed = _above_by_tolerance(search, search.scores[BEST]), search.scores[RELAXED]
    return above if relaxed <= above else _above_by_tolerance(search, relaxed)


@leaf
def give_up(search: Search, bound: float) -> None:
    """Leave a part of the region unsearched; the final bound still covers it."""
    search.scores[DROPPED] = max(search.scores[DROPPED], bound)


@leaf
def _add_cut(search: Search, certificate: Array, is_corner: bool) -> None:
    search.is_corner[search.solves[0] % CUTS] = is_corner
    assign(search.cuts[search.solves[0] % CUTS], certificate)
    search.solves[0] += 1


@kernel
def _offer(search: Search, x: Array, promise: float) -> None:
    """Keep X if it is the best vector, after a polish if it or its promise is the best so far."""
    problem, scores = search.problem, search.scores
    value = score_of(search.score, ratios(problem, x)[0])
    if value > scores[BEST] or promise > max(scores[BEST], scores[RELAXED]):
        x, value = polish(problem, x, search.score, FINE)
    if value > scores[BEST]:
        scores[BEST] = value
        assign(search.x, to_limit(problem, x))


@kernel
def _beyond_relaxation(search: Search, targets: Array, found: PathEnd) -> float:
    """Branch on the phases, and return about the largest reachable multiple of the targets."""
    promise = score_of(search.score, found.relaxed * targets)
    fall = promise - score_of(search.score, (1 - _LOOSEST_PHASES) * found.relaxed * targets)
    affordable = _SHARE_FOR_PHASES * (_above_by_tolerance(search, promise) - promise)
    tol = _LOOSEST_PHASES * min(1.0, max(affordable / fall, 1e-4))
    goal = Goal(tol, whole(_BOXES), 0.0, np.inf)
    true = branch(search.problem, targets, found.x, found.bound, goal, np.empty((0, 2)))
    if true.bound < found.bound:
        corner = matrix(len(targets), len(targets))
        for i in range(len(targets)):
            corner[i, i] = true.bound * targets[i]
        _add_cut(search, corner, True)
    _offer(search, true.x, -np.inf)
    return min(found.relaxed, (1 - tol) * true.bound)


@kernel
def _solve_for_cut(search: Search, targets: Array) -> Array:
    """Make a max-min solve for a cut and maybe a better X. Return ratios no solve can rule out."""
    problem, scores, accuracy = search.problem, search.scores, search.accuracy
    tol = min(_LOOSEST_SOLVE, (accuracy.absolute + accuracy.relative) / _SOLVE_SHARE)
    found = relax(problem, targets, tol, np.empty((0, 2)))
    if found.bound < np.inf:
        _add_cut(search, found.certificate, False)
    reached = found.relaxed * targets
    promise = score_of(search.score, reached)
    _offer(search, found.x, promise)
    if problem.size <= MOST_RATIOS:
        if min(promise, score_of(search.score, targets)) <= level(search):
            return reached
        reached = _beyond_relaxation(search, targets, found) * targets
        promise = score_of(search.score, reached)
    scores[RELAXED] = max(scores[RELAXED], promise)
    return reached


@leaf
def _excludes(search: Search, cut: int, low: Array, high: Array, share: float) -> bool:
    """Return whether diag(z) - G is positive definite, for z at this share of the segment."""
    cuts, work, size = search.cuts, search.ldl, len(low)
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
    search: Search, low: Array, high: Array, cuts: range, share: float, deepest: int
) -> tuple[float, int]:
    """Lower ``share`` as far as these cuts allow, and return it with the cut that allows it."""
    for index in cuts:
        cut = index % CUTS
        if share > 0 and _excludes(search, cut, low, high, share * (1 - _SHARE_TOL)):
            inside, deepest, share = 0.0, cut, share * (1 - _SHARE_TOL)
            if _excludes(search, cut, low, high, inside):
                return 0.0, cut
            while share - inside > _SHARE_TOL * share and share > 1e-30:
                middle = (inside + share) / 2
                if _excludes(search, cut, low, high, middle):
                    share = middle
                else:
                    inside = middle
    return share, deepest


@kernel
def project(search: Search, low: Array, high: Array, iteration: int) -> tuple[Array, float]:
    """Return a point y on the segment from ``low`` to ``high`` such that no ratios above y can be
    reached, and its share of the way. The share is 1 if there is no such point.

    A coordinate of y on which the deciding cut does not depend is set below zero.
    """
    size, known = len(low), search.solves[0]
    share, cut = _deepest(search, low, high, range(max(0, known - CUTS), known), 1.0, whole(-1))
    # Shares of the way: ``share`` is proven out of reach, and the relaxation attains ``reachable``.
    y, trial, reachable = vector(size), share, -np.inf
    routine = iteration < _EARLY_PROJECTIONS or iteration % _REFRESH_EVERY == 0 or cut < 0
    for attempt in range(_SOLVES_PER_PROJECTION if share > 0 else 0):
        for i in range(size):
            y[i] = max(0.0, low[i] + trial * (high[i] - low[i]))
        # The known cuts will do where they already reach below the best score. Corners are too
        # dear to be added as long as they reach below the level.
        enough = level(search) if cut >= 0 and search.is_corner[cut] else search.scores[BEST]
        if max(y) == 0 or not (attempt or routine or score_of(search.score, y) > enough):
            break
        known = search.solves[0]
        reached, inside = _solve_for_cut(search, y), np.inf
        share, cut = _deepest(search, low, high, range(known, search.solves[0]), share, cut)
        # A solve follows the ray from zero, not the segment, so it only brackets the answer.
        for i in range(size):
            if high[i] > low[i]:
                inside = min(inside, (reached[i] - low[i]) / (high[i] - low[i]))
        reachable = max(reachable, inside)
        if share == 0 or trial == 0 or share - reachable < _BRACKET * (1 - share) + _SHARE_TOL:
            break
        trial = (reachable + share) / 2 if reachable > 0 else 0.0
    for i in range(size):
        matters = cut < 0 or search.cuts[cut, i, i].real != 0
        y[i] = low[i] + share * (high[i] - low[i]) if matters else -1.0
    return y, share
