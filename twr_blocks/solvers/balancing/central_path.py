"""Maximise the least ratio / target by the barrier method, and recover a vector."""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import assign, table, vector
from ..kernels.compiler import announced, kernel, shared, whole
from ..kernels.threads import stopped
from ..local.rounding import balanced, prepare, signal_values
from ..problem import Problem, Solution, least, pick, ratios, record, to_limit
from ..relaxation.barrier import FIRST_C, MAX_STEPS, DualPoint, Path, advance, first_point, primal
from ..relaxation.dual import blank_factors, certificate, proven_bound, responses
from ..relaxation.newton import blank_newton

_LAST_C = 1e8  # the c beyond which rounding error outweighs what the path still gains
_NEAR_CENTRE = 0.5  # Newton decrement below which a point is worth rounding
_AT_CENTRE = 0.03  # Newton decrement below which the relaxation's own value can be trusted
_C_EXTENSION = 20  # factor on c while the rounded vector is still changing
_UNCHANGED = 0.02  # relative change in the gap, below which the rounded vector counts as final
#: Early rounding is first tried once the rise left to a step (decrement^2 / c) is below _EARLY
#: times the tolerance. Each failure divides that threshold by _LATER.
_EARLY, _LATER = 5.0, 4.0
_BALANCE_SHARE = 20  # the ratios are balanced to the tolerance over this


class PathEnd(NamedTuple):
    """The result at the end of the central path."""

    x: Array  #: the best vector rounded on the way
    value: float  #: the least ratio / target of that vector
    relaxed: float  #: a value that the relaxation reaches
    bound: float
    certificate: Array  #: the matrix G that proves the bound
    responses: Array  #: Z^-1 times each signal's vector, for further rounding
    steps: int


@kernel
def _round_off(
    problem: Problem, targets: Array, point: DualPoint, tol: float, enough: float, steps: int
) -> PathEnd:
    """Round to a vector. Evaluate the relaxation too if value < ``enough`` times the bound."""
    columns = responses(problem, point.multipliers, point.gains, point.factors)
    rounder = prepare(problem, columns)
    y = signal_values(rounder, whole(0))
    x = balanced(problem, targets, rounder.lift, y, tol / _BALANCE_SHARE)
    g = certificate(problem, point.multipliers, blank_factors(problem))
    value = least(ratios(problem, x)[0], targets)
    bound, relaxed = proven_bound(g, targets), value
    if value < enough * bound:
        signals, noises = primal(problem, point)
        relaxed = max(value, least(signals / noises, targets))
    return PathEnd(x, value, relaxed, bound, g, columns, steps)


@shared
def relax(problem: Problem, targets: Array, tol: float, trace: Array) -> PathEnd:
    """Follow the path until a rounded vector is within ``tol`` of the bound, or stops changing.

    Where interference alone limits the ratios, the bound settles long before the vector does.
    """
    forms, limits = len(problem.weights), len(problem.weights) - problem.size
    path = Path(targets, vector(forms), table(whole(2), forms + 1))
    path.normals[0, : problem.size] = path.normals[1, problem.size : forms] = 1.0  # t is free
    point, newton = first_point(problem, targets), blank_newton(problem)
    c, c_final = FIRST_C, 2 * (3 + limits) / tol  # in practice the gap is near (3 + limits) / c
    steps, gap_before = whole(0), np.inf
    # Balancing works early where one limit binds, and X has a row for each ratio, or as many
    # entries in a dense problem.
    rows = len(problem.atoms) // problem.size if len(problem.grams) else problem.taps.shape[1]
    early = _EARLY * tol if limits == 1 and rows >= problem.size else 0.0
    while True:
        decrement, arrived, c_before = math.nan, c >= c_final, c
        if not math.isnan(point.logdet[0]):
            c, decrement = advance(problem, path, point, newton, c, c_final)
        steps += 1
        failed = math.isnan(decrement) or steps == MAX_STEPS or stopped(problem.stop)
        near_centre = arrived and decrement < _NEAR_CENTRE
        is_worth_trying = near_centre or decrement**2 < early * c_before
        if not (is_worth_trying or failed or len(trace)):
            continue
        at_centre = arrived and decrement < _AT_CENTRE
        found = _round_off(problem, targets, point, tol, 1 - tol if at_centre else 0.0, steps)
        record(trace, steps - 1, found.value, found.bound)
        gap = 1 - found.value / found.bound
        if failed or (is_worth_trying and gap <= tol):
            return found
        if is_worth_trying:
            early /= _LATER
        if at_centre:
            bound_is_tight = found.relaxed >= (1 - tol) * found.bound
            vector_is_final = abs(gap - gap_before) < _UNCHANGED * gap * (1 - gap)
            if c > _LAST_C or (bound_is_tight and vector_is_final):
                return found
            c_final, gap_before = _C_EXTENSION * c, gap


@announced("the max-min solver")
def relax_all(
    problems: Problem, targets: Array, tol: float, out: Solution, reached: Array, columns: Array
) -> int:
    """Solve a batch, and return how many vectors miss the tolerance. For those, write a value that
    the relaxation has ``reached``, and its responses to ``columns``. The others reach infinity."""
    unfinished = 0
    for b in range(len(targets)):
        problem = pick(problems, b)
        found = relax(problem, targets[b], tol, out.trace[b])
        assign(out.x[b], to_limit(problem, found.x))
        out.bound[b], out.iterations[b], reached[b] = found.bound, found.steps, np.inf
        if not found.value >= (1 - tol) * found.bound:
            assign(columns[b], found.responses)
            reached[b], unfinished = found.relaxed, unfinished + 1
    return unfinished
