"""Maximise the least of some values that each rise with a ratio from an offset of their own.

Value i is ``floors[i] + ratio_i / slopes[i]``. For all to reach a level, each ratio needs its slope
times the rise of that level above its floor. So the max-min problem with those targets tells how
far the level is out, and its bound is one on the level. A few levels find the optimum.
"""

from collections.abc import Callable

import numpy as np

from ..common import Array, ratio, take
from ..solvers.kernels.threads import check_stop
from ..solvers.problem import Problem, Solution, batch_forms, batch_least, blank_solution

_MOST_LEVELS, _BEFORE_BISECTING = 40, 6
_ROUGH = 0.1  # the tolerance at the first level, which only tells where the next one lies


def best_level(
    problems: Problem,
    floors: Array,
    slopes: Array,
    max_min: Callable[[Array, Array, float], Solution],
    tol: float,
) -> Solution:
    """Return the vectors, and the bounds on the least value. ``max_min(rows, targets, tol)``
    solves those problems. Ratios whose slope [B, U] is zero take no part."""
    out, size = blank_solution(problems, _MOST_LEVELS), problems.size
    rows, floors = np.arange(len(floors)), np.where(slopes > 0, floors, np.inf)
    lowest, rises = floors.min(1), 1.0 * (slopes > 0)  # the first level is far above all floors
    low, high, earlier = np.full(len(rows), -np.inf), np.full(len(rows), np.inf), None
    for count in range(_MOST_LEVELS):
        check_stop()
        found = max_min(rows, slopes[rows] * rises, tol / 2 if count else max(tol / 2, _ROUGH))
        signals, forms = batch_forms(take(problems, rows), found.x)
        reached = ratio(signals / (forms[:, :size] + 1), slopes[rows])
        value, factor = (floors[rows] + reached).min(1), batch_least(reached, rises)
        better = value > low[rows]
        out.x[rows[better]], low[rows[better]] = found.x[better], value[better]
        # Where the relaxation is loose, the levels close in on what the solver can reach.
        reachable = factor if count else found.bound
        high[rows] = np.fmin(high[rows], _highest(floors[rows], rises, reachable))
        out.bound[rows] = np.fmin(out.bound[rows], _highest(floors[rows], rises, found.bound))
        out.trace[rows, count], out.iterations[rows] = np.c_[low, out.bound][rows], count + 1

        # The next level is by the secant of log(factor) over the log of the largest rise. Without
        # two points, it is that at which the ratios' relative changes add up to zero.
        with np.errstate(all="ignore"):
            now = np.log([rises.max(1), factor])
            weights = ratio(1, rises)
            level = np.where(rises > 0, factor[:, None] + floors[rows] * weights, 0).sum(1)
            level /= weights.sum(1)
            if count > 1 and earlier is not None:
                run, fall = now - earlier
                level = lowest[rows] + np.exp(now[0] - now[1] * run / fall)
        is_inside = (low[rows] < level) & (level < high[rows])
        is_inside &= count < _BEFORE_BISECTING or count % 2 == 1
        level = np.where(is_inside, level, (low[rows] + high[rows]) / 2)
        going = (low < np.fmin((1 - tol / 2) * high, (1 - tol) * out.bound))[rows]
        rows, earlier = rows[going], now[:, going]
        if not rows.size:
            break
        rises = np.maximum(level[going, None] - floors[rows], 0)
    return out._replace(trace=out.trace[:, : count + 1])


def _highest(floors: Array, rises: Array, factor: Array) -> Array:
    """Return the level [B] that is out of reach if the ratios cannot all rise by this factor."""
    return np.where(rises > 0, floors + factor[:, None] * rises, -np.inf).max(1)
