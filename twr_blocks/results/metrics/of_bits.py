"""The metrics that are counted on the bits."""

import math
from abc import abstractmethod
from typing import Any

from ...common.arrays import Array
from ...stats import intervals
from ...stats.intervals import UNCOUNTED, Estimate, Sample
from ..replicas import Replicas
from ..tally import Tally
from .base import Bits, Metric


class ErrorRate(Metric):
    """The share of wrong units of adjacent bits. A tally holds each draw's number of them."""

    sends_bits = is_probability = True

    @abstractmethod
    def unit(self, bits: Bits) -> int:
        """Return the bits of one unit."""

    def trials(self, bits: Bits) -> int:
        return math.prod(bits.shape) // self.unit(bits)

    def interval(self, sample: Sample, bits: Bits) -> Estimate:
        trials, guessing = self.trials(bits), 1 - 2.0 ** -self.unit(bits)
        share = sample.total / (sample.draws * trials)
        return intervals.counted_rate(sample, trials, guessing)._replace(value=share)


class OfSingleBits(Metric):
    """A BER, which is a half at worst."""

    sends_bits = is_probability = True

    def unseen_draw(self, tally: Tally) -> float:
        return 0.5


class BitErrorRate(OfSingleBits, ErrorRate):
    name, column, heading, title, entry = "ber", "ber", "BER", "Bit error rate", "bit_errors"
    group_entry = "group_errors"

    def unit(self, bits: Bits) -> int:
        return 1

    def by_replica(self, replicas: Replicas) -> Array | None:
        return replicas.ber if replicas.outage_any is None else None


class ComputedBER(OfSingleBits):
    """The mean of the BERs that follow from each draw's channel, without sending a bit."""

    column, heading, title = "ber_computed", "computed BER", "Computed bit error rate"
    may_be_empty = True

    def interval(self, sample: Sample, bits: Bits) -> Estimate:
        return intervals.rate_estimate(sample, UNCOUNTED)

    def by_replica(self, replicas: Replicas) -> Array | None:
        return replicas.computed_by_user.mean(1) if replicas.outage_any is None else None

    def as_text(self, estimate: Estimate) -> str:
        return format(estimate, ".1e")


class UserBER(OfSingleBits, ErrorRate):
    """The BER of all the streams that one user decodes."""

    may_be_empty = True

    def __init__(self, user: int) -> None:
        self.user, self.column, self.heading = user, f"ber_user_{user}", f"BER of user {user}"
        self.title = f"Bit error rate of user {user}"

    def unit(self, bits: Bits) -> int:
        return 1

    def trials(self, bits: Bits) -> int:
        return math.prod(bits.shape) // bits.streams * max(1, bits.receivers.count(self.user))


class SymbolErrorRate(ErrorRate):
    column, heading, title, entry = "ser", "SER", "Symbol error rate", "symbol_errors"

    def unit(self, bits: Bits) -> int:
        return bits.per_symbol


class BlockErrorRate(ErrorRate):
    column, heading, title, entry = "bler", "BLER", "Block error rate", "block_errors"

    def unit(self, bits: Bits) -> int:
        return bits.shape[-1]


class Throughput(BlockErrorRate):
    """The information bits of all correct blocks, per channel use. Every slot counts."""

    column, heading, title = "throughput", "throughput", "Throughput (bit per channel use)"
    is_probability = False

    def interval(self, sample: Sample, bits: Bits) -> Estimate:
        value, high, low = (self.shown(bler, bits) for bler in super().interval(sample, bits))
        return Estimate(value, low, high)

    def shown(self, values: Any, bits: Bits) -> Any:
        return bits.streams * bits.per_channel_use * (1 - values) / bits.slots


BER, BLER = BitErrorRate(), BlockErrorRate()
OF_BITS: list[Metric] = [BER, SymbolErrorRate(), BLER, Throughput(), ComputedBER()]
