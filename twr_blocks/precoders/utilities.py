"""Precoders for any increasing function of the SINRs: Section IV of the paper."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..solvers.fractional import barrier_method
from ..solvers.goal import Goal
from ..solvers.monotonic import global_search
from ..solvers.multistart import multistart
from ..solvers.problem import Solution
from ..solvers.region import Accuracy
from ..system import System
from .balancing import MaxMinSINR
from .base import State
from .criteria import Criterion, ErrorRate, SumMSE, SumRate, Utility
from .optimizer import SAFETY, Optimizer, Step

_BOXES_FOR_STEPS = 150  # iterations of brb by which "local" climbs a function with no gradient


@dataclass(frozen=True, eq=False, kw_only=True)
class _Monotonic(Optimizer):
    choices = Optimizer.choices | {"method": "or polyblock, brb", "utility": "module.function"}
    weights: Any = None
    method: str = "local"
    eps: float = 0.01
    max_iter: int = 300_000

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            weights = checks.positive("weights", self.weights, or_zero=True)
            if not weights.any():
                raise checks.refuse("weights", "at least one positive weight", weights)
            self._set("weights", weights.tolist())
        checks.choice("method", self.method, ("local", "polyblock", "brb"))
        self._set("eps", checks.number("eps", self.eps, below=1))
        self._set("max_iter", checks.count("max_iter", self.max_iter, 1, 1_000_000))

    @abstractmethod
    def _criterion(self, system: System) -> Criterion: ...

    def _weights(self, system: System) -> Array:
        weights = np.asarray(1.0 if self.weights is None else self.weights)
        return checks.one_or_each("weights", weights, system.num_users, "user")

    def _counted(self, system: System) -> Array:
        return self._weights(system) > 0

    def _chunk_size(self, system: System) -> int:
        return super()._chunk_size(system) if self.method == "local" else 1

    def _tolerance(self) -> float:
        return self.eps

    def _objective(self, system: System, state: State) -> Array:
        return self._criterion(system).value(state.sinr)

    def _merit(self, system: System, state: State, live: Array) -> Array:
        return self._criterion(system).merit(state.sinr)

    def _crude_bound(self, system: System, ceiling: Array) -> Array:
        if self.method == "local":
            return np.full(len(ceiling), np.nan)
        return self._criterion(system).value(ceiling)

    @contextmanager
    def _goal(self, system: System, live: Array) -> Iterator[Goal]:
        criterion = self._criterion(system)
        yield criterion.goal()
        criterion.raise_pending()

    def _solve(self, system: System, step: Step) -> Solution:
        criterion, problems, active = self._criterion(system), step.problems, step.live * 1.0
        goal, local = criterion.goal(), self.method == "local"
        starts, favours = [step.start()], np.empty((0, system.num_users))
        if step.first:
            starts.append(barrier_method(problems, active, SAFETY * MaxMinSINR.tol, False).x)
            favours = _favours(system)
        found = multistart(problems, goal, active, np.stack(starts, 1), favours, step.history)
        criterion.raise_pending()
        if not (local and criterion.smooth):
            limit = _BOXES_FOR_STEPS if local else self.max_iter
            accuracy = Accuracy(*criterion.slack(SAFETY * self.eps), limit)
            method = "brb" if local else self.method
            found = global_search(problems, goal, active, found.x, method, accuracy, step.history)
            criterion.raise_pending()
        if local:
            found.bound[:] = found.trace[..., 1] = np.nan
        return found._replace(
            bound=criterion.from_score(found.bound), trace=criterion.from_score(found.trace)
        )


def _favours(system: System) -> Array:
    """Whom the further starts serve. With few antennas or little power, the best design gives
    up on some users, and no ascent from a fair design gets there."""
    pairs, users = system.num_pairs, system.num_users
    alone = np.repeat(np.eye(pairs), 2, axis=1)
    rows = [np.ones((2, users)), np.eye(users), *([alone] if pairs > 1 else [])]
    if pairs > 2:
        rows.append(1 - alone)
    if pairs > 1 and system.num_relay_ant < users:
        apart = np.argwhere(np.triu(system._interferers))[: 2 * users]
        rows += [1 - np.eye(users), np.eye(users)[apart].sum(1)]
    return np.maximum(np.concatenate(rows), 0.1)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxSumRate(_Monotonic):
    """Maximise sum w_i log2(1 + SINR_i) / 2, in bits per channel use.

    Parameters
    ----------
    weights
        One per user; all 1 by default.
    method
        ``"local"``: ascent from several starts, never worse than the max-min or MMSE design, and
        without a bound. ``"polyblock"`` (Algorithm 2 of the paper) and ``"brb"`` go on from its
        result to a proven bound.
    eps, max_iter
        A global search ends at this relative gap, or after this many projections.
    beams, power_control, max_rounds, history
        See :class:`~twr_blocks.precoders.optimizer.Optimizer`.
    """

    name = "max-sum-rate"

    def _criterion(self, system: System) -> Criterion:
        return SumRate(self._weights(system))


@dataclass(frozen=True, eq=False, kw_only=True)
class MinSumMSE(_Monotonic):
    """Minimise sum w_i / (1 + SINR_i). Options as for :class:`MaxSumRate`."""

    name = "min-sum-mse"

    def _criterion(self, system: System) -> Criterion:
        return SumMSE(self._weights(system))


@dataclass(frozen=True, eq=False, kw_only=True)
class _MinErrors(_Monotonic):
    num_bits_per_symbol: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("num_bits_per_symbol", checks.bits_per_symbol(self.num_bits_per_symbol))

    def _criterion(self, system: System) -> Criterion:
        return ErrorRate(self._weights(system), self.num_bits_per_symbol, self.name == "min-ser")


@dataclass(frozen=True, eq=False, kw_only=True)
class MinBER(_MinErrors):
    """Minimise the weighted mean bit error rate, with interference taken as Gaussian.

    For QPSK the rate is Q(sqrt(SINR)). Options as for :class:`MaxSumRate`, and
    ``num_bits_per_symbol`` of the square QAM.
    """

    name = "min-ber"


@dataclass(frozen=True, eq=False, kw_only=True)
class MinSER(_MinErrors):
    """Minimise the weighted mean symbol error rate. Options as for :class:`MinBER`."""

    name = "min-ser"


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxUtility(_Monotonic):
    """Maximise your own function of the SINRs, which may have steps but must never fall.

    ``utility`` gets the U linear SINRs of one design as a NumPy vector. It returns one number,
    or one per user to be summed with the weights. Other options as for :class:`MaxSumRate`.
    """

    name = "max-utility"
    utility: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.utility):
            raise checks.refuse("utility", "an increasing function of the SINRs", self.utility)

    def check(self, system: System) -> None:
        super().check(system)
        self._criterion(system).check_increasing()

    def _criterion(self, system: System) -> Utility:
        return Utility(self._weights(system), self.utility, self.weights is not None)
