"""Maximise the least ratio / target by the barrier method, or through a sequence of semidefinite
programs on any backend."""

import numpy as np

from ...common import Array, put, ratio, take
from ..kernels.threads import check_stop
from ..local.rounding import CANDIDATES, POLISHED, recover_all
from ..problem import Problem, Solution, batch_forms, batch_least, batch_value, blank_solution
from ..relaxation import margin_sdp
from ..relaxation.barrier import MAX_STEPS
from ..relaxation.margin_sdp import Backend, MarginSDP, Relaxation, native, ratio_bounds
from .branching import MOST_RATIOS, Goal, close_gaps
from .central_path import relax_all

_MAX_PROGRAMS = 100
_PATIENCE = 16  # Dinkelbach steps, after which every other step bisects
_FINEST = 1e-8  # the accuracy of a last program, for rounding where a gap is left
_LOWEST_LEVEL = 1e-9  # the level where a start leaves a ratio at zero, as a share of the bound
_STALL = 1e-4  # a path is never called stalled for a smaller gap than this
#: With more limits than this, no polish closes a gap, and branching finds the best phases anyway.
_MANY_LIMITS, _TRIES_BEFORE_BRANCHING = 32, 2
_NEARLY, _MOST_BOXES = 0.008, 2000  # branching that reports no proof needs about a hundred boxes


class _Sequence:
    """The best relaxed solution and the best bound of each problem so far."""

    def __init__(
        self, problems: Problem, targets: Array, start: Array, backend: Backend, *, history: bool
    ) -> None:
        self.problems, self.targets, self.backend = problems, targets, backend
        self.out = blank_solution(problems, _MAX_PROGRAMS if history else 0)
        self.out.x[:] = start
        lone = np.nan_to_num(margin_sdp.lone_bounds(problems, targets), nan=np.inf, posinf=np.inf)
        self.out.bound[:] = batch_least(lone, targets)
        self.best = margin_sdp.blank_relaxation(problems)
        signals, forms = batch_forms(problems, start)
        power = forms[:, problems.size :].max(1, keepdims=True)
        self.best.signals[:] = ratio(signals, power)
        self.best.noises[:] = ratio(forms[:, : problems.size], power) + 1
        self.value = batch_least(ratio(self.best.signals, self.best.noises), targets)

    def solve(self, rows: Array, level: Array, tol: float) -> tuple[Relaxation, Array]:
        """Maximise the margin over ``level`` times the targets. Return the solution and its value.

        Each margin is divided by its denominator at the best solution so far. That form of
        Dinkelbach's step is the one that converges superlinearly.
        """
        check_stop()
        problems, targets = take(self.problems, rows), self.targets[rows]
        limits = np.ones((len(rows), problems.weights.shape[1] - problems.size))
        noises = self.best.noises[rows]
        program = MarginSDP(
            targets=level[:, None] * targets,
            weights=np.c_[noises, 0 * limits],
            sizes=np.c_[noises, limits],
        )
        relaxed = self.backend(problems, program, tol)
        bounds = ratio_bounds(problems, targets, relaxed.multipliers)
        self.out.bound[rows] = np.fmin(self.out.bound[rows], bounds)
        return relaxed, batch_least(ratio(relaxed.signals, relaxed.noises), targets)

    def step(self, rows: Array, level: Array, tol: float) -> Array:
        """Take one counted iteration, and return the least ratio / target of its solution."""
        relaxed, value = self.solve(rows, level, tol / 10)
        better = (value > self.value[rows]) | ~self.best.responses[rows].any((1, 2))
        better &= value > 0
        put(self.best, rows[better], take(relaxed, better))
        self.value[rows[better]] = value[better]
        if self.out.trace.size:
            latest = np.c_[self.value[rows], self.out.bound[rows]]
            self.out.trace[rows, self.out.iterations[rows]] = latest
        self.out.iterations[rows] += 1
        return value

    def finish(self, tol: float) -> Solution:
        """Recover vectors. Where that leaves a gap, try again from a more accurate X, and polish
        every candidate: the best twelve would be much the same as before."""
        recover_all(self.problems, self.targets, self.best.responses, self.out, tol, POLISHED)
        value = batch_value(self.problems, self.out.x, self.targets)
        rows = np.flatnonzero((value < (1 - tol) * self.out.bound) & (self.value > 0))
        if rows.size:
            relaxed, _ = self.solve(rows, self.value[rows], _FINEST)
            problems, found = take(self.problems, rows), take(self.out, rows)
            recover_all(problems, self.targets[rows], relaxed.responses, found, tol, CANDIDATES)
            self.out.x[rows] = found.x
        return self.out


def dinkelbach(
    problems: Problem, targets: Array, start: Array, backend: Backend, tol: float, *, history: bool
) -> Solution:
    """Run Algorithm 1 of the paper, where each program's level is the value of the one before.

    The level is raised by a fraction of ``tol``, so that the last program is out of reach and its
    multipliers prove a tight bound. Far from the optimum the method can crawl or stall; then
    every other step leaps halfway to the bound.
    """
    sequence = _Sequence(problems, targets, start, backend, history=history)
    rows, leap = np.arange(len(targets)), np.zeros(len(targets), bool)
    for iteration in range(_MAX_PROGRAMS):
        before, bound = sequence.value[rows], sequence.out.bound[rows]
        level = np.where(before > 0, (1 + tol / 4) * before, _LOWEST_LEVEL * bound)
        level = np.where(leap, np.sqrt(level * bound), level)
        sequence.best.noises[rows[leap]] = 1  # those of a poor solution can hide a ratio
        value = sequence.step(rows, level, tol)

        new_bound = sequence.out.bound[rows]
        value_rose = value > (1 + tol / 20) * before
        bound_fell = new_bound < (1 - tol / 20) * bound
        is_stuck = leap & ~value_rose & ~bound_fell
        has_gap = (sequence.value[rows] < (1 - tol / 2) * new_bound) & (new_bound < np.inf)
        leaps_next = ~leap & (~value_rose | (iteration >= _PATIENCE))
        going = has_gap & ~is_stuck
        rows, leap = rows[going], leaps_next[going]
        if not rows.size:
            break
    return sequence.finish(tol)


def barrier_method(
    problems: Problem, targets: Array, tol: float, *, history: bool, escape_below: float = 0.0
) -> Solution:
    """Follow one central path per problem, in place of a sequence of programs. Each row of
    ``targets`` has a positive entry; zeros take no part.

    That path is not convex in t. On the rare problem where it stalls short of the relaxation's
    optimum, Dinkelbach's method takes over from its result. With few ratios, a vector whose value
    is under ``escape_below`` is then brought within 1%, or a larger ``tol``, of the true optimum.
    """
    out = blank_solution(problems, MAX_STEPS if history else 0)
    draws, rows, columns = out.x.shape
    reached, responses = np.empty(draws), np.empty((draws, problems.size, rows * columns), complex)
    if not relax_all(problems, targets, tol, out, reached, responses):
        return out

    left = np.flatnonzero(reached != np.inf)
    problems, targets, found = take(problems, left), targets[left], take(out, left)
    will_branch = escape_below > 0 and problems.size <= MOST_RATIOS
    has_many_limits = problems.weights.shape[1] - problems.size > _MANY_LIMITS
    tries = _TRIES_BEFORE_BRANCHING if will_branch and has_many_limits else POLISHED
    recover_all(problems, targets, responses[left], found, tol, tries)
    x, bound = found.x, found.bound
    relaxed = np.fmax(reached[left], batch_value(problems, x, targets))
    if (stalled := ~(relaxed >= (1 - max(tol, _STALL)) * bound)).any():
        some = take(problems, stalled)
        again = dinkelbach(some, targets[stalled], x[stalled], native, tol, history=False)
        x[stalled], bound[stalled] = again.x, np.fmin(again.bound, bound[stalled])
    if will_branch:  # it improves ``x`` alone, since the relaxation's bounds are the ones reported
        goal = Goal(max(_NEARLY, tol), _MOST_BOXES, enough=escape_below)
        unreported = blank_solution(problems)._replace(x=x, bound=bound.copy())
        close_gaps(problems, targets, unreported, goal)
    out.x[left], out.bound[left] = x, bound
    if history:
        out.trace[left, found.iterations - 1] = np.c_[batch_value(problems, x, targets), bound]
    return out


def bisection(
    problems: Problem, targets: Array, start: Array, backend: Backend, tol: float, *, history: bool
) -> Solution:
    """Halve the interval between the start's value and the bound on the weakest ratio alone."""
    sequence = _Sequence(problems, targets, start, backend, history=history)
    low, high, rows = sequence.value.copy(), sequence.out.bound.copy(), np.arange(len(targets))
    for _ in range(_MAX_PROGRAMS):
        level = (low[rows] + high[rows]) / 2
        reached = sequence.step(rows, level, tol) >= level
        low[rows[reached]], high[rows[~reached]] = level[reached], level[~reached]
        rows = rows[low[rows] < (1 - tol / 2) * high[rows]]
        if not rows.size:
            break
    return sequence.finish(tol)
