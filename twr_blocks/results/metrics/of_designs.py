"""The metrics that need no bits: rates, outage, and a user's own."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...model.reception import least_sinr, rates, sum_rate
from ...model.routing import is_sent, routing_of
from ...stats import intervals
from ...stats.intervals import Estimate, Sample
from ...system import System
from ..replicas import Replicas
from ..tally import OF_CELLS, OF_MEASURE, Tally, sample_of
from .base import UNKNOWN, Bits, Metric, Wanted


class OfDesigns(Metric):
    """A metric that follows from the SINRs, so that every sweep has it without sending a bit."""

    @abstractmethod
    def measure(self, system: System, sinr: Array, wanted: Wanted) -> Array | None:
        """Return its value [B] for the SINRs [B, S] that designs have on the true channels; or
        None where it does not apply."""


class SumRate(OfDesigns):
    name, column, heading, usual_width = "rate", "sum_rate", "sum rate", 0.02
    title, per_octave = "Sum rate (bit per channel use)", 256

    def measure(self, system: System, sinr: Array, wanted: Wanted) -> Array:
        return sum_rate(sinr, wanted.weights, wanted.slots)

    def axis_label(self, settings: dict[str, Any]) -> str:
        return self.title if set(settings["weights"]) == {1} else f"Weighted {self.title.lower()}"


class MinRate(OfDesigns):
    column, heading, title = "min_rate", "least rate", "Least rate (bit per channel use)"
    per_octave = 128

    def measure(self, system: System, sinr: Array, wanted: Wanted) -> Array:
        return rates(least_sinr(system, sinr), wanted.slots)


class MinSINR(OfDesigns):
    """The least SINR. Its mean has no interval: with dropped users, a few draws dominate it."""

    column, heading, title, entry = "min_sinr_db", "least SINR dB", "Least SINR (dB)", "min_sinr"
    has_interval, per_octave = False, 64

    def measure(self, system: System, sinr: Array, wanted: Wanted) -> Array:
        return least_sinr(system, sinr)

    def interval(self, sample: Sample, bits: Bits) -> Estimate:
        return UNKNOWN._replace(value=self.shown(sample.mean, bits))

    def shown(self, values: Any, bits: Bits) -> Any:
        with np.errstate(divide="ignore"):
            return 10 * np.log10(values)


class UserRate(OfDesigns):
    """The summed rate of the streams that one user decodes."""

    def __init__(self, user: int) -> None:
        self.user, self.column, self.heading = user, f"rate_user_{user}", f"rate of user {user}"
        self.title = f"Rate of user {user} (bit per channel use)"

    def measure(self, system: System, sinr: Array, wanted: Wanted) -> Array | None:
        its_own = is_sent(system) & (routing_of(system).receivers == self.user)
        return rates(sinr[:, its_own], wanted.slots).sum(1) if its_own.any() else None


class Outage(OfDesigns):
    """The share of the streams whose SINR is below the threshold."""

    name: str | None = "outage"
    column, heading, title, is_probability = "outage", "outage", "Outage probability", True

    def measure(self, system: System, sinr: Array, wanted: Wanted) -> Array | None:
        if wanted.threshold is None:
            return None
        return self._of_streams(wanted.is_in_outage(sinr[:, is_sent(system)]))

    def _of_streams(self, is_in_outage: Array) -> Array:
        return is_in_outage.mean(-1)

    def by_replica(self, replicas: Replicas) -> Array | None:
        return None if replicas.outage_any is None else replicas.ber


class AnyOutage(Outage):
    name, column, heading, title = None, "outage_any", "any outage", "System outage probability"

    def _of_streams(self, is_in_outage: Array) -> Array:
        return is_in_outage.max(-1).astype(float)

    def by_replica(self, replicas: Replicas) -> Array | None:
        return replicas.outage_any


class OwnMeasure(Metric):
    """A user's function of the designs, which may have either sign."""

    per_octave, least = 256, -math.inf

    def __init__(self, name: str) -> None:
        self.column = self.heading = self.title = name

    @property
    def entry(self) -> str:
        return OF_MEASURE + self.column

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        if (histogram := self.histogram(tally)) is None:
            return UNKNOWN
        if self.counts_events(tally):
            return intervals.rate_estimate(sample_of(tally, self.entry), 1, 1)
        return intervals.signed_mean_estimate(sample_of(tally, self.entry), histogram.lower[0])

    def counts_events(self, tally: Tally) -> bool:
        """Return whether every value so far is 0 or 1."""
        sample = sample_of(tally, self.entry)
        is_never_negative = tally[OF_CELLS + self.entry][0, 0] >= 0
        return is_never_negative and sample.largest <= 1 and sample.squares == sample.total

    def as_text(self, estimate: Estimate) -> str:
        return format(estimate, ".3f" if 0.1 <= abs(estimate.value) < 1000 else ".2e")


OUTAGE, SUM_RATE = Outage(), SumRate()
OF_DESIGNS: list[Metric] = [OUTAGE, AnyOutage(), SUM_RATE, MinRate(), MinSINR()]
