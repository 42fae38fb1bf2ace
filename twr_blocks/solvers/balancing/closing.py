"""Close the gap that the relaxation leaves, by branching on the signals' phases."""

import numpy as np

from ...common.arrays import Array
from ..kernels.threads import check_stop
from ..phases.branching import Found, Goal, branch_on
from ..problem import Problem, Solution, batch_value

MOST_RATIOS = 4  #: the most ratios for which a search is quick, and nearly sure to end
#: The goal of a search that reports no proof. It needs about a hundred boxes.
_NEARLY = Goal(tol=0.008, max_boxes=2000)
_NO_TRACE = np.empty((0, 2))


def close_gaps(problems: Problem, targets: Array, out: Solution, goal: Goal) -> Solution:
    """Improve the vectors and bounds of a max-min solution. Each box counts as an iteration."""
    traces = {}
    for row in _open_rows(problems, targets, out, goal):
        trace = np.empty((goal.max_boxes, 2)) if out.trace.size else _NO_TRACE
        found = _search(problems, targets, out, row, goal, trace)
        traces[row] = np.concatenate([out.trace[row, : out.iterations[row]], trace[: found.boxes]])
        out.x[row], out.bound[row] = found.x, found.bound
        out.iterations[row] += found.boxes
    if not (traces and out.trace.size):
        return out
    more = max(0, out.iterations.max() - out.trace.shape[1])
    longer = np.pad(out.trace, ((0, 0), (0, more), (0, 0)), constant_values=np.nan)
    for row, trace in traces.items():
        longer[row, : len(trace)] = trace
    return out._replace(trace=longer)


def escape_local_optima(
    problems: Problem, targets: Array, out: Solution, enough: float, tol: float
) -> None:
    """Bring each vector within max(1%, ``tol``) of the optimum. Keep the relaxation's bounds."""
    goal = _NEARLY._replace(tol=max(_NEARLY.tol, tol), enough=enough)
    for row in _open_rows(problems, targets, out, goal):
        found = _search(problems, targets, out, row, goal, _NO_TRACE)
        out.x[row] = found.x
        if out.trace.size:
            out.trace[row, out.iterations[row] - 1, 0] = found.value


def decide(problem: Problem, targets: Array, x: Array, level: float, max_boxes: int) -> Found:
    """Find a vector that reaches the level, or a bound at most that, for a batch of one."""
    check_stop()
    goal = Goal(tol=1e-7, max_boxes=max_boxes, floor=level, enough=level)
    return branch_on(problem, 0, targets, x, np.inf, goal, _NO_TRACE)


def _open_rows(problems: Problem, targets: Array, out: Solution, goal: Goal) -> Array:
    value = batch_value(problems, out.x, targets)
    level = np.maximum(goal.floor, value / (1 - goal.tol))
    return np.flatnonzero((out.bound > level) & (value < goal.enough))


def _search(
    problems: Problem, targets: Array, out: Solution, row: int, goal: Goal, trace: Array
) -> Found:
    check_stop()
    return branch_on(problems, row, targets[row], out.x[row], out.bound[row], goal, trace)
