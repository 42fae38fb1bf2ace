"""What both global searches know: the best vector so far, and cuts of the region of ratios."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import matrix, vector
from ..local.score import Score, score_of
from ..problem import Problem, ratios

CUTS = 4096  # so many of the newest certificates are kept
# The entries of Search.scores: the scores of the best vector and of the best relaxed solution, and
# the highest bound on any part of the region that was given up.
BEST, RELAXED, DROPPED = range(3)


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
    scores, size = vector(3), problem.size
    scores[BEST] = score_of(score, ratios(problem, x)[0])
    scores[RELAXED] = scores[DROPPED] = -np.inf
    solves = np.empty(1, np.int64)
    solves[0] = 0
    return Search(
        problem=problem,
        score=score,
        accuracy=accuracy,
        x=x,
        scores=scores,
        cuts=np.empty((CUTS, size, size), np.complex128),
        is_corner=np.empty(CUTS, np.bool_),
        solves=solves,
        ldl=matrix(size, size),
    )


@leaf
def above_by_tolerance(search: Search, score: float) -> float:
    """Return the highest bound under which this score counts as optimal."""
    return score + search.accuracy.absolute + search.accuracy.relative * abs(score)


@leaf
def level(search: Search) -> float:
    """Return the score at or below which a part of the region is not worth searching.

    With many ratios, the bound cannot fall below the relaxation's optimum. Once that is known to
    be too far above the best vector, the search closes on it instead.
    """
    above, relaxed = above_by_tolerance(search, search.scores[BEST]), search.scores[RELAXED]
    return above if relaxed <= above else above_by_tolerance(search, relaxed)


@leaf
def give_up(search: Search, bound: float) -> None:
    """Leave a part of the region unsearched; the final bound still covers it."""
    search.scores[DROPPED] = max(search.scores[DROPPED], bound)


@leaf
def final_bound(search: Search, highest_open: float) -> float:
    """Return the proven bound, given the highest bound on a part that is still open."""
    return max(max(highest_open, search.scores[DROPPED]), search.scores[BEST])
