"""Precoders for any increasing function of the SINRs: Section IV of the paper."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks, doubts
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..model.modulation import as_arguments, modulation_of
from ..model.routing import check_per_stream, is_sent
from ..options import USUAL_BITS
from ..system import System
from .algorithms.optimizer import Optimizer
from .objectives.base import Objective
from .objectives.best_sum import BestSum
from .objectives.criteria import Criterion, ErrorRate, SumMSE, SumRate, Utility

_MOST_ITERATIONS = 1_000_000  # a search makes room for all of its boxes at the start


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
            self._set("weights", checks.not_all_zero("weights", self.weights).tolist())
        checks.choice("method", self.method, ("local", "polyblock", "brb"))
        self._set("eps", checks.number("eps", self.eps, below=1))
        self._set("max_iter", checks.count("max_iter", self.max_iter, 1, _MOST_ITERATIONS))

    def check(self, system: System) -> None:
        super().check(system)
        unused = ["max_iter"] if isinstance(self, MaxUtility) else ["eps", "max_iter"]
        for name in unused if self.method == "local" else ():
            if getattr(self, name) != getattr(_Monotonic, name):
                doubts.warn(f"{name} has no effect with the method local", once_for=self)

    @abstractmethod
    def _criterion(self, system: System) -> Criterion: ...

    def _weights(self, system: System) -> Array:
        """Return the weights [S]; zero where the source is silent, unless that leaves none."""
        weights = np.asarray(1.0 if self.weights is None else self.weights)
        weights = check_per_stream(system, "weights", weights)
        of_sent = weights * is_sent(system)
        return of_sent if of_sent.any() else weights

    def _chunk_size(self, system: System) -> int:
        return super()._chunk_size(system) if self.method == "local" else 1

    def _evaluator(self, system: System) -> Objective:
        criterion = self._criterion(system)
        return BestSum(system, criterion, method=self.method, eps=self.eps, max_iter=self.max_iter)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxSumRate(_Monotonic):
    """Maximise sum w_i log2(1 + SINR_i) / 2, in bits per channel use.

    Parameters
    ----------
    weights
        One weight per stream, in the order of the SINRs. The default is 1 for all.
    method
        ``"local"`` climbs from several starts, is never worse than the max-min or MMSE design, and
        has no bound. ``"polyblock"`` (Algorithm 2 of the paper) and ``"brb"`` go on from its
        result to a proven bound.
    eps, max_iter
        A global search ends at this relative gap, or after this many projections.
    robust, beams, power_control, max_rounds, history
        See :class:`~twr_blocks.precoders.algorithms.optimizer.Optimizer`.
    """

    name = "max-sum-rate"

    def _criterion(self, system: System) -> Criterion:
        return SumRate(self._weights(system))


@dataclass(frozen=True, eq=False, kw_only=True)
class MinSumMSE(_Monotonic):
    """Minimise sum w_i / (1 + SINR_i). Options are those of :class:`MaxSumRate`."""

    name = "min-sum-mse"

    def _criterion(self, system: System) -> Criterion:
        return SumMSE(self._weights(system))


@dataclass(frozen=True, eq=False, kw_only=True)
class _MinErrors(_Monotonic):
    num_bits_per_symbol: int = USUAL_BITS
    modulation: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        chosen = modulation_of(self.num_bits_per_symbol, self.modulation)
        if self.modulation is None and isinstance(self.num_bits_per_symbol, checks.NotGiven):
            return  # a link or a sweep may fill in its own
        for name, value in as_arguments(chosen).items():
            self._set(name, value)

    def check(self, system: System) -> None:
        super().check(system)
        self._criterion(system).check_increasing()

    def _criterion(self, system: System) -> ErrorRate:
        modulation = modulation_of(self.num_bits_per_symbol, self.modulation)
        return ErrorRate(self._weights(system), modulation, symbols=isinstance(self, MinSER))


@dataclass(frozen=True, eq=False, kw_only=True)
class MinBER(_MinErrors):
    """Minimise the weighted mean bit error rate, with interference taken as Gaussian.

    For QPSK the rate is Q(sqrt(SINR)). Options are those of :class:`MaxSumRate`, and
    ``num_bits_per_symbol`` or ``modulation``, as for :class:`UserTransmitter`.
    """

    name = "min-ber"


@dataclass(frozen=True, eq=False, kw_only=True)
class MinSER(_MinErrors):
    """Minimise the weighted mean symbol error rate. Options are those of :class:`MinBER`."""

    name = "min-ser"


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxUtility(_Monotonic):
    """Maximise your own function of the SINRs, which may have steps but must never fall.

    ``utility`` gets the S linear SINRs of one design as a NumPy vector. It returns one number,
    or one per stream to be summed with the weights. Options also include those of
    :class:`MaxSumRate`.
    """

    name = "max-utility"
    utility: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.utility):
            raise ArgumentError("utility", "an increasing function of the SINRs", self.utility)
        checks.takes("utility", self.utility, ["sinr"])

    def check(self, system: System) -> None:
        super().check(system)
        self._criterion(system).check_increasing()

    def _criterion(self, system: System) -> Utility:
        return Utility(self._weights(system), self.utility, weighted=self.weights is not None)
