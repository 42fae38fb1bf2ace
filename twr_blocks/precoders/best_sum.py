"""The search for any increasing function of the SINRs, and the two kinds of such a criterion."""

import ctypes
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, Described
from ..model.routing import routing_of
from ..solvers.balancing.max_min import barrier_method
from ..solvers.local.score import Score, address_of, batch_scores
from ..solvers.problem import Solution, batch_value
from ..solvers.search.global_search import global_search
from ..solvers.search.multistart import Starts, multistart
from ..solvers.search.projection import Accuracy
from ..system import System
from .formulation import peaks, scaled_score
from .objective import MAX_MIN_TOL, SAFETY, Objective, State, Step, merged
from .power_curves import PowerCurves, for_best_sum

_BOXES_FOR_STEPS = 150  # iterations of brb by which "local" climbs a function with no gradient
_DISFAVOURED = 0.1  # a start still serves the others this much, so that an ascent can find them
#: Above this SNR, so little care for a strong stream still rules a start, so more starts give up.
_STRONG, _GIVEN_UP = 1e7, 1e-6
_FEW_STREAMS = 4  # with more, leaving starts out costs over 1% of the sum rate on some draws in 100
_STEP = 1e-6  # the relative step of a utility's finite differences
_SPOT_CHECKS = 12  # SINR vectors from -20 to 30 dB
_DOUBLES, _SIZE = ctypes.POINTER(ctypes.c_double), ctypes.c_ssize_t
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, _DOUBLES, _DOUBLES, _SIZE, _DOUBLES, _SIZE)


class Criterion(NamedTuple):
    """A smooth function of the SINRs [B, S], as a plain formula and as a compiled score."""

    value: Callable[[Array], Array]
    function: Callable[..., float]  #: the score: the value's logarithm, negated if less is better
    parameters: Array  #: those of the score, which start with the weights
    from_score: Callable[[Array], Array]  #: the value that has a given score

    def score(self) -> Score:
        return Score(address_of(self.function), self.parameters)

    def merit(self, sinr: Array) -> Array:
        return batch_scores(self.score(), np.ascontiguousarray(sinr))


class Utility:
    """A criterion that is a Python function of one SINR vector, which gives one number or one per
    stream. It is its own score, and may have steps."""

    def __init__(self, function: Callable[[Array], ArrayLike], weights: Array, *, weighted: bool):
        self.function, self.parameters, self.weighted = function, weights, weighted
        self._error: BaseException | None = None  # one that came up below compiled code
        self._callback = _CALLBACK(self._called_back)

    def value(self, sinr: Array) -> Array:
        self._raise_any_error()
        return np.array([self._value_at(row) for row in sinr])

    def score(self) -> Score:
        self._raise_any_error()
        return Score(ctypes.cast(self._callback, ctypes.c_void_p).value or 0, self.parameters)

    def from_score(self, score: Array) -> Array:
        self._raise_any_error()
        return score

    def merit(self, sinr: Array) -> Array:
        # Like a logarithm from 1e-6 up, but for either sign and at zero too.
        return np.arcsinh(1e6 * np.clip(self.value(sinr), -1e300, 1e300))

    def check_increasing(self) -> None:
        """Spot-check that the function never falls, since every bound rests on that."""
        size = len(self.parameters)
        for sinr in 10 ** np.random.default_rng(0).uniform(-2, 3, (_SPOT_CHECKS, size)):
            value = self._value_at(sinr)
            doubled = self.value(sinr * (1 + np.eye(size)))
            for i in np.flatnonzero(doubled < value - 1e-9 * abs(value)):
                got = Described(f"one that falls as SINR {i} doubles from {sinr[i]:.3g}")
                raise ArgumentError("utility", "an increasing function", got)

    def _value_at(self, sinr: Array) -> float:
        result = np.asarray(self.function(np.maximum(sinr, 1e-300)))  # so that log is finite
        if result.dtype.kind not in "biuf" or result.shape not in ((), sinr.shape):
            raise ArgumentError("utility", "a result of one real number, or one per user", result)
        if self.weighted and not result.ndim:
            raise ArgumentError("utility", "a result per user, since there are weights", result)
        value = float(result @ self.parameters if result.ndim else result)
        if not np.isfinite(value):
            got = Described(f"{value} at the SINRs {sinr.tolist()}")
            raise ArgumentError("utility", "a finite result", got)
        return value

    def _called_back(self, values: Array, slopes: Array, count: int, _: Array, size: int) -> float:
        try:
            sinr = np.array(values[:size])
            if self._error is not None or not np.isfinite(sinr).all():
                return np.nan
            value = self._value_at(sinr)
            for i in range(count):
                step = _STEP * max(sinr[i], _STEP)
                higher = self._value_at(sinr + step * (np.arange(size) == i))
                slopes[i] = max(higher - value, 0) / step
            return value
        except BaseException as error:  # nothing may unwind through compiled code
            self._error = error
            return np.nan

    def _raise_any_error(self) -> None:
        if self._error is not None:
            raise self._error


@dataclass
class BestSum(Objective):
    """A criterion with its search."""

    system: System
    criterion: Criterion | Utility
    method: str
    tolerance: float
    max_iter: int
    may_drop_streams = True

    def __post_init__(self) -> None:
        self.counted = self.criterion.parameters[: routing_of(self.system).size] > 0
        self.is_smooth = isinstance(self.criterion, Criterion)

    def value(self, state: State) -> Array:
        return self.criterion.value(state.sinr)

    def merit(self, state: State, live: Array) -> Array:
        return self.criterion.merit(state.sinr)

    def score(self, live: Array) -> Score:
        return self.criterion.score()

    def solve(self, step: Step) -> Solution:
        is_strong = peaks(step.problems) > _STRONG
        if is_strong.any() and not is_strong.all():  # draws that are solved together share starts
            step = step._replace(start=functools.cache(step.start))
            rows = map(np.flatnonzero, (is_strong, ~is_strong))
            return merged([(some, self.solve(step.take(some))) for some in rows], step.problems)
        score = scaled_score(self.criterion.score(), step.scale, step.offsets)
        is_local = self.method == "local"
        starts = self._starts(step, is_strong=is_strong[0])
        found = multistart(step.problems, score, starts, history=step.history)
        if not (is_local and self.is_smooth):
            method, most = ("brb", _BOXES_FOR_STEPS) if is_local else (self.method, self.max_iter)
            # A relative rise in the value is an absolute one in a score that is its logarithm.
            eps, active = SAFETY * self.tolerance, step.live.astype(float)
            absolute, relative = (float(np.log1p(eps)), 0.0) if self.is_smooth else (0.0, eps)
            accuracy = Accuracy(absolute, relative, most)
            found = global_search(
                step.problems, score, active, found.x, method, accuracy, history=step.history
            )
        if is_local:
            found.bound[:] = found.trace[..., 1] = np.nan
        from_score = self.criterion.from_score
        return found._replace(bound=from_score(found.bound), trace=from_score(found.trace))

    def joint_merit(self, state: State) -> Array:
        return self._rising(state.sinr).sum(1)

    def power_factors(self, curves: PowerCurves, costs: Array) -> Array:
        return for_best_sum(curves, costs, self._rising)

    def _rising(self, sinr: Array) -> Array:
        """Return the criterion for SINRs with any leading axes, negated if less is better."""
        (sign,) = np.sign(np.diff(self.criterion.from_score(np.arange(2.0))))
        values = self.criterion.value(sinr.reshape(-1, sinr.shape[-1]))
        return sign * values.reshape(sinr.shape[:-1])

    def _starts(self, step: Step, *, is_strong: bool) -> Starts:
        problems, active = step.problems, step.weighed(1.0)
        starts, favours = [step.start()], np.empty((0, problems.size))
        is_tight = np.zeros(len(active), bool)
        if step.is_first:
            fair = barrier_method(problems, active, SAFETY * MAX_MIN_TOL, history=False)
            starts, favours = [*starts, fair.x], favours_of(self.system)
            if is_strong:
                served = np.unique(np.r_[favours == 1, ~np.eye(problems.size, dtype=bool)], axis=0)
                favours = np.r_[favours, np.where(served, 1, _GIVEN_UP)]
            elif self.is_smooth and problems.size <= min(self.system.num_relay_ant, _FEW_STREAMS):
                is_tight = batch_value(problems, fair.x, active) >= (1 - MAX_MIN_TOL) * fair.bound
        return Starts(np.stack(starts, 1), favours, active, is_tight)

    def _crude_bound(self, ceiling: Array) -> Array:
        is_local = self.method == "local"
        return super()._crude_bound(ceiling) if is_local else self.criterion.value(ceiling)


def favours_of(system: System) -> Array:
    """Return the streams' weights [F, S] in the other starts. With few antennas or little power,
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
