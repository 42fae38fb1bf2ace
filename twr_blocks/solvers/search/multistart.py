"""Maximise a score of the ratios by local ascent from several starts."""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, assign, scaled, table, take_best, vector
from ..kernels.compiler import announced, kernel, leaf, whole
from ..kernels.linalg import product
from ..kernels.threads import stopped
from ..local.polish import polish
from ..local.rounding import gaussian
from ..local.score import Score, for_each, pick_score, score_of
from ..problem import Problem, Solution, blank_solution, pick, ratios, record, values_of
from ..relaxation.barrier import first_point
from ..relaxation.dual import blank_factors, factorise, own_bounds, responses

ROUGH, FINE = 1e-3, 1e-6  #: accuracy of the ascent from every start, and from the best
_FINALISTS = 2  # so many of the best rough results get the fine ascent
_DISFAVOUR = 4  # a ratio's form counts by its favour to this power, so it is hardly protected
_SAME = 0.05  # two rough ascents whose ratios differ by less than this share have one optimum
_GIVEN_UP = 0.25  # a design gives up on a ratio if it leaves less than this share of it


class Starts(NamedTuple):
    """Where the ascents start: for a batch, or without the axis B in the kernels."""

    given: Array  #: [B, C, r, d]
    favours: Array  #: [F, U]: one more start for each row, which has 1 for the ratios it favours
    active: Array  #: [B, U]: 1 for the ratios that count, and 0 for the rest
    #: [B]: whether local optima are rare, as where the relaxation is tight. If the given starts
    #: then end at one optimum, the others are tried only where they could win.
    is_tight: Array


@kernel
def _matched(problem: Problem, balanced: Array, favour: Array, index: int) -> Array:
    """Return a start that serves each ratio as much as ``favour`` says, with arbitrary phases. It
    is the sum of the vectors that give each signal at the least weighted sum of the forms."""
    size, rows, columns = problem.size, problem.taps.shape[1], len(problem.atoms)
    multipliers, gains, factors = balanced.copy(), vector(size), blank_factors(problem)
    for i in range(size):
        multipliers[i] *= favour[i] ** _DISFAVOUR
    factorise(problem, multipliers, gains, factors)
    each = responses(problem, multipliers, gains, factors)
    y = gaussian(index, size)
    for i in range(size):
        gain = values_of(problem, each[i].reshape(rows, columns)).taps[i].real
        y[0, i] = scaled(y[0, i], favour[i] / math.sqrt(gain * abs2(y[0, i])) if gain > 0 else 0.0)
    return product(y, each).reshape(rows, columns)


@leaf
def _agree(first: Array, second: Array) -> bool:
    """Return whether two ascents have ended at about the same ratios."""
    for i in range(len(first)):
        if not abs(first[i] - second[i]) <= _SAME * max(first[i], second[i]):
            return False
    return True


@kernel
def _is_hopeless(score: Score, favour: Array, alone: Array, best: Array) -> bool:
    """Return whether a start can be left out, given the ``best`` ratios of the fair starts.

    A start that favours all is one more fair start. Any other is meant to find designs that give up
    on the other ratios, and none of those gives a favoured ratio more than it has ``alone``.
    """
    hoped, is_fair = vector(len(best)), min(favour) == 1
    for i in range(len(best)):
        hoped[i] = alone[i] if favour[i] == 1 else _GIVEN_UP * best[i]
    return is_fair or score_of(score, hoped) < score_of(score, best)


@kernel
def _search_one(problem: Problem, score: Score, starts: Starts, x: Array, trace: Array) -> int:
    """Write the best X and the trace of one problem, and return the number of ascents."""
    given, count = len(starts.given), len(starts.given) + len(starts.favours)
    ends, reached = np.empty((count, *x.shape), np.complex128), table(count, problem.size)
    scores, balanced, alone = vector(count), vector(whole(0)), vector(whole(0))
    best, top, runs, is_clear = -np.inf, 0, whole(0), False
    assign(x, starts.given[0])
    for run in range(count + min(_FINALISTS, count)):
        if stopped(problem.stop):
            break
        if run < given:
            start = starts.given[run]
        elif run < count:
            favour = starts.favours[run - given]
            if run == given and starts.is_tight and _agree(reached[0], reached[given - 1]):
                is_clear, alone = True, own_bounds(problem, starts.active)
            if is_clear and _is_hopeless(score, favour, alone, reached[top]):
                scores[run] = -np.inf
                continue
            if not len(balanced):
                balanced = first_point(problem, starts.active).multipliers
            start = _matched(problem, balanced, favour, run)
        else:
            finalist = take_best(scores)
            if is_clear and run > count and _agree(reached[finalist], reached[top]):
                break
            start = ends[finalist]
        end, value = polish(problem, start, score, ROUGH if run < count else FINE)
        if run < count:
            assign(ends[run], end)
            assign(reached[run], ratios(problem, end)[0])
            scores[run], top = value, run if value > best else top
        if value > best:
            best = value
            assign(x, end)
        record(trace, runs, best, math.nan)
        runs += 1
    return runs


@announced("the local search for sums")
def _search(problems: Problem, scores: Score, starts: Starts, out: Solution) -> None:
    given, favours, active, is_tight = starts
    for b in range(len(given)):
        own, score = Starts(given[b], favours, active[b], is_tight[b]), pick_score(scores, b)
        out.iterations[b] = _search_one(pick(problems, b), score, own, out.x[b], out.trace[b])


def multistart(problems: Problem, score: Score, starts: Starts, *, history: bool) -> Solution:
    """Ascend from the starts. One iteration is one ascent, and the trace holds scores. The result
    is no worse than any of the ``given`` starts."""
    runs = starts.given.shape[1] + len(starts.favours) + _FINALISTS
    out = blank_solution(problems, runs if history else 0)
    starts = starts._replace(given=np.ascontiguousarray(starts.given))
    _search(problems, for_each(score, len(out.x)), starts, out)
    return out
