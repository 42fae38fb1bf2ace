"""The gain in dB of one precoder over another at a given error rate or outage."""

from typing import Any, NamedTuple

import numpy as np

from ..common import checks, doubts
from ..common.arrays import Array, ratio
from ..stats.intervals import Estimate, jackknife
from .metrics import METRICS
from .record import Case
from .selection import check_has, index_of
from .tally import GROUPS

_NEGLIGIBLE_DB, _CLOSE_DB = 0.1, 5.0


class _Curve(NamedTuple):
    """One precoder's points, in rising order."""

    label: str
    levels_db: Array
    errors: Array  #: the errors [point, group]
    trials: Array  #: the trials [point, group]


def gain(case: Case, label: str, over: str, rate: str, target: float) -> Estimate:
    """Compute :meth:`Results.gain` for one case. ``rate`` is the column of a probability."""
    target = checked_target(rate, rate, target)
    check_has(case, METRICS[rate])
    ours, theirs = (_curve(case, name, rate) for name in (label, over))
    gains = _needed_level_db(theirs, rate, target) - _needed_level_db(ours, rate, target)
    groups = np.r_[_groups_around(ours, target), _groups_around(theirs, target)]
    found = jackknife(float(gains[0]), gains[1:][: groups.max()], degrees=groups.min() - 1)
    error_db = abs(_error_of_interpolating(theirs, target) - _error_of_interpolating(ours, target))
    if not error_db <= max(found.high - found.value, _NEGLIGIBLE_DB):
        doubts.warn(
            f"the points lie so far apart around {a_rate(rate)} of {target:g} that interpolating "
            "may put a gain off by more than its interval allows for; add points in between"
        )
    return found


def a_rate(rate: str) -> str:
    return f"a {rate.upper()}" if METRICS[rate].sends_bits else f"an {rate}"


def checked_target(name: str, rate: str, target: Any) -> float:
    """Return the target, checking that it is an error rate below that of guessing."""
    return checks.number(name, target, below=0.5 if rate == "ber" else 1)


def _curve(case: Case, label: str, rate: str) -> _Curve:
    metric, precoder = METRICS[rate], index_of(case, label)
    points = sorted(case.points, key=lambda point: point.level_db)
    bits = case.of_precoder(precoder).bits
    by_level = {point.level_db: metric.by_group(point.tallies[precoder], bits) for point in points}
    measured = {level: sums for level, sums in by_level.items() if sums is not None}
    errors, trials = np.reshape(list(measured.values()), (-1, 2, GROUPS)).swapaxes(0, 1)
    return _Curve(label, np.array(list(measured), float), errors, trials)


def _needed_level_db(curve: _Curve, rate: str, target: float) -> Array:
    """Return the level that reaches the target on all draws, and then without each group."""

    def crossing_with(groups: Array) -> float:
        rates = ratio(curve.errors[:, groups].sum(1), curve.trials[:, groups].sum(1))
        return _crossing(curve.levels_db, rates, target)

    groups = np.arange(GROUPS)
    if np.isnan(on_all := crossing_with(groups)):
        expected = f"{a_rate(rate)} that two adjacent points of {curve.label} with errors enclose"
        raise checks.refuse(rate, expected, target)
    return np.array([on_all, *(crossing_with(groups[groups != group]) for group in groups)])


def _error_of_interpolating(curve: _Curve, target: float) -> float:
    """Return the dB by which a parabola through a third point moves the crossing. Without such a
    point, return 0 if the other two are close, and otherwise NaN."""
    rates = ratio(curve.errors.sum(1), curve.trials.sum(1))
    k = _enclosing(rates, target)[0]
    for first in (k - 1, k):  # the lower points have more errors
        three = rates[first : first + 3] if first >= 0 else rates[:0]
        if len(three) == 3 and three[2] > 0:
            levels = curve.levels_db[first : first + 3]
            straight = _crossing(curve.levels_db, rates, target)
            bent = np.polynomial.Polynomial.fit(levels, np.log(three), 2)(straight)
            slope = np.log(rates[k + 1] / rates[k]) / (curve.levels_db[k + 1] - curve.levels_db[k])
            return float((np.log(target) - bent) / slope)
    return 0.0 if curve.levels_db[k + 1] - curve.levels_db[k] <= _CLOSE_DB else np.nan


def _groups_around(curve: _Curve, target: float) -> Array:
    """Count the groups that have draws, at each of the two points that enclose the target."""
    k = _enclosing(ratio(curve.errors.sum(1), curve.trials.sum(1)), target)[0]
    return np.count_nonzero(curve.trials[k : k + 2], axis=1)


def _crossing(levels_db: Array, rates: Array, target: float) -> float:
    """Return the level at which a curve first falls through the target, interpolated in the
    rate's logarithm; or NaN unless two adjacent points with errors enclose it."""
    if not len(enclosing := _enclosing(rates, target)):
        return np.nan
    k = enclosing[0]
    share = np.log(rates[k] / target) / np.log(rates[k] / rates[k + 1])
    return float(levels_db[k] + share * (levels_db[k + 1] - levels_db[k]))


def _enclosing(rates: Array, target: float) -> Array:
    """Return the points from which a curve falls through the target, to a rate above zero."""
    before, after = rates[:-1], rates[1:]
    return np.flatnonzero((before >= target) & (target >= after) & (before > after) & (after > 0))
