"""Maximise the least ratio / target by the barrier method, or through a sequence of semidefinite
programs on any backend."""

import numpy as np

from ...common import Array, put, ratio, take
from ..kernels.threads import check_stop
from ..local.rounding import CANDIDATES, POLISHED, recover_all
from ..problem import Problem, Solution, batch_forms, batch_least, batch_value, blank_solution
from ..relaxation.margin_sdp import (
    Backend,
    MarginSDP,
    Relaxation,
    blank_relaxation,
    lone_bounds,
    native,
    ratio_bounds,
)
from .branching import MOST_RATIOS, escape_local_optima
from .central_path import follow_path

_MAX_PROGRAMS = 100
_PATIENCE = 16  # Dinkelbach steps, after which every other step bisects
_FINEST = 1e-8  # the accuracy of a last program, for rounding where a gap is left
_LOWEST_LEVEL = 1e-9  # the level where a start leaves a ratio at zero, as a share of the bound
_STALL = 1e-4  # a path is never called stalled for a smaller gap than this
#: With more limits than this, no polish closes a gap, and branching finds the best phases anyway.
_MANY_LIMITS, _TRIES_BEFORE_BRANCHING = 32, 2


class _Sequence:
    """The best relaxed solution and the best bound of each problem so far."""

    def __init__(
        self, problems: Problem, targets: Array, start: Array, backend: Backend, *, history: bool
    ) -> None:
        self.problems, self.targets, self.backend = problems, targets, backend
        self.out = blank_solution(problems, _MAX_PROGRAMS if history else 0)
        self.out.x[:] = start
        lone = np.nan_to_num(lone_bounds(problems, targets), nan=np.inf, posinf=np.inf)
        self.out.bound[:] = batch_least(lone, targets)
        self.best = blank_relaxation(problems)
        signals, forms = batch_forms(problems, start)
        power = forms[:, problems.size :].max(1, keepdims=True)
        self.best.signals[:] = ratio(signals, power)
        self.best.noises[:] = ratio(forms[:, : problems.size], power) + 1
        self.value = self._value(self.best, targets)

    @staticmethod
    def _value(relaxed: Relaxation, targets: Array) -> Array:
        return batch_least(ratio(relaxed.signals, relaxed.noises), targets)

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
        return relaxed, self._value(relaxed, targets)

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
        x, bound, responses = self.out.x, self.out.bound, self.best.responses
        x[:] = recover_all(self.problems, self.targets, responses, x, bound, tol, POLISHED)
        value = batch_value(self.problems, x, self.targets)
        rows = np.flatnonzero((value < (1 - tol) * bound) & (self.value > 0))
        if rows.size:
            relaxed, _ = self.solve(rows, self.value[rows], _FINEST)
            problems, targets = take(self.problems, rows), self.targets[rows]
            x[rows] = recover_all(
                problems, targets, relaxed.responses, x[rows], bound[rows], tol, CANDIDATES
            )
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
    """Follow one central path per problem, in place of a sequence of programs.

    That path is not convex in t. On the rare problem where it stalls short of the relaxation's
    optimum, Dinkelbach's method takes over from its result. With few ratios, a vector whose value
    is under ``escape_below`` is then brought within 1%, or a larger ``tol``, of the true optimum.
    """
    will_branch = escape_below > 0 and problems.size <= MOST_RATIOS
    has_many_limits = problems.weights.shape[1] - problems.size > _MANY_LIMITS
    tries = _TRIES_BEFORE_BRANCHING if will_branch and has_many_limits else POLISHED
    out, relaxed = follow_path(problems, targets, tol, tries, history=history)
    if relaxed is None:
        return out
    rows = np.flatnonzero(~(relaxed >= (1 - max(tol, _STALL)) * out.bound))
    if rows.size:
        again = dinkelbach(
            take(problems, rows), targets[rows], out.x[rows], native, tol, history=False
        )
        out.x[rows], out.bound[rows] = again.x, np.fmin(again.bound, out.bound[rows])
        if history:
            value = batch_value(take(problems, rows), again.x, targets[rows])
            out.trace[rows, out.iterations[rows] - 1] = np.c_[value, out.bound[rows]]
    if will_branch:
        escape_local_optima(problems, targets, out, escape_below, tol)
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
