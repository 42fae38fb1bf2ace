"""The aim of the best least SINR / target: problem (5) of the paper."""

import functools
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ...arrays import Array
from ...solvers.balancing.max_min import barrier_method, bisection, dinkelbach
from ...solvers.local.score import LEAST_RATIO, Score
from ...solvers.problem import Solution, batch_least
from ...solvers.relaxation import linear_sdp
from ...solvers.relaxation.cvxpy_backend import on_cvxpy
from ...system import System
from ..judge import State
from .aim import DEAD, SAFETY, Aim, Step


class LeastSINR(Aim):
    """``targets`` is [U]; the other arguments are the options of ``MaxMinSINR``."""

    def __init__(
        self, system: System, targets: Array, *, method: str, solver: str, tol: float
    ) -> None:
        super().__init__(system)
        self.targets, self.counted = targets, targets > 0
        self.method, self.tolerance = method, tol
        self.backend: linear_sdp.Backend = (
            linear_sdp.native if solver == "native" else functools.partial(on_cvxpy, solver)
        )

    def objective(self, state: State) -> Array:
        return (state.sinr / self.targets).min(-1)

    def solve(self, step: Step) -> Solution:
        return self.balance(step, SAFETY * self.tolerance)

    def balance(self, step: Step, tol: float) -> Solution:
        """Maximise the least ratio / target of the live users."""
        targets = self.targets * step.live
        if self.method == "barrier":
            return barrier_method(step.problems, targets, tol, history=step.history)
        search = bisection if self.method == "bisection" else dinkelbach
        return search(step.problems, targets, step.start(), self.backend, tol, history=step.history)

    def merit(self, state: State, live: Array) -> Array:
        return np.log(np.clip(batch_least(state.sinr, self.targets * live), 1e-300, 1e300))

    def score(self, live: Array) -> AbstractContextManager[Score]:
        return nullcontext(Score(LEAST_RATIO, self.targets * live))

    def crude_bound(self, ceiling: Array) -> Array:
        return (ceiling / self.targets).min(-1)

    def allow_for_dead_users(self, solution: Solution, live: Array, crude_bound: Array) -> None:
        dead = ~live.all(1)
        solution.bound[dead] = np.minimum(crude_bound[dead], DEAD / self.targets.min())
        solution.trace[dead] = 0
