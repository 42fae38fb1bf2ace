"""The metrics of the search for a design: its criterion, what it has proven, and its time."""

import math

from ...stats import intervals
from ...stats.intervals import UNCOUNTED, Estimate, Sample
from ..tally import BATCH_TIMES, Tally, ordinary_draws_of, sample_of
from .base import UNKNOWN, Bits, Metric, OfEitherSign, significant


class OfCriterion(OfEitherSign):
    """The objective or its bound. Their units are those of each precoder's own criterion."""

    per_octave, may_be_empty = 64, True

    def __init__(self, column: str, title: str) -> None:
        self.column = self.heading = column
        self.title = title


class Share(Metric):
    """The share of the designs that have a status."""

    may_be_empty = True

    def __init__(self, status: str, title: str) -> None:
        self.column, self.heading, self.title = f"share_{status}", status, title

    @property
    def entry(self) -> str:
        return self.heading

    def interval(self, sample: Sample, bits: Bits) -> Estimate:
        return intervals.rate_estimate(sample, UNCOUNTED, 1)

    def unseen_draw(self, tally: Tally) -> float:
        return 1.0

    def as_text(self, estimate: Estimate) -> str:
        """Return a percentage, which reads as none or all only if it is."""
        value, ends = format(Estimate(*(100 * share for share in estimate)), ".1f").split(" ", 1)
        if 0 < estimate.value < 0.001 or 0.999 < estimate.value < 1:
            value = "<0.1" if estimate.value < 0.5 else ">99.9"
        return f"{value}% {ends.replace('.0', '')}"


class ShareOptimal(Share):
    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        """Return NaN for a precoder that proves no bound."""
        found = super().estimate(tally, bits)
        proves_nothing = found.value == 0 and math.isnan(sample_of(tally, "bound").total)
        return UNKNOWN if proves_nothing else found


class DesignTime(Metric):
    """The wall time of a draw's design. It is measured on whole batches, which are its sample."""

    column, heading, title, entry = "design_seconds", "design ms", "Time per design (s)", "seconds"
    may_be_empty = True

    def estimate(self, tally: Tally, bits: Bits) -> Estimate:
        if self.entry not in tally:
            return UNKNOWN
        batches, squares = tally.get(BATCH_TIMES, (1, 0))
        return intervals.timed(ordinary_draws_of(tally), float(tally[self.entry]), squares, batches)

    def as_text(self, estimate: Estimate) -> str:
        return significant(Estimate(*(1e3 * seconds for seconds in estimate)), 2)


OPTIMAL = ShareOptimal("optimal", "Share of optimal designs")
INFEASIBLE, DESIGN_TIME = Share("infeasible", "Share of infeasible draws"), DesignTime()
OF_SOLVERS: list[Metric] = [
    OfCriterion("objective", "Objective"),
    OfCriterion("bound", "Bound on the objective"),
    *(OPTIMAL, INFEASIBLE, DESIGN_TIME),
]
