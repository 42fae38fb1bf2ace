"""Precoders for any increasing function of the SINRs: problem (23) and Section IV of the paper."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, Described, NotGiven, checks, warn
from ..model import Slots
from ..model.modulation import AnyPoints, Modulation, SquareQAM, as_arguments, modulation_of
from ..model.routing import check_per_stream, is_sent
from ..options import DEFAULT_BITS
from ..solvers.local.score import (
    log_errors,
    log_errors_by_curve,
    log_mse,
    log_rate,
)
from ..system import System
from .balancing import MaxMinSINR
from .base import MIN_BER, MIN_SER, SUM_RATE, one_of, option
from .best_sum import BestSum, Criterion, Utility
from .optimizer import Optimizing


@dataclass(frozen=True, eq=False, kw_only=True)
class Monotonic(Optimizing):
    """The options of these precoders, which :class:`MaxSumRate` describes."""

    _only_for_proofs: ClassVar[tuple[str, ...]] = ("eps", "max_iter")
    _methods_with_gain = ("local",)
    weights: ArrayLike | None = None
    method: str = one_of("local", "polyblock", "brb", default="local")
    eps: float = option(0.01, checks.number, below=1)
    max_iter: int = option(300_000, checks.count, most=10**6)  # a search makes room for all boxes

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            self._set(weights=checks.not_all_zero("weights", self.weights).tolist())

    def objective(self, system: System) -> BestSum:
        return BestSum(system, self._criterion(system), self.method, self.eps, self.max_iter)

    def _criterion(self, system: System) -> Criterion | Utility:
        return self._formula(self._weights_on(system))

    def _weights_on(self, system: System) -> Array:
        """Return the weights [S]. A silent source's is zero, unless that leaves none."""
        weights = np.asarray(1.0 if self.weights is None else self.weights)
        weights = check_per_stream(system, "weights", weights)
        sent = weights * is_sent(system)
        return sent if sent.any() else weights

    def check(self, system: System) -> None:
        super().check(system)
        for name in self._only_for_proofs if self.method == "local" else ():
            if getattr(self, name) != getattr(Monotonic, name):
                warn(f"{name} has no effect with the method local")

    def is_slow(self, system: System) -> bool:
        return self.method != "local"

    def _formula(self, weights: Array) -> Criterion | Utility:
        """Return the criterion for these weights [S]."""
        raise NotImplementedError

    def _draws_without_threads(self, system: System) -> int:
        return 0

    def _chunk_size(self, system: System) -> int:
        return super()._chunk_size(system) if self.method == "local" else 1


class MaxSumRate(Monotonic):
    """Maximise sum w_i log2(1 + SINR_i) / slots, in bits per channel use.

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
    robust, beams, power_control, max_rounds, history, starts
        See :class:`~twr_blocks.precoders.optimizer.Optimizing`.
    """

    name = SUM_RATE

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        return replace(self, weights=weights) if self.weights is None else self

    def seeks_sum_rate(self) -> bool:
        return True

    def _criterion(self, system: System) -> Criterion:
        weights, slots = self._weights_on(system), Slots(system.slots)
        return Criterion(
            value=lambda sinr: slots.sum_rate(sinr, weights),
            function=log_rate,
            parameters=weights,
            from_score=lambda score: slots.rate_of_nats(np.exp(score)),
        )


class MinSumMSE(Monotonic):
    """Minimise sum w_i / (1 + SINR_i). Options are those of :class:`MaxSumRate`."""

    name = "min-sum-mse"

    def _formula(self, weights: Array) -> Criterion:
        return Criterion(
            value=lambda sinr: (weights / (1 + sinr)).sum(-1),
            function=log_mse,
            parameters=weights,
            from_score=lambda score: np.exp(-score),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class MinErrors(Monotonic):
    """The options of both error rates. A modulation that is left unset stays so, for a link or a
    sweep to fill in its own."""

    _counts_symbols: ClassVar[bool]
    num_bits_per_symbol: int = DEFAULT_BITS
    modulation: object = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._has_modulation():
            self._set(**as_arguments(self.designs_for()))

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        return self if self._has_modulation() else replace(self, **as_arguments(modulation))

    def designs_for(self) -> Modulation:
        return modulation_of(self.num_bits_per_symbol, self.modulation)

    def _has_modulation(self) -> bool:
        return self.modulation is not None or not isinstance(self.num_bits_per_symbol, NotGiven)

    def _formula(self, weights: Array) -> Criterion:
        return error_rate(weights, self.designs_for(), symbols=self._counts_symbols)


class MinBER(MinErrors):
    """Minimise the weighted mean bit error rate, with interference taken as Gaussian.

    For QPSK the rate is Q(sqrt(SINR)). Options are those of :class:`MaxSumRate`, and
    ``num_bits_per_symbol`` or ``modulation``, as for :class:`UserTransmitter`.
    """

    name, _counts_symbols = MIN_BER, False


class MinSER(MinErrors):
    """Minimise the weighted mean symbol error rate. Options are those of :class:`MinBER`."""

    name, _counts_symbols = MIN_SER, True


def error_rate(weights: Array, modulation: Modulation, *, symbols: bool) -> Criterion:
    """Return the weighted mean bit or symbol error rate in Gaussian noise."""
    weights = weights / weights.sum()
    if isinstance(modulation, AnyPoints):
        exponent, step, cubics = _falling_curve(modulation, symbols=symbols)
        function = log_errors_by_curve
        parameters = np.r_[weights, exponent, step, len(cubics), cubics.ravel()]
    else:
        assert isinstance(modulation, SquareQAM)
        # A symbol is wrong unless both axes are right: 2 p - p^2 = q - q^2 / 4 for q = 2 p.
        distances, shares = modulation.error_terms(symbols=symbols)
        terms = np.c_[distances**2 / 2, shares * (1 + symbols)]
        function = log_errors
        parameters = np.r_[weights, symbols / 4, len(terms), terms.ravel()]
    return Criterion(
        value=lambda sinr: (weights * modulation.error_rate(sinr, symbols=symbols)).sum(-1),
        function=function,
        parameters=parameters,
        from_score=lambda score: np.exp(-score),
    )


@functools.cache
def _falling_curve(modulation: AnyPoints, *, symbols: bool) -> tuple[float, float, Array]:
    """Return the error curve, unless noise can help: every bound rests on a falling rate."""
    if not (curve := modulation.error_curve(symbols=symbols)).always_falls():
        got = Described("some with which it rises in places; use min-ser")
        raise ArgumentError("modulation", "labels whose BER falls as the SINR rises", got)
    return curve


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxUtility(Monotonic):
    """Maximise your own function of the SINRs, which may have steps but must never fall.

    ``utility`` gets the S linear SINRs of one design as a NumPy vector. It returns one number,
    or one per stream to be summed with the weights. Options also include those of
    :class:`MaxSumRate`.
    """

    name, _only_for_proofs = "max-utility", ("max_iter",)
    utility: Callable[[Array], ArrayLike] | None = field(
        default=None, metadata={"hint": "module.function"}
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.utility):
            raise ArgumentError("utility", "an increasing function of the SINRs", self.utility)
        checks.takes("utility", self.utility, ["sinr"])

    def check(self, system: System) -> None:
        super().check(system)
        self._formula(self._weights_on(system)).check_increasing()

    def is_slow(self, system: System) -> bool:
        return True

    def _formula(self, weights: Array) -> Utility:
        assert self.utility is not None
        return Utility(self.utility, weights, weighted=self.weights is not None)


PRECODERS = (MaxSumRate, MinSumMSE, MinBER, MinSER, MaxUtility)
#: The criteria that a baseline or a scheme may take by name, each with the precoder that has it.
CRITERIA: dict[str, type[MaxMinSINR | Monotonic]] = {
    kind.name: kind for kind in (MaxMinSINR, *PRECODERS) if kind is not MaxUtility
}
