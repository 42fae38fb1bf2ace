"""The objective of the best increasing function of the SINRs: problem (23) of the paper."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...common.arrays import Array
from ...model.routing import routing_of
from ...solvers.balancing.max_min import barrier_method
from ...solvers.local.score import Score
from ...solvers.problem import Solution
from ...solvers.search.global_search import global_search
from ...solvers.search.multistart import multistart
from ...solvers.search.state import Accuracy
from ...system import System
from ..core.evaluation import State
from .base import SAFETY, Objective, Step
from .criteria import Criterion

FAIR_TOL = 1e-3  #: the default ``tol`` of ``MaxMinSINR``, whose design is one of the starts
_BOXES_FOR_STEPS = 150  # iterations of brb by which "local" climbs a function with no gradient
_DISFAVOURED = 0.1  # a start still serves the others this much, so that an ascent can find them


class BestSum(Objective):
    """The objective of optimising a ``Criterion``. The keywords are options of ``MaxSumRate``."""

    def __init__(
        self, system: System, criterion: Criterion, *, method: str, eps: float, max_iter: int
    ) -> None:
        super().__init__(system)
        self.criterion, self.counted = criterion, criterion.weights > 0
        self.method, self.tolerance, self.max_iter = method, eps, max_iter

    def value(self, state: State) -> Array:
        return self.criterion.value(state.sinr)

    def merit(self, state: State, live: Array) -> Array:
        return self.criterion.merit(state.sinr)

    def crude_bound(self, ceiling: Array) -> Array:
        if self.method == "local":
            return np.full(len(ceiling), np.nan)
        return self.criterion.value(ceiling)

    @contextmanager
    def score(self, live: Array) -> Iterator[Score]:
        yield self.criterion.score()
        self.criterion.raise_pending()

    def solve(self, step: Step) -> Solution:
        found = self._climb(step)
        if self.method != "local":
            found = self._search(step, found.x, self.method, self.max_iter)
        else:
            if not self.criterion.smooth:
                found = self._search(step, found.x, "brb", _BOXES_FOR_STEPS)
            found.bound[:] = found.trace[..., 1] = np.nan
        from_score = self.criterion.from_score
        return found._replace(bound=from_score(found.bound), trace=from_score(found.trace))

    def _climb(self, step: Step) -> Solution:
        active = step.live.astype(float)
        starts, favours = [step.start()], np.empty((0, self.system.num_users))
        if step.is_first:
            starts.append(barrier_method(step.problems, active, SAFETY * FAIR_TOL, history=False).x)
            favours = _favours(self.system)
        with self.score(step.live) as score:
            return multistart(
                step.problems, score, active, np.stack(starts, 1), favours, history=step.history
            )

    def _search(self, step: Step, start: Array, method: str, max_iter: int) -> Solution:
        active = step.live.astype(float)
        absolute, relative = self.criterion.slack(SAFETY * self.tolerance)
        accuracy = Accuracy(absolute, relative, max_iter)
        with self.score(step.live) as score:
            return global_search(
                step.problems, score, active, start, method, accuracy, history=step.history
            )


def _favours(system: System) -> Array:
    """Return the users' weights [F, U] in the further starts. With few antennas or little power,
    the best design gives up on some users, and no ascent from a fair design gets there."""
    pairs, users = len(routing_of(system).pairs), system.num_users
    one_user = np.eye(users)
    one_pair = one_user[routing_of(system).pairs].sum(1)
    rows = [np.ones((2, users)), one_user]  # everyone twice, since each start has other phases
    if pairs > 1:
        rows.append(one_pair)
    if pairs > 2:
        rows.append(1 - one_pair)
    if pairs > 1 and system.num_relay_ant < users:
        two_strangers = np.argwhere(np.triu(routing_of(system).interfering))[: 2 * users]
        rows += [1 - one_user, one_user[two_strangers].sum(1)]
    return np.maximum(np.concatenate(rows), _DISFAVOURED)
