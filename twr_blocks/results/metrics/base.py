"""What every metric knows: its tally, its interval, its columns and its axis."""

from abc import ABC
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...model.reception import TWO_SLOTS
from ...stats import intervals
from ...stats.histogram import Histogram
from ...stats.intervals import UNCOUNTED, Estimate, Sample
from ..replicas import Replicas, mixed
from ..tally import GROUPS, OF_CELLS, OF_GROUPS, Tally, ordinary_draws_of, sample_of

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
    has_interval = True
    per_octave = 0  #: the cells of its histogram; 0 if a sweep keeps none
    least = 0.0  #: the least value that a draw can have

    @property
    def entry(self) -> str:
        """The name of its sums in a tally."""
        return self.column

    @property
    def group_entry(self) -> str:
        return OF_GROUPS + self.entry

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

    def counts_events(self, tally: Tally) -> bool:
        """Return whether a draw's value is a share of events, which may be too rare to be met."""
        return self.is_probability or self.sends_bits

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
