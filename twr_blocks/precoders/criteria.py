"""Precoders for any increasing function of the SINRs: Section IV of the paper."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, Described, checks, warn
from ..model.channel_state import ChannelState
from ..model.modulation import AnyPoints, Modulation, SquareQAM, as_arguments
from ..model.relay import TWO_SLOTS
from ..model.routing import check_per_stream, is_sent
from ..options import USUAL_BITS
from ..solvers.local import score
from ..system import System
from .balancing import MaxMinSINR
from .base import MIN_BER, MIN_SER, SUM_RATE, Draft, Precoder
from .best_sum import BestSum, Criterion, Utility
from .optimizer import Optimizer, SearchOptions

_MOST_ITERATIONS = 1_000_000  # a search makes room for all of its boxes at the start


@dataclass(frozen=True, eq=False, kw_only=True)
class Monotonic(SearchOptions, Precoder):
    """The options of these precoders, which :class:`MaxSumRate` describes."""

    _formulates = True
    choices = SearchOptions.choices | {"method": "or polyblock, brb", "utility": "module.function"}
    weights: ArrayLike | None = None
    method: str = "local"
    eps: float = 0.01
    max_iter: int = 300_000

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            self._set(weights=checks.not_all_zero("weights", self.weights).tolist())
        checks.choice("method", self.method, ("local", "polyblock", "brb"))
        self._set(eps=checks.number("eps", self.eps, below=1))
        self._set(max_iter=checks.count("max_iter", self.max_iter, 1, _MOST_ITERATIONS))
        # A modulation that is left unset stays so, for a link or a sweep to fill in its own.
        if self.criterion in (MIN_BER, MIN_SER) and self._has_modulation():
            self._set(**as_arguments(self.designs_for()))

    def objective(self, system: System) -> BestSum:
        """Return the objective. A silent source's weight is zero, unless that leaves none."""
        weights = np.asarray(1.0 if self.weights is None else self.weights)
        weights = check_per_stream(system, "weights", weights)
        sent = weights * is_sent(system)
        formula = self._formula(sent if sent.any() else weights)
        return BestSum(system, formula, self.method, self.eps, self.max_iter)

    def check(self, system: System) -> None:
        super().check(system)
        objective = self.objective(system)
        Optimizer(objective, self, self.name)  # which checks the size
        if isinstance(objective.criterion, Utility):
            objective.criterion.check_increasing()
        unused = ["eps", "max_iter"] if objective.is_smooth else ["max_iter"]
        for name in unused if self.method == "local" else ():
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

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        return Optimizer(self.objective(system), self, self.name).draft(hops)

    def _robust_draft(self, system: System, hops: ChannelState, plain: Draft) -> Draft:
        return Optimizer(self.objective(system), self, self.name).robust_draft(hops, plain)


class MaxSumRate(Monotonic):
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
        See :class:`~twr_blocks.precoders.optimizer.SearchOptions`.
    """

    name = criterion = SUM_RATE

    def _formula(self, weights: Array) -> Criterion:
        return Criterion(
            value=lambda sinr: TWO_SLOTS.sum_rate(sinr, weights),
            function=score.log_rate,
            parameters=weights,
            from_score=lambda score: TWO_SLOTS.rate_of_nats(np.exp(score)),
        )


class MinSumMSE(Monotonic):
    """Minimise sum w_i / (1 + SINR_i). Options are those of :class:`MaxSumRate`."""

    name = "min-sum-mse"

    def _formula(self, weights: Array) -> Criterion:
        return Criterion(
            value=lambda sinr: (weights / (1 + sinr)).sum(-1),
            function=score.log_mse,
            parameters=weights,
            from_score=lambda score: np.exp(-score),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class MinBER(Monotonic):
    """Minimise the weighted mean bit error rate, with interference taken as Gaussian.

    For QPSK the rate is Q(sqrt(SINR)). Options are those of :class:`MaxSumRate`, and
    ``num_bits_per_symbol`` or ``modulation``, as for :class:`UserTransmitter`.
    """

    name = criterion = MIN_BER
    num_bits_per_symbol: int = USUAL_BITS
    modulation: object = None

    def _formula(self, weights: Array) -> Criterion:
        return error_rate(weights, self.designs_for(), symbols=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class MinSER(Monotonic):
    """Minimise the weighted mean symbol error rate. Options are those of :class:`MinBER`."""

    name = criterion = MIN_SER
    num_bits_per_symbol: int = USUAL_BITS
    modulation: object = None

    def _formula(self, weights: Array) -> Criterion:
        return error_rate(weights, self.designs_for(), symbols=True)


def error_rate(weights: Array, modulation: Modulation, *, symbols: bool) -> Criterion:
    """Return the weighted mean bit or symbol error rate in Gaussian noise."""
    weights = weights / weights.sum()
    if isinstance(modulation, AnyPoints):
        exponent, step, cubics = _falling_curve(modulation, symbols=symbols)
        function = score.log_errors_by_curve
        parameters = np.r_[weights, exponent, step, len(cubics), cubics.ravel()]
    else:
        assert isinstance(modulation, SquareQAM)
        # A symbol is wrong unless both axes are right: 2 p - p^2 = q - q^2 / 4 for q = 2 p.
        distances, shares = modulation.error_terms(symbols=symbols)
        terms = np.c_[distances**2 / 2, shares * (1 + symbols)]
        function = score.log_errors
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

    name = "max-utility"
    utility: Callable[[Array], ArrayLike] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.utility):
            raise ArgumentError("utility", "an increasing function of the SINRs", self.utility)
        checks.takes("utility", self.utility, ["sinr"])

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
