"""Minimise the first power while meeting the targets and keeping the other limits."""

from collections.abc import Callable

import numpy as np

from ...common import Array, put, ratio, take
from ..kernels.threads import check_stop
from ..local.rounding import POLISHED, recover_all
from ..problem import Problem, Solution, batch_forms, batch_least, blank_solution
from ..relaxation.margin_sdp import Backend, MarginSDP, power_bounds
from .branching import Goal, close_gaps, decide

SLACK = 1e-9  #: a target missed by this share, which is rounding error, counts as met
MET = 1 - SLACK / 2  #: a least ratio / target that surely counts as meeting the targets
_FINEST = 1e-8  # the accuracy of a max-min solve that must tell whether the targets can be met
#: The candidates that are polished in each attempt at rounding: none at first, since rounding is
#: often enough; then many on each kind of budget; and after that only the best.
_TRIES = (0, POLISHED, POLISHED) + (1,) * 9
_AT_THE_BOUND = 2  # so many attempts aim at the bound, and later ones at the best power so far
_LOWEST_BUDGET = 1e-6  # the budget where the bound is useless, as a share of the best power
_MOST_PROBES = 60  # every second probe at least halves the gap


def least_power(
    problems: Problem,
    targets: Array,
    max_min: Callable[[Array, float], Solution],
    backend: Backend,
    tol: float,
    max_boxes: int,
) -> Solution:
    """Return vectors that meet the targets at the least first power, and bounds on that power.

    ``max_min(rows, tol)`` maximises the least ratio / target of those problems. Its solution is
    returned where it misses the targets. A bound above 1 proves that they cannot be met. With
    ``max_boxes`` above zero, branching on the phases decides what the relaxation leaves open.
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
    """Return X scaled to just meet the targets, and its first power (inf if no scale will do)."""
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
    """Lower the power of vectors that meet the targets, and return them with their bounds."""
    size = problems.size
    sizes = batch_forms(problems, x)[1]
    sizes[:, :size] += 1
    sizes[:, size + 1 :] = 1
    weights = np.zeros_like(sizes)
    weights[:, size] = power
    relaxed = backend(problems, MarginSDP(targets, weights, sizes), tol / 100)
    bound = np.maximum(power_bounds(problems, targets, relaxed.multipliers), 0)

    # Round for the best least ratio within a budget on the first power, and trim the result.
    rows = np.arange(len(x))
    for attempt, tries in enumerate(_TRIES):
        check_stop()
        some = take(problems, rows)
        at_bound = attempt < _AT_THE_BOUND
        budget = np.maximum(bound[rows], _LOWEST_BUDGET * power[rows]) if at_bound else power[rows]
        tight, rounded = _within(some, budget), blank_solution(some)._replace(x=x[rows])
        recover_all(tight, targets[rows], relaxed.responses[rows], rounded, tol / 10, tries)
        found, new = _trim(some, targets[rows], rounded.x)
        better, falling = new < power[rows], new < (1 - tol / 4) * power[rows]
        x[rows[better]], power[rows[better]] = found[better], new[better]
        rows = rows[(falling | at_bound) & (bound[rows] < (1 - tol) * power[rows])]
        if not rows.size:
            break
    return x, bound


def _prove(
    problem: Problem, targets: Array, x: Array, bound: float, tol: float, boxes: int
) -> tuple[Array, float]:
    """Close the gap of a batch of one, by testing the targets under budgets on the first power.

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
    """Return the problems with the first power limited to a budget [B]."""
    tight = problems._replace(weights=problems.weights.copy())
    tight.weights[:, problems.size] /= budget[:, None]
    return tight
