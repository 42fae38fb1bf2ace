"""The metrics that need no bits: rates, outage, and a user's own."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...model.reception import least_sinr, rates, sum_rate
from ...model.routing import is_sent, routing_of
from ...stats import intervals
from ...stats.intervals import UNCOUNTED, Estimate
from ...system import System
from ..replicas import Replicas
from ..tally import OF_EVENTS, OF_MEASURE, Tally, sample_of
from .base import Bits, LongTailed, Metric, OfEitherSign, Wanted, significant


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


class MinSINR(OfDesigns, LongTailed):
    """The least SINR. The mean is that of the linear values, and is shown in dB."""

    column, heading, title, entry = "min_sinr_db", "least SINR dB", "Least SINR (dB)", "min_sinr"
    per_octave = 64

    def measure(self, system: System, sinr: Array, wanted: Wanted) -> Array:
        return least_sinr(system, sinr)

    def as_text(self, estimate: Estimate) -> str:
        return format(estimate, ".1f")

    def shown(self, values: Any, bits: Bits) -> Any:
        with np.errstate(divide="ignore"):
            return 10 * np.log10(values)


class RelayPower(LongTailed):
    """The power that the relays send together. Where its limit is varied, that has the name."""

    heading, title, entry, per_octave = "power", "Mean relay power", "relay_power", 256

    def __init__(self, column: str = "relay_power") -> None:
        self.column = column

    def as_text(self, estimate: Estimate) -> str:
        rounded = Estimate(*(float(f"{end:.6g}") for end in estimate))  # 1, not 1 + 1e-9
        return significant(rounded, 3)


class UserRate(OfDesigns):
    """The summed rate of the streams that one user decodes."""

    may_be_empty = True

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


class OwnMeasure(OfEitherSign):
    """A user's function of the designs."""

    per_octave = 256

    def __init__(self, name: str) -> None:
        self.column = self.heading = self.title = name

    @property
    def entry(self) -> str:
        return OF_MEASURE + self.column

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        if self.entry in tally and self._is_share(tally):
            return intervals.rate_estimate(sample_of(tally, self.entry), UNCOUNTED, 1)
        return super().estimate(tally, bits)

    def unseen_draw(self, tally: Tally) -> float:
        return 1.0 if self._is_share(tally) else super().unseen_draw(tally)

    def _is_share(self, tally: Tally) -> bool:
        """Return whether the function gives booleans, or has given ones and else only zeros."""
        sample, least, _ = self._shape(tally)
        is_binary = least >= 0 and sample.largest == 1 and sample.squares == sample.total
        return is_binary or OF_EVENTS + self.entry in tally


OUTAGE, SUM_RATE = Outage(), SumRate()
OF_DESIGNS: list[Metric] = [OUTAGE, AnyOutage(), SUM_RATE, MinRate(), MinSINR()]
