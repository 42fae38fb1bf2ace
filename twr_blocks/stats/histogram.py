"""A distribution over draws, as counts in the cells of a fixed logarithmic grid.

Counts add exactly, so they do not depend on how the draws were divided, and their size stays flat
in the draws. The cells mirror about zero, which is a cell of its own.

The distribution also gives the interval of a mean of any sign, scale and offset. Each of its ends
counts one of the draws that the sample has missed, and the shape says how large that may be.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from ..common import Array
from .intervals import ROUNDING, TAIL, Estimate, Sample, beta_quantile, beyond, is_rare, upper_end

_OCTAVES_BELOW_ONE = 1100  # more than any double has, so that all positive cells count from 1
LONGEST_TAIL = 30.0  # taken also for a tail so heavy that it seems to have no mean
_NEGLIGIBLE, _FEWEST_FOR_SCALE = 1e-3, 16


def counts_of(values: Array, per_octave: int) -> Array:
    """Return [2, cells]: the rising numbers of the cells that hold any value, and their counts."""
    octaves = np.log2(np.where(values == 0, 1, np.abs(values))) + _OCTAVES_BELOW_ONE
    cells = np.sign(values) * np.floor(octaves * per_octave)
    return np.array(np.unique(cells, return_counts=True))


def added(first: Array, second: Array) -> Array:
    cells, places = np.unique(np.concatenate([first[0], second[0]]), return_inverse=True)
    return np.array([cells, np.bincount(places, np.concatenate([first[1], second[1]]))])


class Histogram(NamedTuple):
    """The cells that hold any draw, in rising order."""

    lower: Array
    upper: Array
    draws_up_to: Array  #: the draws in each cell and in all below it

    @classmethod
    def from_counts(cls, counts: Array, per_octave: int) -> "Histogram":
        cells, octaves = counts[0], np.abs(counts[0]) / per_octave - _OCTAVES_BELOW_ONE
        ends = np.sign(cells) * np.exp2([octaves, octaves + 1 / per_octave])
        return cls(ends.min(0), ends.max(0), counts[1].cumsum())

    @property
    def draws(self) -> int:
        return int(self.draws_up_to[-1])

    def quantile(self, q: float, least: float) -> Estimate:
        """Return the quantile between the two draws whose ranks enclose it with 95% confidence,
        for any distribution. Their cells count whole. With too few draws for such a rank, that end
        is infinite, or the ``least`` value that there can be."""
        low_rank = _fewest_below(self.draws, q)
        high_rank = self.draws + 1 - _fewest_below(self.draws, 1 - q)
        low = self.lower[self.cell_of(low_rank)] if low_rank else least
        high = self.upper[self.cell_of(high_rank)] if high_rank <= self.draws else np.inf
        cell = self.cell_of(q * self.draws)
        ranks = self.draws_up_to[cell - 1] if cell else 0, self.draws_up_to[cell]
        value = np.interp(q * self.draws, ranks, [self.lower[cell], self.upper[cell]])
        return Estimate(float(value), float(low), float(high))

    def cdf(self) -> tuple[Array, Array]:
        """Return places [P], and the share of the draws below each with its Clopper-Pearson
        interval [P, 3]. The places are both ends of each cell."""
        below = np.c_[np.r_[0, self.draws_up_to[:-1]], self.draws_up_to].ravel()
        above = self.draws - below
        low = np.where(below > 0, beta_quantile(np.maximum(below, 1), above + 1, TAIL), 0)
        high = np.where(above > 0, beta_quantile(below + 1, np.maximum(above, 1), 1 - TAIL), 1)
        return np.c_[self.lower, self.upper].ravel(), np.c_[below / self.draws, low, high]

    def tails(self) -> tuple[float, float]:
        """Return how far the draws beyond the least, and beyond the largest, lie on average, as
        multiples of that extreme's distance from the median.

        Each tail is taken as a power law. Its index is Hill's estimate from the outermost draws,
        at its upper 90% limit. With too few draws for that, the result is zero.
        """
        outermost = min(math.isqrt(self.draws), self.draws // 10)
        if outermost < 5:
            return 0.0, 0.0
        ranks = np.r_[1 : outermost + 2, self.draws / 2, self.draws - outermost : self.draws + 1]
        values = (self.lower + self.upper)[np.searchsorted(self.draws_up_to, ranks)]
        distances = abs(values - values[outermost + 1])
        return _reach_of(distances[: outermost + 1]), _reach_of(distances[: outermost + 1 : -1])

    def cell_of(self, rank: float) -> int:
        return int(np.searchsorted(self.draws_up_to, rank))


def _reach_of(falling: Array) -> float:
    if len(falling := falling[falling > 0]) < 2:
        return 1.0
    logs = np.log(falling[:-1]) - np.log(falling[-1])
    index = logs.mean() * (1 + 1.3 / math.sqrt(len(logs)))
    return 1 / max(1 - float(index), 1 / LONGEST_TAIL)


def _fewest_below(draws: int, q: float) -> int:
    """Return how many draws at least lie below the quantile q, but for the chance ``TAIL``."""
    return bisect.bisect(range(draws), TAIL, key=lambda count: bdtr(count, draws, q))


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

    below, above = histogram.tails() if histogram else (0.0, 0.0)
    median = float(histogram.lower[histogram.cell_of(draws / 2)]) if histogram else least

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
