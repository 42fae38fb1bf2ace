"""Meet the targets at the least first power, keeping the other limits."""

from collections.abc import Callable

import numpy as np

from ...common.arrays import Array, put, ratio, take
from ..kernels.threads import check_stop
from ..local.recovery import POLISHED, recover_all
from ..phases.branching import Goal
from ..problem import Problem, Solution, batch_forms, batch_least
from ..relaxation.bounds import power_bounds
from ..relaxation.linear_sdp import Backend, LinearSDP
from .closing import close_gaps, decide

SLACK = 1e-9  #: a target missed by this share, which is rounding error, counts as met
MET = 1 - SLACK / 2  #: a least ratio / target that surely does
_FINEST = 1e-8  # the accuracy of a max-min solve that must tell whether the targets can be met
_BUDGETS = 12  # attempts at rounding, at most
_AT_THE_BOUND = 2  # the first of them aim at the bound, and the others at the best power so far
_LOWEST_BUDGET = 1e-6  # as a share of that power, where the bound is useless
_MOST_PROBES = 60  # every second one at least halves the gap


def least_power(
    problems: Problem,
    targets: Array,
    max_min: Callable[[Array, float], Solution],
    backend: Backend,
    tol: float,
    max_boxes: int,
) -> Solution:
    """``max_min(rows, tol)`` maximises the least ratio / target of some of the problems.

    Its solution is returned where it misses the targets. The bound is on the first power, so
    one above 1 proves that the targets cannot be met. With ``max_boxes`` above zero, branching
    on the phases decides what the relaxation leaves open.
    """
    everyone = np.arange(len(targets))
    out = max_min(everyone, tol)
    misses_targets = _trim(problems, targets, out.x)[1] == np.inf
    unclear = everyone[misses_targets & (out.bound >= 1 - SLACK)]
    if unclear.size:
        put(out, unclear, max_min(unclear, _FINEST))
    if max_boxes:
        out = close_gaps(problems, targets, out, Goal(tol, max_boxes, enough=MET))
        out = close_gaps(problems, targets, out, Goal(_FINEST, max_boxes, floor=MET, enough=MET))
    trimmed, power = _trim(problems, targets, out.x)
    # Ratios grow at most in proportion to the powers.
    out.bound[:] = np.where(out.bound < 1, ratio(1, out.bound), np.nan)
    if (rows := everyone[power < np.inf]).size:
        out.x[rows], out.bound[rows] = _descend(
            take(problems, rows), targets[rows], trimmed[rows], power[rows], backend, tol
        )
    for row in rows if max_boxes else ():
        one = take(problems, [row]), targets[[row]], out.x[[row]]
        out.x[row], out.bound[row] = _prove(*one, out.bound[row], tol, max_boxes)
    return out


def _trim(problems: Problem, targets: Array, x: Array) -> tuple[Array, Array]:
    """X scaled to just meet the targets, and its first power; infinite if no scale will do."""
    size = problems.size
    signals, forms = batch_forms(problems, x)
    powers = forms[:, size:]
    square = ratio(1, batch_least(signals - targets * forms[:, :size], targets))
    highest = ratio(1, powers.max(1))
    at_limit = signals * highest[:, None] / (forms[:, :size] * highest[:, None] + 1)
    met = batch_least(at_limit, targets) >= 1 - SLACK
    square = np.where(square > 0, np.minimum(square, highest), highest)
    return x * np.sqrt(square)[:, None, None], np.where(met, square * powers[:, 0], np.inf)


def _descend(
    problems: Problem, targets: Array, x: Array, power: Array, backend: Backend, tol: float
) -> tuple[Array, Array]:
    """Improve on vectors that meet the targets; returns them and the bounds."""
    size = problems.size
    sizes = batch_forms(problems, x)[1]
    sizes[:, :size] += 1
    sizes[:, size + 1 :] = 1
    weights = np.zeros_like(sizes)
    weights[:, size] = power
    relaxed = backend(problems, LinearSDP(targets, weights, sizes), tol / 100)
    bound = np.maximum(power_bounds(problems, targets, relaxed.multipliers), 0)

    # Round for the best least ratio within a budget on the first power, and trim the result.
    rows = np.arange(len(x))
    for attempt in range(_BUDGETS):
        check_stop()
        some = take(problems, rows)
        at_bound = attempt < _AT_THE_BOUND
        budget = np.maximum(bound[rows], _LOWEST_BUDGET * power[rows]) if at_bound else power[rows]
        tight, tries = _within(some, budget), _polished_candidates(attempt)
        unreachable = np.full(len(rows), np.inf)
        found = recover_all(
            tight, targets[rows], relaxed.responses[rows], x[rows], unreachable, tol / 10, tries
        )
        found, new = _trim(some, targets[rows], found)
        better, falling = new < power[rows], new < (1 - tol / 4) * power[rows]
        x[rows[better]], power[rows[better]] = found[better], new[better]
        rows = rows[(falling | at_bound) & (bound[rows] < (1 - tol) * power[rows])]
        if not rows.size:
            break
    return x, bound


def _prove(
    problem: Problem, targets: Array, x: Array, bound: float, tol: float, boxes: int
) -> tuple[Array, float]:
    """For a batch of one: ask whether the targets can be met within a budget on the first power.

    Two budgets take turns: just below the best power, which mostly ends it; halfway to the bound.
    """
    power = batch_forms(problem, x)[1][0, problem.size]
    for probe in range(_MOST_PROBES):
        if bound >= (1 - tol) * power:
            break
        halfway = np.sqrt(max(bound, _LOWEST_BUDGET * power) * power)
        budget = halfway if probe % 2 else (1 - tol) * power
        found = decide(_within(problem, np.array([budget])), targets[0], x[0], MET, boxes)
        trimmed, (new,) = _trim(problem, targets, found.x[None])
        boxes -= found.boxes
        if found.bound <= MET:
            bound = budget
        elif new < power:
            x, power = trimmed, new
        else:
            break
    return x[0], bound


def _within(problems: Problem, budget: Array) -> Problem:
    """With the first power limited to a budget [B]."""
    tight = problems._replace(weights=problems.weights.copy())
    tight.weights[:, problems.size] /= budget[:, None]
    return tight


def _polished_candidates(attempt: int) -> int:
    """Rounding alone is often enough. Then a wide search on each kind of budget, and after that
    only the best vector goes on."""
    if attempt == 0:
        return 0
    return POLISHED if attempt <= _AT_THE_BOUND else 1
