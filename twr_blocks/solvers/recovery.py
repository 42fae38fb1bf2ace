"""Close what gap is left after rounding: more candidates, and a polish of the best."""

import math

from ..arrays import Array
from .compiler import entry, kernel, whole
from .goal import LEAST_RATIO, Goal
from .linalg import assign, vector
from .polish import polish
from .problem import Problem, least, pick, ratios, to_limit
from .rounding import candidate, prepare
from .threads import stopped

POLISHED = 4  #: how many candidates are polished, unless one reaches the bound
_CANDIDATES = 33


@kernel
def recover(
    problem: Problem, targets: Array, spread: Array, x: Array, bound: float, tol: float, tries: int
) -> tuple[Array, float]:
    """The best of X and the candidates from the responses ``spread``, at its tightest limit,
    and its least ratio / target. Work stops within ``tol`` of the bound."""
    value, enough = least(ratios(problem, x)[0], targets), (1 - tol) * bound
    if value >= enough:
        return to_limit(problem, x), value
    rounder, values, first = prepare(problem, spread), vector(_CANDIDATES), x
    for index in range(_CANDIDATES):
        trial = candidate(problem, rounder, index)
        values[index] = least(ratios(problem, trial)[0], targets)
        if values[index] > value:
            x, value = trial, values[index]
        if index == 0:
            first, values[0] = x, value
    for _ in range(tries):
        if value >= enough or stopped(problem.stop):
            break
        top = whole(0)
        for index in range(_CANDIDATES):
            if values[index] > values[top]:
                top = index
        values[top] = -1.0
        start = candidate(problem, rounder, top) if top else first
        trial, score, _ = polish(problem, start, Goal(LEAST_RATIO, targets), tol / 100)
        if math.exp(score) > value:
            x, value = trial, math.exp(score)
    return to_limit(problem, x), value


@entry
def _recover_all(
    problems: Problem, targets: Array, spread: Array, x: Array, bound: Array, tol: float, tries: int
) -> None:
    for b in range(len(x)):
        best, _ = recover(pick(problems, b), targets[b], spread[b], x[b], bound[b], tol, tries)
        assign(x[b], best)


def recover_all(
    problems: Problem,
    targets: Array,
    spread: Array,
    x: Array,
    bound: Array,
    tol: float,
    tries: int = POLISHED,
) -> Array:
    """:func:`recover` for a batch."""
    x = x.copy()
    _recover_all(problems, targets, spread, x, bound, tol, tries)
    return x
