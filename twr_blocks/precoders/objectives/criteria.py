"""Criteria: increasing functions of the SINRs, each with its plain formula and its score."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...model import reception
from ...model.modulation import AnyPoints, Modulation, SquareQAM
from ...solvers.local import weighted_sums
from ...solvers.local.score import Score, batch_scores


class Criterion(ABC):
    """A criterion for given weights, one per stream."""

    #: Whether gradients alone find a local optimum.
    smooth = True

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    @abstractmethod
    def value(self, sinr: Array) -> Array:
        """Return the objective [B] of the SINRs [B, S]."""

    @abstractmethod
    def score(self) -> Score:
        """Return an increasing score for the searches, which is valid while this object lives."""

    @abstractmethod
    def from_score(self, score: Array) -> Array:
        """Return the objective that has this score."""

    def slack(self, eps: float) -> tuple[float, float]:
        """Return the absolute and relative rise in score that improve the objective by ``eps``."""
        return float(np.log1p(eps)), 0.0

    def merit(self, sinr: Array) -> Array:
        """Return the score of the SINRs [B, S], on a scale where small differences are relative."""
        return batch_scores(self.score(), np.ascontiguousarray(sinr))

    def raise_pending(self) -> None:  # noqa: B027
        """Raise any error that came up while compiled code was using the score."""


class SumRate(Criterion):
    """The weighted sum rate, sum w_i log2(1 + SINR_i) / 2."""

    def value(self, sinr: Array) -> Array:
        return reception.sum_rate(sinr, self.weights)

    def score(self) -> Score:
        return Score(weighted_sums.address_of(weighted_sums.log_rate), self.weights)

    def from_score(self, score: Array) -> Array:
        return np.exp(score) / np.log(4)


class SumMSE(Criterion):
    """The weighted sum of the mean squared errors, sum w_i / (1 + SINR_i)."""

    def value(self, sinr: Array) -> Array:
        return (self.weights / (1 + sinr)).sum(-1)

    def score(self) -> Score:
        return Score(weighted_sums.address_of(weighted_sums.log_mse), self.weights)

    def from_score(self, score: Array) -> Array:
        return np.exp(-score)


class ErrorRate(Criterion):
    """The weighted mean bit or symbol error rate in Gaussian noise."""

    def __init__(self, weights: Array, modulation: Modulation, *, symbols: bool) -> None:
        super().__init__(weights / weights.sum())
        self.modulation, self.symbols = modulation, symbols

    def value(self, sinr: Array) -> Array:
        return (self.weights * self.modulation.error_rate(sinr, symbols=self.symbols)).sum(-1)

    def check_increasing(self) -> None:
        """Refuse labels with which noise can help, since every bound rests on a falling rate."""
        if not isinstance(self.modulation, AnyPoints):
            return
        if not self.modulation.error_curve(symbols=self.symbols).always_falls():
            got = checks.Described("some with which it rises in places; use min-ser")
            raise ArgumentError("modulation", "labels whose BER falls as the SINR rises", got)

    def score(self) -> Score:
        if isinstance(self.modulation, AnyPoints):
            exponent, step, cubics = self.modulation.error_curve(symbols=self.symbols)
            parameters = np.r_[self.weights, exponent, step, len(cubics), cubics.ravel()]
            return Score(weighted_sums.address_of(weighted_sums.log_errors_by_curve), parameters)
        assert isinstance(self.modulation, SquareQAM)
        # A symbol is wrong unless both axes are right: 2 p - p^2 = q - q^2 / 4 for q = 2 p.
        distances, shares = self.modulation.error_terms(symbols=self.symbols)
        terms = np.c_[distances**2 / 2, shares * (1 + self.symbols)]
        parameters = np.r_[self.weights, self.symbols / 4, len(terms), terms.ravel()]
        return Score(weighted_sums.address_of(weighted_sums.log_errors), parameters)

    def from_score(self, score: Array) -> Array:
        return np.exp(-score)


_STEP = 1e-6  # the relative step of the finite differences
_SPOT_CHECKS = 12  # SINR vectors from -20 to 30 dB
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_double, _DOUBLES, _DOUBLES, ctypes.c_ssize_t, _DOUBLES, ctypes.c_ssize_t
)


class Utility(Criterion):
    """A Python function of one SINR vector, which gives one number or one per stream."""

    smooth = False

    def __init__(self, weights: Array, function: Callable[[Array], Any], *, weighted: bool) -> None:
        super().__init__(weights)
        self.function, self.weighted = function, weighted
        self._error: BaseException | None = None
        self._callback = _CALLBACK(self._called_back)

    def _one(self, sinr: Array) -> float:
        result = np.asarray(self.function(np.maximum(sinr, 1e-300)))  # so that log is finite
        if result.dtype.kind not in "biuf" or result.shape not in ((), sinr.shape):
            raise ArgumentError("utility", "a result of one real number, or one per user", result)
        if self.weighted and not result.ndim:
            raise ArgumentError("utility", "a result per user, since there are weights", result)
        value = float(result @ self.weights if result.ndim else result)
        if not np.isfinite(value):
            got = checks.Described(f"{value} at the SINRs {sinr.tolist()}")
            raise ArgumentError("utility", "a finite result", got)
        return value

    def _called_back(self, values: Any, slopes: Any, num_slopes: int, _: Any, size: int) -> float:
        try:
            if self._error is not None:
                return np.nan
            sinr = np.array(values[:size])
            if not np.isfinite(sinr).all():
                return np.nan
            value = self._one(sinr)
            for i in range(num_slopes):
                step = _STEP * max(sinr[i], _STEP)
                slopes[i] = max(self._one(sinr + step * (np.arange(size) == i)) - value, 0) / step
            return value
        except BaseException as error:  # nothing may unwind through compiled code
            self._error = error
            return np.nan

    def check_increasing(self) -> None:
        """Spot-check that the function never falls, since every bound rests on that."""
        size = len(self.weights)
        for sinr in 10 ** np.random.default_rng(0).uniform(-2, 3, (_SPOT_CHECKS, size)):
            value = self._one(sinr)
            for i, higher in enumerate(sinr * (1 + np.eye(size))):
                if self._one(higher) < value - 1e-9 * abs(value):
                    got = checks.Described(f"one that falls as SINR {i} doubles from {sinr[i]:.3g}")
                    raise ArgumentError("utility", "an increasing function", got)

    def value(self, sinr: Array) -> Array:
        return np.array([self._one(row) for row in sinr])

    def score(self) -> Score:
        return Score(ctypes.cast(self._callback, ctypes.c_void_p).value or 0, self.weights)

    def from_score(self, score: Array) -> Array:
        return score

    def slack(self, eps: float) -> tuple[float, float]:
        return 0.0, eps

    def merit(self, sinr: Array) -> Array:
        value = self.value(sinr)
        # Like a logarithm from 1e-6 up, but for either sign and at zero too.
        return np.arcsinh(1e6 * np.clip(value, -1e300, 1e300))

    def raise_pending(self) -> None:
        if self._error is not None:
            raise self._error
