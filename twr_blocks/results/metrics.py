"""The metrics of a sweep. Each knows its tally, its interval, its columns and its axis."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..model.reception import sum_rate
from ..stats.intervals import (
    UNCOUNTED,
    Estimate,
    Sample,
    counted_rate,
    mean_estimate,
    rate_estimate,
)
from ..system import System
from .replicas import mixed
from .tally import Tally, sample_of


class Bits(NamedTuple):
    """The bits that count in one draw."""

    shape: list[int]  #: the shape of all users' bits together; the last axis is a block
    per_symbol: Any  #: the bits per symbol; None if a user's model does not tell


class Metric(ABC):
    """A mean over the draws, with a 95% interval."""

    column: str  #: its name in the results, beside ``_low`` and ``_high``
    heading: str  #: its heading in a table
    title: str  #: its title on an axis
    #: The ``metric=`` of a sweep whose stopping rules watch it; None if it is only reported.
    name: str | None = None
    usual_width = 0.2  #: the ``rel_width`` at which such a sweep ends a point by default
    sends_bits = False
    is_probability = False  #: if true, its axis is logarithmic, and zero shows as an upper limit

    @property
    def entry(self) -> str:
        """The name of its sums in a tally."""
        return self.column

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        """Return the mean and its interval; NaN if the tally does not hold the metric."""
        if self.entry not in tally:
            return Estimate(np.nan, np.nan, np.nan)
        return self.interval(sample_of(tally, self.entry), bits)

    def interval(self, sample: Sample, bits: Bits) -> Estimate:
        """Return the estimate from the values of the draws, which are never negative."""
        return rate_estimate(sample, UNCOUNTED, 1) if self.is_probability else mean_estimate(sample)

    def as_text(self, estimate: Estimate) -> str:
        if self.is_probability and not estimate.value:
            return f"no errors: <{estimate.high:.2e}"
        return format(estimate, ".2e" if self.is_probability else ".3f")

    def axis_label(self, settings: dict[str, Any]) -> str:
        return self.title


class OfDesigns(Metric):
    """A metric that follows from the SINRs, so that every sweep has it without sending a bit."""

    @abstractmethod
    def measure(self, system: System, sinr: Array, weights: Array) -> Array:
        """Return its value [B] for the SINRs [B, U] that designs have on the true channels."""


class SumRate(OfDesigns):
    name, column, heading, usual_width = "rate", "sum_rate", "sum rate", 0.02
    title = "Sum rate (bit per channel use)"

    def measure(self, system: System, sinr: Array, weights: Array) -> Array:
        return sum_rate(sinr, weights)

    def axis_label(self, settings: dict[str, Any]) -> str:
        return self.title if set(settings["weights"]) == {1} else f"Weighted {self.title.lower()}"


class ErrorRate(Metric):
    """The share of wrong units of adjacent bits. A tally holds each draw's number of them."""

    sends_bits = is_probability = True

    @abstractmethod
    def unit(self, bits: Bits) -> int:
        """Return the bits of one unit."""

    def trials(self, bits: Bits) -> int:
        """Return the units of one draw."""
        return math.prod(bits.shape) // self.unit(bits)

    def interval(self, sample: Sample, bits: Bits) -> Estimate:
        trials, guessing = self.trials(bits), 1 - 2.0 ** -self.unit(bits)
        share = sample.total / (sample.draws * trials)
        return counted_rate(sample, trials, guessing)._replace(value=share)


class BitErrorRate(ErrorRate):
    name, column, heading, title, entry = "ber", "ber", "BER", "Bit error rate", "bit_errors"

    def unit(self, bits: Bits) -> int:
        return 1

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        return sampled.ber if (sampled := mixed(tally)) else super().estimate(tally, bits)


class SymbolErrorRate(ErrorRate):
    column, heading, title, entry = "ser", "SER", "Symbol error rate", "symbol_errors"

    def unit(self, bits: Bits) -> int:
        return bits.per_symbol


class BlockErrorRate(ErrorRate):
    column, heading, title, entry = "bler", "BLER", "Block error rate", "block_errors"

    def unit(self, bits: Bits) -> int:
        return bits.shape[-1]


BER, BLER, SUM_RATE = BitErrorRate(), BlockErrorRate(), SumRate()
_ALL: list[Metric] = [BER, SymbolErrorRate(), BLER, SUM_RATE]

METRICS = {metric.column: metric for metric in _ALL}
BY_NAME = {metric.name: metric for metric in _ALL if metric.name}
OF_DESIGNS = [metric for metric in _ALL if isinstance(metric, OfDesigns)]
