"""The objective of the best least SINR / target: problem (5) of the paper."""

import functools
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ...common.arrays import Array, take
from ...solvers.balancing.closing import close_gaps
from ...solvers.balancing.max_min import barrier_method, bisection, dinkelbach
from ...solvers.local.score import LEAST_RATIO, Score
from ...solvers.phases.branching import Goal
from ...solvers.problem import Problem, Solution, batch_least, batch_value
from ...solvers.relaxation import margin_sdp
from ...solvers.relaxation.cvxpy_backend import on_cvxpy
from ...system import System
from ..core.evaluation import State
from .base import DEAD, SAFETY, Objective, Step

_MOST_BLUR = 0.01  # up to this share, the optimum follows the rounding error in proportion


class LeastSINR(Objective):
    """The max-min objective for ``targets`` [S]. ``method`` solves the relaxation, ``max_boxes`` is
    the budget of a global search after it, or zero, and the rest are as in ``MaxMinSINR``."""

    #: The least SINR / target above which a better matrix is of no use.
    enough = np.inf

    def __init__(
        self,
        system: System,
        targets: Array,
        *,
        method: str,
        solver: str,
        tol: float,
        max_boxes: int,
    ) -> None:
        super().__init__(system)
        self.targets, self.counted = targets, targets > 0
        self.least_target, self.counts_everyone = targets[self.counted].min(), bool(targets.all())
        self.method, self.tolerance, self.max_boxes = method, tol, max_boxes
        if self.enough == np.inf:  # smaller gains would double the rounds, for 0.04 dB
            self.least_round_gain = max(self.least_round_gain, tol / 2)
        self.backend: margin_sdp.Backend = (
            margin_sdp.native if solver == "native" else functools.partial(on_cvxpy, solver)
        )

    def value(self, state: State) -> Array:
        return batch_least(state.sinr, self.targets)

    def solve(self, step: Step) -> Solution:
        found = self.balance(step, SAFETY * self.tolerance)
        return self._closed(step.problems, step.weighed(self.targets), found)

    def solve_ordinary(self, problems: Problem, targets: Array, *, history: bool) -> Solution:
        """Solve by the barrier method, for single-antenna users who are all live."""
        tol, below = SAFETY * self.tolerance, self._escape_below()
        found = barrier_method(problems, targets, tol, history=history, escape_below=below)
        return self._closed(problems, targets, found)

    def balance(self, step: Step, tol: float) -> Solution:
        """Maximise the least ratio / target of the live users, as far as the relaxation leads."""
        problems, targets = step.problems, step.weighed(self.targets)
        if self.method == "barrier":
            below = self._escape_below() if step.is_first else 0.0
            return barrier_method(problems, targets, tol, history=step.history, escape_below=below)
        search = bisection if self.method == "bisection" else dinkelbach
        found = search(problems, targets, step.start(), self.backend, tol, history=step.history)
        if step.is_first:
            self._round_again(problems, targets, found, tol)
        return found

    def _round_again(self, problems: Problem, targets: Array, found: Solution, tol: float) -> None:
        """Try the barrier method's vector where the semidefinite programs leave a gap."""
        value = batch_value(problems, found.x, targets)
        rows = np.flatnonzero(value < (1 - tol) * found.bound)
        if rows.size:
            problems, targets, below = take(problems, rows), targets[rows], self._escape_below()
            x = barrier_method(problems, targets, tol, history=False, escape_below=below).x
            better = batch_value(problems, x, targets) > value[rows]
            found.x[rows[better]] = x[better]

    def _escape_below(self) -> float:
        """Return the value below which a design is brought near the true optimum. It is zero where
        other beams would make another problem, or where a global search follows."""
        return self.enough if self.system.num_user_ant == 1 and not self.max_boxes else 0.0

    def _closed(self, problems: Problem, targets: Array, found: Solution) -> Solution:
        if not self.max_boxes:
            return found
        return close_gaps(problems, targets, found, Goal(SAFETY * self.tolerance, self.max_boxes))

    def merit(self, state: State, live: Array) -> Array:
        return np.log(np.clip(batch_least(state.sinr, self.targets * live), 1e-300, 1e300))

    def score(self, live: Array) -> AbstractContextManager[Score]:
        return nullcontext(Score(LEAST_RATIO, self.targets * live))

    def allowance(self, blur: Array) -> Array:
        return np.where(blur <= _MOST_BLUR, 1 + 2 * blur, np.nan)

    def crude_bound(self, ceiling: Array) -> Array:
        return batch_least(ceiling, self.targets)

    def allow_for_dead_streams(self, solution: Solution, live: Array, crude_bound: Array) -> None:
        dead = (self.counted & ~live).any(1)
        solution.bound[dead] = np.minimum(crude_bound[dead], DEAD / self.least_target)
        solution.trace[dead] = 0
