"""Maximise the least ratio / target by the barrier method, and recover a vector."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .barrier import MAX_STEPS, Path, Point, advance, inner_t, locate, primal
from .compiler import entry, kernel, whole
from .dual import blank_factors, certificate, proven_bound, responses
from .linalg import assign, vector
from .newton import blank_newton
from .problem import Problem, Solution, blank_solution, least, pick, ratios, record
from .recovery import POLISHED, recover
from .rounding import candidate, prepare
from .threads import stopped

_FIRST_C, _LAST_C = 85.0, 1e8


class Relaxed(NamedTuple):
    """The end of the central path."""

    x: Array  #: the best vector rounded on the way
    value: float  #: its least ratio / target
    relaxed: float  #: a value that the relaxation reaches
    bound: float
    certificate: Array  #: that proves the bound
    responses: Array  #: for further rounding
    steps: int


@kernel
def first_point(problem: Problem, targets: Array) -> Point:
    """A feasible point at which each ratio alone would reach a like share of its target.

    The multipliers span as many decades as the ratios' strengths, a long way for Newton's method.
    """
    size, multipliers = problem.size, vector(len(problem.weights))
    for k in range(len(multipliers)):
        if k >= size or targets[k] > 0:
            multipliers[k] = 1 / (len(multipliers) - size)
    before, room = np.inf, blank_factors(problem)
    for sweep in range(8):
        total = 0.0
        for i in range(size):
            total += multipliers[i]
        for i in range(size):
            multipliers[i] /= total
        g, low, high = certificate(problem, multipliers, room), np.inf, 0.0
        for i in range(size):
            if targets[i] > 0:
                low, high = (
                    min(low, g[i, i].real / targets[i]),
                    max(high, g[i, i].real / targets[i]),
                )
        if sweep == 7 or not 0 < 1.5 * low < high < 0.95 * before:
            break
        before = high if sweep else np.inf
        for i in range(size):
            if targets[i] > 0:
                multipliers[i] *= low / (g[i, i].real / targets[i])
    return locate(problem, targets, multipliers, inner_t(g, targets, _FIRST_C), room)


@kernel
def _round_off(
    problem: Problem, targets: Array, point: Point, enough: float, steps: int
) -> Relaxed:
    """Also evaluates the relaxation, if the vector's value is below ``enough`` times the bound."""
    spread = responses(problem, point.multipliers, point.gains, point.factors)
    x = candidate(problem, prepare(problem, spread), whole(0))
    g = certificate(problem, point.multipliers, blank_factors(problem))
    value = least(ratios(problem, x)[0], targets)
    bound, relaxed = proven_bound(g, targets), value
    if value < enough * bound:
        signals, noises = primal(problem, point, blank_newton(problem))
        for i in range(problem.size):
            signals[i] /= noises[i]
        relaxed = max(value, least(signals, targets))
    return Relaxed(x, value, relaxed, bound, g, spread, steps)


@kernel
def relax(problem: Problem, targets: Array, tol: float, trace: Array) -> Relaxed:
    """Follow the path until a rounded vector is within ``tol`` of the bound, or stops changing.

    Where interference alone limits the ratios, the bound settles long before the vector does.
    """
    size, forms = problem.size, len(problem.weights)
    path = Path(targets, vector(forms), np.zeros((2, forms + 1)))
    for k in range(forms):
        path.normals[0 if k < size else 1, k] = 1.0
    point, newton = first_point(problem, targets), blank_newton(problem)
    c, c_final, steps, shortfall = _FIRST_C, 2 * (3 + forms - size) / tol, whole(0), np.inf
    while True:
        decrement, arrived = math.nan, c >= c_final
        if not math.isnan(point.logdet[0]):
            c, decrement = advance(problem, path, point, newton, c, c_final)
        steps += 1
        failed = math.isnan(decrement) or steps == MAX_STEPS or stopped(problem.stop)
        centred = arrived and decrement < 0.5
        if not (centred or failed or len(trace)):
            continue
        # The relaxation's own value can be trusted only right at the centre.
        exact = centred and decrement < 0.03
        found = _round_off(problem, targets, point, 1 - tol if exact else 0.0, steps)
        record(trace, steps - 1, found.value, found.bound)
        gap = 1 - found.value / found.bound
        if failed or (centred and gap <= tol):
            return found
        if exact:
            settled = found.relaxed >= (1 - tol) * found.bound
            if c > _LAST_C or (settled and abs(gap - shortfall) < 0.02 * gap * (1 - gap)):
                return found
            c_final, shortfall = 20 * c, gap


@kernel
def own_limits(problem: Problem, targets: Array) -> Array:
    """For each ratio with a target, a proven limit on it alone: a generalised eigenvalue."""
    size, limits, room = problem.size, vector(problem.size), blank_factors(problem)
    for i in range(size):
        if targets[i] > 0:
            multipliers = vector(len(problem.weights))
            for k in range(len(multipliers)):
                multipliers[k] = 1.0 if k == i or k >= size else 0.0
            limits[i] = certificate(problem, multipliers, room)[i, i].real
    return limits


@entry
def _solve(problems: Problem, targets: Array, tol: float, out: Solution, relaxed: Array) -> None:
    for b in range(len(targets)):
        problem = pick(problems, b)
        found = relax(problem, targets[b], tol, out.trace[b])
        x, value = recover(
            problem, targets[b], found.responses, found.x, found.bound, tol, whole(POLISHED)
        )
        assign(out.x[b], x)
        out.bound[b], out.iterations[b] = found.bound, found.steps
        relaxed[b] = max(value, found.relaxed)
        record(out.trace[b], found.steps - 1, value, found.bound)


def follow_path(
    problems: Problem, targets: Array, tol: float, history: bool
) -> tuple[Solution, Array]:
    """Solve a batch. Each row of ``targets`` has a positive entry; zeros take no part.

    Also returns values that the relaxation reaches, which show whether the bounds are tight.
    """
    out = blank_solution(problems, MAX_STEPS if history else 0)
    relaxed = np.empty(len(targets))
    _solve(problems, targets, tol, out, relaxed)
    return out, relaxed
