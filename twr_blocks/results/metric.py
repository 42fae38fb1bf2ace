"""What a sweep measures. A metric carries its names, its scale, its sums and its interval.

Each class is one way to accumulate draws, and each metric is one entry of the table at the end.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array
from ..model import TWO_SLOTS, Slots, is_sent, routing_of
from ..model.reception import least_sinr
from ..stats import intervals
from ..stats.histogram import LONGEST_TAIL, Histogram, counts_of, sides_of, signed_mean_estimate
from ..stats.intervals import UNCOUNTED, UNKNOWN, Estimate, Sample
from ..system import System
from .replicas import Mixed, mixed
from .tally import (
    BATCH_TIMES,
    BOOLEAN,
    CELLS,
    GROUP,
    GROUPS,
    LEAST,
    MEASURE,
    Tally,
    moments,
    ordinary_draws_of,
    sample_of,
)

_PER_USE = "(bit per channel use)"
_ROUNDING = 1e-6  # an SINR this near to the threshold meets it, so that a design for it does


class MetricOptions(NamedTuple):
    """The arguments of a sweep that define its metrics."""

    weights: Array  #: those of the sum rate, [S]
    threshold: float | None = None  #: the SINR below which a stream is in outage
    measures: Mapping[str, Callable[..., ArrayLike]] = {}  #: a user's own, by name
    slots: Slots = TWO_SLOTS

    def is_in_outage(self, sinr: Array) -> Array:
        assert self.threshold is not None
        return sinr < self.threshold * (1 - _ROUNDING)


class Bits(NamedTuple):
    """The bits that count in one draw."""

    total: int
    per: dict[str, int]  #: the bits of one "bit", "symbol" and "block"
    receivers: list[int]  #: the user who decodes each stream
    rate: float  #: a stream's information bits per channel use, over all slots; NaN if not known

    @property
    def streams(self) -> int:
        return len(self.receivers)


@dataclass(eq=False)
class Metric:
    """The mean of draws that are never negative, with its 95% interval."""

    column: str  #: its name in the results, beside ``_low`` and ``_high``
    heading: str  #: in a table
    title: str  #: on an axis
    #: Its value [B] for the SINRs [B, S], or None where it does not apply.
    formula: Callable[[System, Array, MetricOptions], Array | None] | None = None
    _: KW_ONLY
    name: str = ""  #: the ``metric=`` of a sweep whose stopping rules watch it
    default_width: float = 0.2  #: the ``rel_width`` of such a sweep
    entry: str = ""  #: the name of its sums in a tally, if not that of the column
    per_octave: int = 0  #: the cells of its histogram, if it has quantiles
    worst: float = 1.0  #: the value of a probability where the receivers can only guess
    sends_bits: bool = False
    is_criterion: bool = False  #: whether it is in the units of each precoder's own criterion

    is_probability = False  #: if true, its axis is logarithmic, and zero shows as an upper limit
    least = 0.0  #: the least value that a draw can have

    def __post_init__(self) -> None:
        self.entry = self.entry or self.column
        self._groups = GROUP + self.entry.removeprefix("bit_")  # the BER's are group_errors

    def tallied(self, values: Array, numbers: range) -> Tally:
        """Return its entries in the tally of the draws with these numbers."""
        tally = {self.entry: moments(values)}
        if np.isfinite(values).all():
            groups = np.arange(numbers.start, numbers.stop) % GROUPS
            tally[self._groups] = np.bincount(groups, values, GROUPS)
            if self.per_octave:
                tally[CELLS + self.entry] = counts_of(values, self.per_octave)
        if self.least < 0:
            tally[LEAST + self.entry] = np.array(values.min())
        return tally

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        """Return the mean and its interval; NaN if the tally does not hold the metric."""
        if sampled := self.sampled(tally):
            return sampled.estimate(sampled.rates[self.column])
        if self.entry not in tally:
            return UNKNOWN
        sample = sample_of(tally, self.entry)
        if not math.isfinite(sample.squares):
            return UNKNOWN._replace(value=float(self.shown(sample.mean / self.trials(bits), bits)))
        value, *ends = (float(self.shown(x, bits)) for x in self._interval(sample, tally, bits))
        return Estimate(value, *sorted(ends))

    def _interval(self, sample: Sample, tally: Tally, bits: Bits) -> Estimate:
        return intervals.mean_estimate(sample)

    def by_group(self, tally: Tally, bits: Bits) -> Array | None:
        """Return [2, group] sums whose quotient is the mean; None if the tally has no groups."""
        if sampled := self.sampled(tally):
            rates, sizes = sampled.rates[self.column], sampled.replicas.draws
            groups = np.arange(len(sizes)) % GROUPS
            return np.array([np.bincount(groups, sums, GROUPS) for sums in (rates * sizes, sizes)])
        if self._groups not in tally:
            return None
        draws = (ordinary_draws_of(tally) - np.arange(GROUPS) + GROUPS - 1) // GROUPS
        return np.array([tally[self._groups], draws * self.trials(bits)])

    def sampled(self, tally: Tally) -> Mixed | None:
        """Return the result of importance sampling, if there is one for this metric."""
        found = mixed(tally)
        return found if found and self.column in found.rates else None

    def histogram(self, tally: Tally) -> Histogram | None:
        counts = tally.get(CELLS + self.entry)
        return None if counts is None else Histogram.from_counts(counts, self.per_octave)

    def unseen_draw(self, tally: Tally) -> float:
        """Return the size of a kind of draw that may be too rare to have been met; else zero."""
        return 0.0

    def trials(self, bits: Bits) -> int:
        """Return the number by which a draw's tallied value is divided."""
        return 1

    def shown(self, values: Array | float, bits: Bits) -> Array:
        """Convert tallied values to the units of the column."""
        return np.asarray(values)


class LongTailed(Metric):
    """A mean that a few draws may dominate, as where users are dropped at random."""

    def _interval(self, sample: Sample, tally: Tally, bits: Bits) -> Estimate:
        return intervals.mean_estimate(sample, self._tail(tally))

    def unseen_draw(self, tally: Tally) -> float:
        sample = sample_of(tally, self.entry)
        far = intervals.beyond(sample, self._tail(tally))
        return far if far > intervals.beyond(sample) else 0.0

    def _tail(self, tally: Tally) -> float:
        """Return the upper tail. If that is not known, it is long for draws that vary widely."""
        sample, histogram = sample_of(tally, self.entry), self.histogram(tally)
        varies_widely = sample.squares * sample.draws > 1.8 * sample.total**2
        return (histogram is not None and histogram.tails()[1]) or LONGEST_TAIL * varies_widely


class Decibels(LongTailed):
    """The mean of linear values, shown in dB."""

    def shown(self, values: Array | float, bits: Bits) -> Array:
        with np.errstate(divide="ignore"):
            return 10 * np.log10(values)


class Share(Metric):
    """The share of the draws, or of their streams, in which something happens."""

    def _interval(self, sample: Sample, tally: Tally, bits: Bits) -> Estimate:
        if self.entry == "optimal" and not sample.total and np.isnan(tally["bound"][0]):
            return UNKNOWN  # without a bound, a share of zero says nothing
        return intervals.rate_estimate(sample, UNCOUNTED, self.worst)

    def unseen_draw(self, tally: Tally) -> float:
        return self.worst


class Probability(Share):
    """A share that falls by decades."""

    is_probability = True


@dataclass(eq=False, kw_only=True)
class ErrorRate(Probability):
    """The share of wrong bits, symbols or blocks. A tally holds each draw's number of them."""

    unit: str = "bit"  #: which of them
    user: int | None = None  #: the only user whose streams count
    sends_bits: bool = True

    def __post_init__(self) -> None:
        self.entry = f"{self.unit}_errors" if self.user is None else self.column
        super().__post_init__()

    def trials(self, bits: Bits) -> int:
        if self.user is None:
            return bits.total // bits.per[self.unit]
        return bits.total // bits.streams * max(1, bits.receivers.count(self.user))

    def _interval(self, sample: Sample, tally: Tally, bits: Bits) -> Estimate:
        trials, guessing = self.trials(bits), 1 - 2.0 ** -bits.per[self.unit]
        share = sample.total / (sample.draws * trials)
        return intervals.counted_rate(sample, trials, guessing)._replace(value=share)


class Throughput(ErrorRate):
    """The information bits of all correct blocks, per channel use."""

    is_probability = False

    def shown(self, values: Array | float, bits: Bits) -> Array:
        return bits.streams * bits.rate * (1 - np.asarray(values))


class AnyScale(Metric):
    """A mean whose sign and scale are not known. It is a share if it is a user's measure that gives
    booleans, or that has given ones and else only zeros."""

    least = -math.inf

    def _interval(self, sample: Sample, tally: Tally, bits: Bits) -> Estimate:
        if self._is_share(tally):
            return intervals.rate_estimate(sample, UNCOUNTED, 1)
        return signed_mean_estimate(*self._shape(tally))

    def unseen_draw(self, tally: Tally) -> float:
        if self._is_share(tally):
            return 1.0
        if ordinary_draws_of(tally) < 2:
            return math.inf
        return max(side.unseen_draw() for side in sides_of(*self._shape(tally)))

    def _shape(self, tally: Tally) -> tuple[Sample, float, Histogram | None]:
        return sample_of(tally, self.entry), float(tally[LEAST + self.entry]), self.histogram(tally)

    def _is_share(self, tally: Tally) -> bool:
        _, total, squares, largest = sample_of(tally, self.entry)
        is_binary = tally[LEAST + self.entry] >= 0 and largest == 1 and squares == total
        return BOOLEAN + self.entry in tally or bool(is_binary and not self.is_criterion)


class Time(Metric):
    """The wall time per draw. It is measured on whole batches, which are its sample."""

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        if not tally.get(self.entry):  # a user's model may design nothing
            return UNKNOWN
        batches, squares = tally[BATCH_TIMES]
        return intervals.timed(ordinary_draws_of(tally), float(tally[self.entry]), squares, batches)


def _outage(system: System, sinr: Array, options: MetricOptions) -> Array | None:
    if options.threshold is None:
        return None
    return options.is_in_outage(sinr[:, is_sent(system)]).mean(-1)


def _any_outage(system: System, sinr: Array, options: MetricOptions) -> Array | None:
    share = _outage(system, sinr, options)
    return None if share is None else np.ceil(share)


def _user_rate(user: int) -> Metric:
    def formula(system: System, sinr: Array, options: MetricOptions) -> Array | None:
        decoded = is_sent(system) & (routing_of(system).receivers == user)
        return options.slots.rates(sinr[:, decoded]).sum(1) if decoded.any() else None

    title = f"Rate of user {user} {_PER_USE}"
    return Metric(f"rate_user_{user}", f"rate of user {user}", title, formula)


def user_ber(user: int) -> Metric:
    title = f"Bit error rate of user {user}"
    return ErrorRate(f"ber_user_{user}", f"BER of user {user}", title, user=user, worst=0.5)


BER = ErrorRate("ber", "BER", "Bit error rate", name="ber", worst=0.5)
SER = ErrorRate("ser", "SER", "Symbol error rate", unit="symbol")
BLER = ErrorRate("bler", "BLER", "Block error rate", unit="block")
OUTAGE = Probability("outage", "outage", "Outage probability", _outage, name="outage")
SUM_RATE = Metric(
    "sum_rate",
    "sum rate",
    f"Sum rate {_PER_USE}",
    lambda system, sinr, options: options.slots.sum_rate(sinr, options.weights),
    name="rate",
    default_width=0.02,
    per_octave=256,
)
_TABLE = [
    BER,
    SER,
    BLER,
    Throughput("throughput", "throughput", f"Throughput {_PER_USE}", unit="block"),
    Probability(
        "ber_computed", "computed BER", "Computed bit error rate", worst=0.5, sends_bits=True
    ),
    OUTAGE,
    Probability("outage_any", "any outage", "System outage probability", _any_outage),
    SUM_RATE,
    Metric(
        "min_rate",
        "least rate",
        f"Least rate {_PER_USE}",
        lambda system, sinr, options: options.slots.rates(least_sinr(system, sinr)),
        per_octave=128,
    ),
    Decibels(
        "min_sinr_db",
        "least SINR dB",
        "Least SINR (dB)",
        lambda system, sinr, options: least_sinr(system, sinr),
        entry="min_sinr",
        per_octave=64,
    ),
    LongTailed("relay_power", "power", "Mean relay power", per_octave=256),
    AnyScale("objective", "objective", "Objective", per_octave=64, is_criterion=True),
    AnyScale("bound", "bound", "Bound on the objective", per_octave=64, is_criterion=True),
    Share("share_optimal", "optimal", "Share of optimal designs", entry="optimal"),
    Share("share_infeasible", "infeasible", "Share of infeasible draws", entry="infeasible"),
    Time("design_seconds", "design ms", "Time per design (s)", entry="seconds"),
]
METRICS = {metric.column: metric for metric in _TABLE}
BY_NAME = {metric.name: metric for metric in _TABLE if metric.name}


@functools.lru_cache(maxsize=64)
def all_metrics(num_users: int, measures: tuple[str, ...] = ()) -> dict[str, Metric]:
    """Return by column the metrics that a sweep can have, with each user's and these measures."""
    by_user = [make(user) for make in (_user_rate, user_ber) for user in range(num_users)]
    own = [AnyScale(name, name, name, entry=MEASURE + name, per_octave=256) for name in measures]
    return METRICS | {metric.column: metric for metric in by_user + own}


def sinr_metrics(system: System, sinr: Array, options: MetricOptions) -> dict[str, Array]:
    """Return by entry the values [B] of all metrics that follow from the SINRs [B, S]."""
    found = {}
    for metric in all_metrics(system.num_users).values():
        if metric.formula and (values := metric.formula(system, sinr, options)) is not None:
            if (values < 0).any():
                raise ArgumentError(metric.entry, "a metric that is never negative", values.min())
            found[metric.entry] = values
    return found
