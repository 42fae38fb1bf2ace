"""One max-min solve for a search. It adds a cut, and may find a better vector.

The relaxation's certificate rules out a whole convex set of ratio vectors. Where it is loose,
branching on the phases rules out all above one vector, which is a diagonal certificate.
"""

import numpy as np

from ...common.arrays import Array
from ..balancing.central_path import Relaxed, relax
from ..balancing.closing import MOST_RATIOS
from ..kernels.compiler import kernel, leaf, whole
from ..kernels.linalg import assign, matrix, vector
from ..local.polish import polish
from ..local.score import score_of
from ..phases.branching import Goal, branch
from ..problem import ratios, to_limit
from .multistart import FINE
from .state import BEST, CUTS, RELAXED, Search, above_by_tolerance, level

#: A solve works to the search's tolerance over _SOLVE_SHARE, and to _LOOSEST_SOLVE at worst.
_LOOSEST_SOLVE, _SOLVE_SHARE = 1e-3, 20
_BOXES = 20_000  # the most boxes of phases in one solve
#: Branching may leave this share of the search's tolerance open, and 5% in the ratios at most.
_SHARE_FOR_PHASES, _LOOSEST_PHASES = 0.15, 0.05


@kernel
def _times(factor: float, targets: Array) -> Array:
    values = vector(len(targets))
    for i in range(len(targets)):
        values[i] = factor * targets[i]
    return values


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
        x, value, _ = polish(problem, x, search.score, FINE)
    if value > scores[BEST]:
        scores[BEST] = value
        assign(search.x, to_limit(problem, x))


@kernel
def _beyond_relaxation(search: Search, targets: Array, found: Relaxed) -> float:
    """Branch on the phases, and return about the largest reachable multiple of the targets."""
    promise = score_of(search.score, _times(found.relaxed, targets))
    fall = promise - score_of(search.score, _times((1 - _LOOSEST_PHASES) * found.relaxed, targets))
    affordable = _SHARE_FOR_PHASES * (above_by_tolerance(search, promise) - promise)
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
def solve(search: Search, targets: Array) -> Array:
    """Make a max-min solve for a cut and maybe a better X. Return ratios no solve can rule out."""
    problem, scores, accuracy = search.problem, search.scores, search.accuracy
    tol = min(_LOOSEST_SOLVE, (accuracy.absolute + accuracy.relative) / _SOLVE_SHARE)
    found = relax(problem, targets, tol, np.empty((0, 2)))
    if found.bound < np.inf:
        _add_cut(search, found.certificate, False)
    reached = _times(found.relaxed, targets)
    promise = score_of(search.score, reached)
    _offer(search, found.x, promise)
    if problem.size <= MOST_RATIOS:
        if min(promise, score_of(search.score, targets)) <= level(search):
            return reached
        reached = _times(_beyond_relaxation(search, targets, found), targets)
        promise = score_of(search.score, reached)
    scores[RELAXED] = max(scores[RELAXED], promise)
    return reached
