"""The distance in dB between two falling curves at one rate, with its 95% interval.

Between two points, a curve is taken to bend evenly: the slope of its logarithm grows by the factor
exp(bend) from one point to the next. The neighbouring points tell the bend, and how sure it is.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common import Array, ratio
from .intervals import Estimate, skewed_jackknife

_MOST_BEND = 30.0  # a right angle, for all purposes
_BEND_PER_DB = 0.3  # what a curve may do unseen between its only two points
#: A point tells nothing of the bend beyond this relative standard error, or this many steps away.
_NOISIEST_NEIGHBOUR, _FARTHEST_NEIGHBOUR = 0.4, 3


class Curve(NamedTuple):
    """An error rate or an outage at rising levels, as sums over groups of draws."""

    levels_db: Array
    errors: Array  #: the errors [point, group]
    trials: Array  #: the trials [point, group]
    unseen: Array  #: the share of each point's errors by which draws not yet met could change it

    @property
    def rates(self) -> Array:
        return ratio(self.errors.sum(1), self.trials.sum(1))

    @property
    def left_out(self) -> Array:
        """The rates [group, point] without each group."""
        errors, trials = self.errors.T, self.trials.T
        return ratio(errors.sum(0) - errors, trials.sum(0) - trials)


class Crossing(NamedTuple):
    """The two points between which a curve first falls through a rate, and its shape there."""

    curve: Curve
    target: float
    points: slice
    bend: float
    margin: float  #: how far the true bend may be from that
    has_neighbour: bool

    @property
    def step_db(self) -> float:
        return float(np.ptp(self.curve.levels_db[self.points]))

    @property
    def logs(self) -> Array:
        return np.log(self.curve.rates[self.points])

    def level_db(self, rates: Array, extra_bend: float = 0.0) -> float:
        """Return the level at which these rates reach the target; NaN if they do not."""
        if (k := _enclosing(rates, self.target)) is None:
            return math.nan
        share = math.log(rates[k] / self.target) / math.log(rates[k] / rates[k + 1])
        if bend := min(max(self.bend + extra_bend, -_MOST_BEND), _MOST_BEND):
            share = math.log1p(share * math.expm1(bend)) / bend
        first, second = self.curve.levels_db[k : k + 2]
        return float(first + share * (second - first))

    def unseen_db(self) -> float:
        """Return how far draws that the sample has not met could move the level. Where they could
        make most of the errors, the true curve may be as flat as that of one fading path."""
        share = (self.logs[0] - math.log(self.target)) / np.ptp(self.logs)
        logs = float(max(np.log1p(self.curve.unseen[self.points]) * [1 - share, share]))
        return logs * max(self.step_db / float(np.ptp(self.logs)), min(logs, 1) * 10 / math.log(10))


def crossing_of(curve: Curve, target: float) -> Crossing | None:
    """Return the crossing; None unless two adjacent points above zero enclose the target."""
    rates, levels = curve.rates, curve.levels_db
    if (k := _enclosing(rates, target)) is None:
        return None
    step, left_out = levels[k + 1] - levels[k], curve.left_out
    noise = math.sqrt(len(left_out) - 1) * left_out.std(0)
    is_near = abs(levels - levels[k] - step / 2) < _FARTHEST_NEIGHBOUR * step
    is_guide, bends = is_near & (noise < _NOISIEST_NEIGHBOUR * rates), []
    for first, neighbour in ((k - 1, k - 1), (k, k + 2)):
        if 0 <= neighbour < len(rates) and is_guide[neighbour]:
            three = slice(first, first + 3)
            slopes = -np.diff(np.log(rates[three])) / np.diff(levels[three])
            before, after = np.maximum(slopes, 1e-3 * slopes.max())  # the other may not fall
            bends.append(math.log(after / before) * 2 * step / np.ptp(levels[three]))
    # A waterfall, whose slope grows as its depth does, bends by this much. Most curves bend less.
    waterfall = math.log(math.log(rates[k + 1]) / min(math.log(rates[k]), -1e-9))
    if not bends:
        return Crossing(curve, target, slice(k, k + 2), waterfall / 2, 0.75 * waterfall, False)
    bend, margin = float(np.mean(bends)), float(np.ptp(bends)) / 2 if bends[1:] else waterfall
    return Crossing(curve, target, slice(k, k + 2), bend, margin + abs(bend), True)


def distance_db(ours: Crossing, theirs: Crossing) -> Estimate:
    """Return their level less ours. Both curves have met the same draws in each group.

    The error of sampling is that of a jackknife. That of interpolating adds to it in squares.
    """
    groups = np.count_nonzero([one.curve.trials[one.points] for one in (ours, theirs)], axis=2)
    our_levels, their_levels = (
        np.array([one.level_db(r) for r in (one.curve.rates, *one.curve.left_out[: groups.max()])])
        for one in (ours, theirs)
    )
    gains, unseen = their_levels - our_levels, max(ours.unseen_db(), theirs.unseen_db())
    value, low, high = skewed_jackknife(float(gains[0]), gains[1:], unseen, int(groups.min()))
    down, up = _error_of_interpolating(ours, theirs)
    return Estimate(
        value, value - math.hypot(value - low, down), value + math.hypot(high - value, up)
    )


def _error_of_interpolating(ours: Crossing, theirs: Crossing) -> tuple[float, float]:
    """Return how far the distance may be lower, and how far higher, for other bends.

    Curves that lie close err alike. Their distance is then their gap over their slope, and only
    that slope is unsure. Their gaps at both points also show how the slope changes.
    """
    unseen_bends, gaps = [_BEND_PER_DB * one.step_db for one in (ours, theirs)], None
    if np.array_equal(ours.curve.levels_db[ours.points], theirs.curve.levels_db[theirs.points]):
        gaps = theirs.logs - ours.logs
        if gaps.prod() > 0:
            unseen_bends = [min(unseen_bends[0], 2 * abs(math.log(gaps[1] / gaps[0])))] * 2
    reaches, bends = [], []
    for one, unseen in zip((ours, theirs), unseen_bends, strict=True):
        margin = one.margin + (0 if one.has_neighbour else unseen)
        levels_db = [one.level_db(one.curve.rates, side * margin) for side in (-1, 0, 1)]
        reaches.append(np.diff(levels_db))
        bends.append(margin)
    reach = reaches[1] + reaches[0][::-1]
    if gaps is not None:
        slope_error = math.expm1(min(max(bends), _MOST_BEND) / 2)
        reach = np.minimum(reach, slope_error * abs(gaps).max() * ours.step_db / np.ptp(ours.logs))
    return float(reach[0]), float(reach[1])


def _enclosing(rates: Array, target: float) -> int | None:
    """Return the first point from which a curve falls through the target, to a rate above zero."""
    before, after = rates[:-1], rates[1:]
    found = np.flatnonzero((before >= target) & (target >= after) & (before > after) & (after > 0))
    return int(found[0]) if len(found) else None
