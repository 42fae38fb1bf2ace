"""A distribution over draws, as counts in the cells of a fixed logarithmic grid.

Counts add exactly, so they do not depend on how the draws were divided, and their size stays flat
in the draws. The cells mirror about zero, which is a cell of its own.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from ..common.arrays import Array
from .intervals import TAIL, Estimate, beta_quantile

_OCTAVES_BELOW_ONE = 1100  # more than any double has, so that all positive cells count from 1
LONGEST_TAIL = 30.0  # taken also for a tail so heavy that it seems to have no mean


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
    def of(cls, counts: Array, per_octave: int) -> "Histogram":
        cells, octaves = counts[0], np.abs(counts[0]) / per_octave - _OCTAVES_BELOW_ONE
        ends = np.sign(cells) * np.exp2([octaves, octaves + 1 / per_octave])
        return cls(ends.min(0), ends.max(0), counts[1].cumsum())

    @property
    def draws(self) -> int:
        return int(self.draws_up_to[-1])

    @property
    def median(self) -> float:
        return float(self.lower[self._cell_of(self.draws / 2)])

    def quantile(self, q: float, least: float) -> Estimate:
        """Return the quantile between the two draws whose ranks enclose it with 95% confidence,
        for any distribution. Their cells count whole. With too few draws for such a rank, that end
        is infinite, or the ``least`` value that there can be."""
        low_rank = _fewest_below(self.draws, q)
        high_rank = self.draws + 1 - _fewest_below(self.draws, 1 - q)
        low = self.lower[self._cell_of(low_rank)] if low_rank else least
        high = self.upper[self._cell_of(high_rank)] if high_rank <= self.draws else np.inf
        cell = self._cell_of(q * self.draws)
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

    def _cell_of(self, rank: float) -> int:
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
