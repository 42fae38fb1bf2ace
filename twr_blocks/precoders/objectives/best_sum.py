"""The objective of the best increasing function of the SINRs: problem (23) of the paper."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...common.arrays import Array
from ...model.routing import routing_of
from ...solvers.balancing.max_min import barrier_method
from ...solvers.local.score import Score
from ...solvers.problem import Solution, batch_value
from ...solvers.search.global_search import global_search
from ...solvers.search.multistart import Starts, multistart
from ...solvers.search.state import Accuracy
from ...system import System
from ..core.evaluation import State
from ..formulation.graded import peaks
from .base import SAFETY, Objective, Step, merged
from .criteria import Criterion
from .scaled_score import scaled_score

FAIR_TOL = 1e-3  #: the default ``tol`` of ``MaxMinSINR``, whose design is one of the starts
_BOXES_FOR_STEPS = 150  # iterations of brb by which "local" climbs a function with no gradient
_DISFAVOURED = 0.1  # a start still serves the others this much, so that an ascent can find them
#: Above this SNR, so little care for a strong stream still rules a start, so more starts give up.
_STRONG, _GIVEN_UP = 1e7, 1e-6
_FEW_STREAMS = 4  # with more, leaving starts out costs over 1% of the sum rate on some draws in 100


class BestSum(Objective):
    """The objective of optimising a ``Criterion``. The keywords are options of ``MaxSumRate``."""

    may_drop_streams = True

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

    @contextmanager
    def _score_of(self, step: Step) -> Iterator[Score]:
        with self.score(step.live) as score:
            yield score if step.scale is None else scaled_score(score, step.scale[0])

    def solve(self, step: Step) -> Solution:
        is_strong = peaks(step.problems) > _STRONG
        # Draws that are solved together have the same starts, and the same scale in their score.
        kinds = is_strong if step.scale is None else np.arange(len(is_strong))
        if (kinds != kinds[0]).any():
            step = step._replace(start=functools.cache(step.start))
            rows = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
            return merged([self.solve(step.take(some)) for some in rows], rows)
        found = self._climb(step, is_strong=is_strong[0])
        if self.method != "local":
            found = self._search(step, found.x, self.method, self.max_iter)
        else:
            if not self.criterion.smooth:
                found = self._search(step, found.x, "brb", _BOXES_FOR_STEPS)
            found.bound[:] = found.trace[..., 1] = np.nan
        from_score = self.criterion.from_score
        return found._replace(bound=from_score(found.bound), trace=from_score(found.trace))

    def _climb(self, step: Step, *, is_strong: bool) -> Solution:
        problems, active = step.problems, step.weighed(1.0)
        starts, favours = [step.start()], np.empty((0, problems.size))
        is_tight = np.zeros(len(active), bool)
        if step.is_first:
            fair = barrier_method(problems, active, SAFETY * FAIR_TOL, history=False)
            starts, favours = [*starts, fair.x], _favours(self.system)
            if is_strong:
                served = np.unique(np.r_[favours == 1, ~np.eye(problems.size, dtype=bool)], axis=0)
                favours = np.r_[favours, np.where(served, 1, _GIVEN_UP)]
            is_simple = problems.size <= min(self.system.num_relay_ant, _FEW_STREAMS)
            if self.criterion.smooth and is_simple and not is_strong:
                is_tight = batch_value(problems, fair.x, active) >= (1 - FAIR_TOL) * fair.bound
        with self._score_of(step) as score:
            all_starts = Starts(np.stack(starts, 1), favours, active, is_tight)
            return multistart(problems, score, all_starts, history=step.history)

    def _search(self, step: Step, start: Array, method: str, max_iter: int) -> Solution:
        active = step.live.astype(float)
        absolute, relative = self.criterion.slack(SAFETY * self.tolerance)
        accuracy = Accuracy(absolute, relative, max_iter)
        with self._score_of(step) as score:
            return global_search(
                step.problems, score, active, start, method, accuracy, history=step.history
            )


def _favours(system: System) -> Array:
    """Return the streams' weights [F, S] in the further starts. With few antennas or little power,
    the best design gives up on some streams, and no ascent from a fair design gets there."""
    routing = routing_of(system)
    size, one_stream = routing.size, np.eye(routing.size)
    leaks = routing.interfering[:, routing.sources]  # between the decoded streams
    # Two streams that are free of each other, such as those of a pair, cost little more than one.
    one_couple = one_stream[np.argwhere(np.triu(leaks + leaks.T == 0, 1))[:size]].sum(1)
    rows = [np.ones((2, size)), one_stream]  # everyone twice, since each start has other phases
    if size > 2:
        rows.append(one_couple)
    if size > 4:
        rows.append(1 - one_couple)
    if size > 2 and (system.num_relay_ant < size or not routing.pairs):
        two_strangers = np.argwhere(np.triu(leaks + leaks.T))[: 2 * size]
        rows += [1 - one_stream, one_stream[two_strangers].sum(1)]
    return np.maximum(np.concatenate(rows), _DISFAVOURED)
