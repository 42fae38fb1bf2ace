"""Maximise a score of the ratios by local ascent from several starts."""

import math

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import announced, kernel
from ..kernels.linalg import abs2, assign, product, scaled, take_best, vector
from ..kernels.threads import stopped
from ..local.polish import polish
from ..local.rounding import gaussian
from ..local.score import Score
from ..problem import Problem, Solution, blank_solution, pick, record, tap_values
from ..relaxation.dual import blank_factors, factorise, responses
from ..relaxation.start import first_point

ROUGH, FINE = 1e-3, 1e-6  #: accuracy of the ascent from every start, and from the best
_FINALISTS = 2  # so many of the best rough results get the fine ascent
_DISFAVOUR = 4  # a ratio's form counts by its favour to this power, so it is hardly protected


@kernel
def _matched(problem: Problem, balanced: Array, favour: Array, index: int) -> Array:
    """Return a start that serves each ratio as much as ``favour`` says, with arbitrary phases. It
    is the sum of the vectors that give each signal at the least weighted sum of the forms."""
    size, rows, columns = problem.size, problem.taps.shape[1], len(problem.atoms)
    multipliers, gains = vector(len(balanced)), vector(size)
    for k in range(len(balanced)):
        multipliers[k] = balanced[k] * (favour[k] ** _DISFAVOUR if k < size else 1.0)
    factors = blank_factors(problem)
    factorise(problem, multipliers, gains, factors)
    each = responses(problem, multipliers, gains, factors)
    y = gaussian(index, size)
    for i in range(size):
        outputs = product(each[i].reshape(rows, columns), problem.atoms)
        gain = tap_values(problem, outputs)[i].real
        y[0, i] = scaled(y[0, i], favour[i] / math.sqrt(gain * abs2(y[0, i])) if gain > 0 else 0.0)
    return product(y, each).reshape(rows, columns)


@announced("the local search for sums")
def _search(
    problems: Problem, score: Score, active: Array, starts: Array, favours: Array, out: Solution
) -> None:
    given, count = starts.shape[1], starts.shape[1] + len(favours)
    for b in range(len(starts)):
        problem = pick(problems, b)
        balanced = first_point(problem, active[b]).multipliers
        ends = np.empty((count, *starts.shape[2:]), np.complex128)
        scores, best = vector(count), -np.inf
        assign(out.x[b], starts[b, 0])
        for run in range(count + min(_FINALISTS, count)):
            if stopped(problem.stop):
                return
            if run < count:
                if run < given:
                    x = starts[b, run]
                else:
                    x = _matched(problem, balanced, favours[run - given], run)
                x, reached, _ = polish(problem, x, score, ROUGH)
                assign(ends[run], x)
                scores[run] = reached
            else:
                x, reached, _ = polish(problem, ends[take_best(scores)], score, FINE)
            if reached > best:
                best = reached
                assign(out.x[b], x)
            record(out.trace[b], run, best, math.nan)
            out.iterations[b] = run + 1


def multistart(
    problems: Problem, score: Score, active: Array, starts: Array, favours: Array, *, history: bool
) -> Solution:
    """Ascend from ``starts`` [B, S, r, d], and from one more start per row of ``favours`` [F, U].

    ``active`` [B, U] is 1 for the ratios that count and 0 for the rest. One iteration is one
    ascent, and the trace holds scores. The result is no worse than any start.
    """
    runs = starts.shape[1] + len(favours) + _FINALISTS
    out = blank_solution(problems, runs if history else 0)
    _search(problems, score, active, np.ascontiguousarray(starts), favours, out)
    return out
