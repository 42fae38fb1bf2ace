"""Maximise any increasing score of the ratios, with a proven bound.

Both searches cover the region of reachable ratios with disjoint boxes, and always refine the
box with the highest bound: they raise its lower corner past what cannot beat the best vector,
and project its upper corner on the region. They differ in how they then divide it.
"""

import math

import numpy as np

from ...common import Array
from ..kernels.arrays import vector
from ..kernels.compiler import announced, kernel, leaf, whole
from ..kernels.heap import pop, push
from ..kernels.threads import stopped
from ..local.score import Score, for_each, pick_score, score_of
from ..problem import Problem, Solution, blank_solution, pick, record
from ..relaxation.dual import own_bounds
from .projection import BEST, DROPPED, Accuracy, Search, give_up, level, project, start_search

_REDUCING_STEPS = 8  # bisections per side; more would cost more scores than they save boxes


@leaf
def _score_with(search: Search, high: Array, axis: int, value: float) -> float:
    """Return the score of the upper corner with one coordinate replaced."""
    kept, high[axis] = high[axis], value
    result = score_of(search.score, high)
    high[axis] = kept
    return result


@kernel
def _between(low: float, high: float) -> float:
    """Return the midpoint on the scale of log(1 + ratio)."""
    return (low + high + low * high) / (1 + math.sqrt((1 + low) * (1 + high)))


@leaf
def _reduce(search: Search, low: Array, high: Array) -> None:
    """Raise the lower corner past the points that cannot score above the level."""
    floor = level(search)
    for i in range(len(low)):
        if _score_with(search, high, i, low[i]) <= floor:
            enough = high[i]
            for _ in range(_REDUCING_STEPS):
                middle = _between(low[i], enough)
                value = _score_with(search, high, i, middle)
                if value <= floor:
                    low[i] = middle
                    give_up(search, value)
                else:
                    enough = middle


@leaf
def _keep(search: Search, heap: Array, count: int, bound: float, low: Array, high: Array) -> int:
    """Add a box to the heap if it may hold something worth finding."""
    bound = min(bound, score_of(search.score, high))
    if bound > level(search):
        return push(heap, count, bound, low, high)
    give_up(search, bound)
    return count


@leaf
def _cut_corner(search: Search, heap: Array, count: int, low: Array, high: Array, y: Array) -> int:
    """Take the polyblock step: vertex i is the upper corner with coordinate i lowered to y_i.

    Each box starts above the ones before it, so that no part is searched twice.
    """
    for i in range(len(y)):
        if y[i] >= low[i]:
            kept, high[i] = high[i], y[i]
            count = _keep(search, heap, count, np.inf, low, high)
            low[i], high[i] = y[i], kept
    return count


@leaf
def _halve(search: Search, heap: Array, count: int, low: Array, high: Array, y: Array) -> int:
    """Take the branch-and-bound step: halve the longest side, weighted by the score it spans."""
    corner_score, bound = score_of(search.score, high), -np.inf
    best, axis = -1.0, 0
    for i in range(len(y)):
        if y[i] >= low[i]:
            bound = max(bound, _score_with(search, high, i, y[i]))
        span = min(corner_score - _score_with(search, high, i, low[i]), 1e100)
        priority = (span + 1e-100) * math.sqrt(math.log1p((high[i] - low[i]) / (1 + low[i])))
        if priority > best:
            best, axis = priority, i
    kept, high[axis] = high[axis], _between(low[axis], high[axis])
    count = _keep(search, heap, count, bound, low, high)
    low[axis], high[axis] = high[axis], kept
    return _keep(search, heap, count, bound, low, high)


@kernel
def _refine(search: Search, first: Array, polyblock: bool, trace: Array) -> tuple[float, int]:
    """Search below the vertex ``first``, and return the bound and the number of projections."""
    size, max_iter = len(first), search.accuracy.max_iter
    heap = np.empty(((size if polyblock else 1) * max_iter + 2, 2 * size + 1))
    count, iteration = _keep(search, heap, whole(0), np.inf, vector(size), first), whole(0)
    bound, scores = np.inf, search.scores
    while True:
        highest = heap[0, 0] if count else -np.inf
        bound = min(bound, max(max(highest, scores[DROPPED]), scores[BEST]))
        record(trace, iteration - 1, scores[BEST], bound)
        if not highest > level(search) or iteration >= max_iter or stopped(search.problem.stop):
            return bound, iteration
        count, _, corners = pop(heap, count)
        low, high = corners[:size], corners[size:]
        _reduce(search, low, high)
        # The paper projects 1 + ratio towards zero, so its origin is -1. Where all ratios are tiny,
        # an offset of their size keeps more digits.
        origin = np.full(size, -min(1.0, max(high))) if polyblock else low
        y, share = project(search, origin, high, iteration)
        if share == 1:  # the relaxation reaches the whole box
            give_up(search, highest)
        elif share > 0 and polyblock:
            count = _cut_corner(search, heap, count, low, high, y)
        elif share > 0:
            count = _halve(search, heap, count, low, high, y)
        iteration += 1


@announced("the global search for sums")
def _search_all(
    problems: Problem, scores: Score, active: Array, rule: Accuracy, polyblock: bool, out: Solution
) -> None:
    for b in range(len(active)):
        problem = pick(problems, b)
        search = start_search(problem, pick_score(scores, b), rule, out.x[b])
        first = own_bounds(problem, active[b])
        out.bound[b], out.iterations[b] = _refine(search, first, polyblock, out.trace[b])


def global_search(
    problems: Problem,
    score: Score,
    active: Array,
    start: Array,
    method: str,
    accuracy: Accuracy,
    *,
    history: bool,
) -> Solution:
    """Search a batch by "polyblock" or "brb", with ``start`` as the first incumbent.

    ``active`` [B, U] is 1 for the ratios that count, else 0. The bound and the trace hold scores.
    """
    out = blank_solution(problems, accuracy.max_iter if history else 0)
    out.x[:] = start
    _search_all(problems, for_each(score, len(start)), active, accuracy, method == "polyblock", out)
    return out
