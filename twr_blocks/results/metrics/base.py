"""What every metric knows: its tally, its interval, its columns and its axis."""

import math
from abc import ABC
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...model.reception import TWO_SLOTS
from ...stats import any_scale, intervals
from ...stats.histogram import LONGEST_TAIL, Histogram, counts_of
from ...stats.intervals import UNCOUNTED, Estimate, Sample
from ..replicas import Replicas, mixed
from ..tally import (
    GROUPS,
    OF_CELLS,
    OF_GROUPS,
    OF_LEAST,
    Tally,
    by_group,
    moments,
    ordinary_draws_of,
    sample_of,
)

UNKNOWN = Estimate(np.nan, np.nan, np.nan)
#: An SINR this near to the threshold meets it, so that a design for that very target does.
_ROUNDING = 1e-6


class Wanted(NamedTuple):
    """The settings of a sweep's metrics."""

    weights: Array  #: those of the sum rate, [S]
    threshold: float | None = None  #: the SINR below which a stream is in outage
    measures: Mapping[str, Callable[..., Any]] = {}  #: a user's own, by name
    slots: int = TWO_SLOTS  #: the channel uses of one exchange

    def is_in_outage(self, sinr: Array) -> Array:
        assert self.threshold is not None
        return sinr < self.threshold * (1 - _ROUNDING)


class Bits(NamedTuple):
    """The bits that count in one draw."""

    shape: list[int]  #: the shape of all streams' bits together; the last axis is a block
    per_symbol: Any  #: the bits per symbol; None if a user's model does not tell
    streams: int
    per_channel_use: float  #: a stream's information bits in a time slot; NaN if not known
    receivers: tuple[int, ...] = ()  #: the user who decodes each of those streams
    slots: int = TWO_SLOTS  #: the channel uses of one exchange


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
    may_be_empty = False  #: if true, some precoders or users lack it as a matter of course
    per_octave = 0  #: the cells of its histogram; 0 if a sweep keeps none
    least = 0.0  #: the least value that a draw can have

    @property
    def entry(self) -> str:
        """The name of its sums in a tally."""
        return self.column

    @property
    def group_entry(self) -> str:
        return OF_GROUPS + self.entry

    def tallied(self, values: Array, numbers: range) -> Tally:
        """Return its entries in the tally of the draws with these numbers."""
        tally = {self.entry: moments(values)}
        if np.isfinite(values).all():
            tally[self.group_entry] = by_group(values, numbers)
            if self.per_octave:
                tally[OF_CELLS + self.entry] = counts_of(values, self.per_octave)
        return tally

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        """Return the mean and its interval; NaN if the tally does not hold the metric."""
        if (sampled := mixed(tally)) and (rates := self.by_replica(sampled.replicas)) is not None:
            return sampled.estimate(rates)
        return self.interval(sample_of(tally, self.entry), bits) if self.entry in tally else UNKNOWN

    def interval(self, sample: Sample, bits: Bits) -> Estimate:
        """Return the estimate from the values of the draws, which are never negative."""
        if self.is_probability:
            return intervals.rate_estimate(sample, UNCOUNTED, 1)
        return intervals.mean_estimate(sample)

    def unseen_draw(self, tally: Tally) -> float:
        """Return the size of a kind of draw that may be too rare to have been met; else zero."""
        return float(self.is_probability or self.sends_bits)

    def span(self, tally: Tally) -> float:
        """Return the most by which two of the draws differ."""
        return sample_of(tally, self.entry).largest

    def by_replica(self, replicas: Replicas) -> Array | None:
        """Return each replica's estimate, if importance sampling has sought this metric."""
        return None

    def is_sampled(self, tally: Tally) -> bool:
        """Return whether the estimate is that of importance sampling."""
        sampled = mixed(tally)
        return sampled is not None and self.by_replica(sampled.replicas) is not None

    def by_group(self, tally: Tally, bits: Bits) -> Array | None:
        """Return [2, group] sums whose quotient is the mean; None if the tally has no groups."""
        if (sampled := mixed(tally)) and (rates := self.by_replica(sampled.replicas)) is not None:
            sizes = sampled.replicas.draws
            groups = np.arange(len(sizes)) % GROUPS
            return np.array([np.bincount(groups, sums, GROUPS) for sums in (rates * sizes, sizes)])
        if self.group_entry not in tally:
            return None
        draws = (ordinary_draws_of(tally) - np.arange(GROUPS) + GROUPS - 1) // GROUPS
        return np.array([tally[self.group_entry], draws * self.trials(bits)])

    def trials(self, bits: Bits) -> int:
        """Return the number by which a draw's tallied value is divided."""
        return 1

    def histogram(self, tally: Tally) -> Histogram | None:
        counts = tally.get(OF_CELLS + self.entry)
        return None if counts is None else Histogram.of(counts, self.per_octave)

    def shown(self, values: Any, bits: Bits) -> Any:
        """Convert tallied values to the units of the column."""
        return values

    def as_text(self, estimate: Estimate) -> str:
        if self.is_probability and not estimate.value:
            return f"no {'errors' if self.sends_bits else 'outage'}: <{estimate.high:.2e}"
        return format(estimate, ".2e" if self.is_probability else ".3f")

    def axis_label(self, settings: dict[str, Any]) -> str:
        return self.title


class LongTailed(Metric):
    """A non-negative mean that a few draws may dominate, as where users are dropped at random."""

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        if self.entry not in tally:
            return UNKNOWN
        found = intervals.mean_estimate(sample_of(tally, self.entry), self._tail(tally))
        return Estimate(*(self.shown(end, bits) for end in found))

    def unseen_draw(self, tally: Tally) -> float:
        sample = sample_of(tally, self.entry)
        far = intervals.beyond(sample, self._tail(tally))
        return far if far > intervals.beyond(sample) else 0.0

    def _tail(self, tally: Tally) -> float:
        """Return the upper tail. If that is not known, it is long for draws that vary widely."""
        sample, histogram = sample_of(tally, self.entry), self.histogram(tally)
        varies_widely = sample.squares * sample.draws > 1.8 * sample.total**2
        return (histogram is not None and histogram.tails()[1]) or LONGEST_TAIL * varies_widely


class OfEitherSign(Metric):
    """A mean whose sign and scale are not known."""

    least = -math.inf

    def tallied(self, values: Array, numbers: range) -> Tally:
        return super().tallied(values, numbers) | {OF_LEAST + self.entry: np.array(values.min())}

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        if self.entry not in tally:
            return UNKNOWN
        if not np.isfinite(tally[self.entry]).all():
            return UNKNOWN._replace(value=sample_of(tally, self.entry).mean)
        return any_scale.signed_mean_estimate(*self._shape(tally))

    def unseen_draw(self, tally: Tally) -> float:
        if ordinary_draws_of(tally) < 2:
            return math.inf
        return max(side.unseen_draw() for side in any_scale.sides_of(*self._shape(tally)))

    def span(self, tally: Tally) -> float:
        sample, least, _ = self._shape(tally)
        return sample.largest - least

    def as_text(self, estimate: Estimate) -> str:
        return format(estimate, ".3f" if 0.1 <= abs(estimate.value) < 1000 else ".2e")

    def _shape(self, tally: Tally) -> tuple[Sample, float, Histogram | None]:
        """Return the sums, the least draw and the histogram. Formats before 7 lack that draw."""
        sample, histogram = sample_of(tally, self.entry), self.histogram(tally)
        at_least = min(0.0, sample.total) if histogram is None else histogram.lower[0]
        return sample, float(tally.get(OF_LEAST + self.entry, at_least)), histogram


def significant(estimate: Estimate, digits: int) -> str:
    """Return an estimate as text, with so many digits of its value."""
    decimals = digits - 1 - math.floor(math.log10(abs(estimate.value) or 1))
    return format(estimate, f".{max(decimals, 0)}f" if -4 < decimals < 6 else f".{digits - 1}e")
