"""Maximise any increasing score of the ratios, with a proven bound.

Both searches cover the region of reachable ratios with disjoint boxes, and always refine the
box with the highest bound: they raise its lower corner past what cannot beat the best vector,
and project its upper corner on the region. They differ in how they then divide it.
"""

import math

import numpy as np

from ..arrays import Array
from .compiler import entry, kernel, leaf, whole
from .goal import Goal, score
from .heap import pop, push
from .linalg import vector
from .maxmin import own_limits
from .problem import Problem, Solution, blank_solution, pick, record
from .region import BEST, Accuracy, Region, final_bound, give_up, level, open_region, project
from .threads import stopped


@leaf
def _score_with(region: Region, high: Array, axis: int, value: float) -> float:
    """The score of the upper corner with one coordinate replaced."""
    kept, high[axis] = high[axis], value
    result = score(region.goal, high)
    high[axis] = kept
    return result


@kernel
def _between(low: float, high: float) -> float:
    """The midpoint on the scale of log(1 + ratio)."""
    return (low + high + low * high) / (1 + math.sqrt((1 + low) * (1 + high)))


@leaf
def _reduce(region: Region, low: Array, high: Array) -> None:
    """Raise the lower corner past the points that cannot score above the level."""
    floor = level(region)
    for i in range(len(low)):
        if _score_with(region, high, i, low[i]) <= floor:
            enough = high[i]
            for _ in range(8):
                middle = _between(low[i], enough)
                value = _score_with(region, high, i, middle)
                if value <= floor:
                    low[i] = middle
                    give_up(region, value)
                else:
                    enough = middle


@kernel
def _origin(high: Array) -> Array:
    """The paper projects 1 + ratio towards zero, which is from ratios of -1. Where all ratios
    are tiny, an offset of their own size keeps more digits."""
    origin, offset = vector(len(high)), 0.0
    for i in range(len(high)):
        offset = min(1.0, max(offset, high[i]))
    for i in range(len(high)):
        origin[i] = -offset
    return origin


@leaf
def _keep(region: Region, heap: Array, count: int, bound: float, low: Array, high: Array) -> int:
    """Add a box to the heap if it may hold something worth finding."""
    bound = min(bound, score(region.goal, high))
    if bound > level(region):
        return push(heap, count, bound, low, high)
    give_up(region, bound)
    return count


@leaf
def _cut_corner(region: Region, heap: Array, count: int, low: Array, high: Array, y: Array) -> int:
    """The polyblock step: vertex i is the upper corner with coordinate i lowered to y_i.

    Each box starts above the ones before it, so that no part is searched twice.
    """
    for i in range(len(y)):
        if y[i] >= low[i]:
            kept, high[i] = high[i], y[i]
            count = _keep(region, heap, count, np.inf, low, high)
            low[i], high[i] = y[i], kept
    return count


@leaf
def _halve(region: Region, heap: Array, count: int, low: Array, high: Array, y: Array) -> int:
    """The branch-and-bound step: halve the longest side, weighted by the score that it spans."""
    bound, best, axis, whole = -np.inf, -1.0, 0, score(region.goal, high)
    for i in range(len(y)):
        if y[i] >= low[i]:
            bound = max(bound, _score_with(region, high, i, y[i]))
        span = min(whole - _score_with(region, high, i, low[i]), 1e100)
        priority = (span + 1e-100) * math.sqrt(math.log1p((high[i] - low[i]) / (1 + low[i])))
        if priority > best:
            best, axis = priority, i
    kept, high[axis] = high[axis], _between(low[axis], high[axis])
    count = _keep(region, heap, count, bound, low, high)
    low[axis], high[axis] = high[axis], kept
    return _keep(region, heap, count, bound, low, high)


@kernel
def _search(region: Region, first: Array, polyblock: bool, trace: Array) -> tuple[float, int]:
    """Search below the vertex ``first``; returns the bound and the number of projections."""
    size, max_iter = len(first), region.accuracy.max_iter
    heap = np.empty(((size if polyblock else 1) * max_iter + 2, 2 * size + 1))
    count, iteration = _keep(region, heap, whole(0), np.inf, vector(size), first), whole(0)
    bound = final_bound(region, heap[0, 0] if count else -np.inf)
    while count and heap[0, 0] > level(region) and iteration < max_iter:
        if stopped(region.problem.stop):
            break
        count, highest, low, high = pop(heap, count)
        _reduce(region, low, high)
        origin = _origin(high) if polyblock else low
        y, share = project(region, origin, high, iteration)
        if share == 1:  # the relaxation reaches the whole box
            give_up(region, highest)
        elif share > 0 and polyblock:
            count = _cut_corner(region, heap, count, low, high, y)
        elif share > 0:
            count = _halve(region, heap, count, low, high, y)
        bound = min(bound, final_bound(region, heap[0, 0] if count else -np.inf))
        record(trace, iteration, region.scores[BEST], bound)
        iteration += 1
    return bound, iteration


@entry
def _search_all(
    problems: Problem, goal: Goal, active: Array, accuracy: Accuracy, polyblock: bool, out: Solution
) -> None:
    for b in range(len(active)):
        problem = pick(problems, b)
        region, first = (
            open_region(problem, goal, accuracy, out.x[b]),
            own_limits(problem, active[b]),
        )
        out.bound[b], out.iterations[b] = _search(region, first, polyblock, out.trace[b])


def global_search(
    problems: Problem,
    goal: Goal,
    active: Array,
    start: Array,
    method: str,
    accuracy: Accuracy,
    history: bool,
) -> Solution:
    """Search a batch by "polyblock" or "brb", with ``start`` as the first incumbent.

    ``active`` is as for :func:`.multistart.multistart`. Bound and trace hold scores.
    """
    out = blank_solution(problems, accuracy.max_iter if history else 0)
    out.x[:] = start
    _search_all(problems, goal, active, accuracy, method == "polyblock", out)
    return out
