"""The interval of a mean whose draws may have any sign, scale and offset.

Nothing in a sample shows the draws that it has missed. Each end of the interval counts one of them,
and the sample's shape says how large it may be.
"""

import math
from typing import NamedTuple

from .histogram import LONGEST_TAIL, Histogram
from .intervals import ROUNDING, Estimate, Sample, beyond, is_rare, upper_end

_NEGLIGIBLE, _FEWEST_FOR_SCALE = 1e-3, 16


class Side(NamedTuple):
    """A sample as seen from one extreme, which is its zero, towards the other, which is its one."""

    sample: Sample
    origin: float  #: the draw at that zero; negated, if the side is the lower one
    unit: float  #: the distance between the extremes; zero if all draws are alike
    tail: float  #: how far the unseen tail reaches, as a multiple of the extreme's deviation
    median: float  #: negated like the origin

    def unseen_draw(self) -> float:
        """Return how far from the origin an unusual draw may lie; zero if there is no sign of any.

        Where a few draws make all of the spread, the next may be as large as a probability can be,
        or as the usual value, as when a goodput drops to nothing. A sample shows its own scale only
        by a step that has come twice, or by a median that is not negligible. Zeros show none.
        """
        sample, whole = self.sample, max(abs(self.origin), 1.0)
        if not self.unit:
            return whole if self.origin else math.inf
        far = self.unit * beyond(sample, self.tail or LONGEST_TAIL * is_rare(sample))
        if is_rare(sample):
            if sample.total > 1.5 and math.isclose(sample.squares, sample.total, rel_tol=1e-6):
                return self.unit
            top = self.origin + self.unit
            shows_scale = self.origin >= 0 and _NEGLIGIBLE * top < self.median < top / 2
            if not shows_scale or sample.draws < _FEWEST_FOR_SCALE:
                return whole if self.unit < 1 else max(whole, far)
        elif far <= self.unit * beyond(sample):
            return 0.0
        return min(far, whole) if self.unit < 1 else far

    def end(self) -> float:
        """Return the end of the interval on this side."""
        unseen, draws = self.unseen_draw(), self.sample.draws
        if not self.unit or unseen > self.unit / ROUNDING:
            return self.origin + unseen * upper_end(Sample(draws, 0.0, 0.0, 0.0), 1.0, rare=True)
        extra = unseen / self.unit or beyond(self.sample)
        return self.origin + self.unit * upper_end(self.sample, extra, rare=bool(unseen))


def sides_of(sample: Sample, least: float, histogram: Histogram | None) -> tuple[Side, Side]:
    """Return the lower and the upper side of two or more draws, whose ``least`` one is known."""
    draws, unit = sample.draws, sample.largest - least
    unit *= unit > ROUNDING * abs(least)
    share = variance = 0.0
    if unit:
        share = min(max((sample.mean - least) / unit, 1 / draws), 1 - 1 / draws)
        variance, most = sample.variance_of_mean * (draws - 1), share * (1 - share)
        variance = min(variance / unit / unit, most) or most  # an offset may have swallowed it

    below, above = (0.0, 0.0) if histogram is None else histogram.tails()
    median = least if histogram is None else histogram.median

    def around(mean: float) -> Sample:
        return Sample(draws, draws * mean, draws * (variance + mean**2), 1.0)

    lower = Side(around(1 - share), -sample.largest, unit, below, -median)
    return lower, Side(around(share), least, unit, above, median)


def signed_mean_estimate(sample: Sample, least: float, histogram: Histogram | None) -> Estimate:
    """Return Student's interval, where each end counts one more draw beyond those seen."""
    if sample.draws < 2:
        return Estimate(sample.mean, -math.inf, math.inf)
    lower, upper = sides_of(sample, least, histogram)
    low, high = -lower.end(), upper.end()
    if least >= 0 and upper.unit and upper.unseen_draw():  # the rare draws lie on the other side
        low = max(low, 0.0)
    return Estimate(sample.mean, min(low, sample.mean), max(high, sample.mean))
