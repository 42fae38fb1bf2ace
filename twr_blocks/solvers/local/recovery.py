"""Close the gap that rounding leaves, by drawing more candidates and polishing the best."""

import math

from ...common.arrays import Array
from ..kernels.compiler import announced, kernel
from ..kernels.linalg import assign, blank, take_best, vector
from ..kernels.threads import stopped
from ..problem import Problem, least, pick, ratios, to_limit
from .polish import polish
from .rounding import candidate, prepare
from .score import LEAST_RATIO, Score

POLISHED = 12  #: candidates that get a rough polish, before the best of them gets a fine one
_ROUGH = 1e-2  # the accuracy of a rough polish
_FINE_SHARE = 30  # the fine polish works to the tolerance over this
CANDIDATES = 33  #: the eigenvector's candidate, and 16 Gaussian ones with their phase-only twins


@kernel
def _recover(
    problem: Problem,
    targets: Array,
    responses: Array,
    x: Array,
    bound: float,
    tol: float,
    tries: int,
) -> Array:
    value, enough = least(ratios(problem, x)[0], targets), (1 - tol) * bound
    if value >= enough:
        return to_limit(problem, x)
    rounder, values, first = prepare(problem, responses), vector(CANDIDATES), x
    for index in range(CANDIDATES):
        trial = candidate(problem, rounder, index)
        values[index] = least(ratios(problem, trial)[0], targets)
        if values[index] > value:
            x, value = trial, values[index]
        if index == 0:
            first, values[0] = x, value

    # A rough polish of each of the best candidates, and in a last run a fine one of the winner.
    score = Score(LEAST_RATIO, targets)
    ends, scores = blank(tries, x.size), vector(tries)
    for run in range(tries + min(tries, 1)):
        if value >= enough or stopped(problem.stop):
            break
        if run < tries:
            top = take_best(values)
            start = candidate(problem, rounder, top) if top else first
        else:
            start = ends[take_best(scores)].reshape(x.shape[0], x.shape[1])
        trial, reached, _ = polish(
            problem, start, score, _ROUGH if run < tries else tol / _FINE_SHARE
        )
        if run < tries:
            assign(ends[run], trial)
            scores[run] = reached
        if math.exp(reached) > value:
            x, value = trial, math.exp(reached)
    return to_limit(problem, x)


@announced("the rounding of relaxed solutions")
def _recover_all(
    problems: Problem,
    targets: Array,
    responses: Array,
    x: Array,
    bound: Array,
    tol: float,
    tries: int,
) -> None:
    for b in range(len(x)):
        best = _recover(pick(problems, b), targets[b], responses[b], x[b], bound[b], tol, tries)
        assign(x[b], best)


def recover_all(
    problems: Problem,
    targets: Array,
    responses: Array,
    x: Array,
    bound: Array,
    tol: float,
    tries: int = POLISHED,
) -> Array:
    """Return the best of each X and the candidates from its ``responses``, at its tightest limit.
    Work stops within ``tol`` of the bound."""
    x = x.copy()
    _recover_all(problems, targets, responses, x, bound, tol, tries)
    return x
