"""Figures that compare curves or points: a gain in dB, a paired difference, a diversity order."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..stats.crossings import Crossing, Curve, crossing_of, distance_db
from ..stats.intervals import ROUNDING, UNSEEN_DRAWS, Estimate, skewed_jackknife, slope_between
from .columns import OVER_LIMIT, status_of
from .metric import BER, METRICS, Metric
from .record import Case, Point, check_one_criterion
from .tally import GROUPS, LEAST, Tally, draws_of, ordinary_draws_of, sample_of

_UNEVEN = 3  # the groups' gaps are so uneven if a third of them hold all


def gain(case: Case, label: str, over: str, rate: str, target: float) -> Estimate:
    """Compute :meth:`Results.gain` for one case. ``rate`` is the column of a probability."""
    target = checks.number(rate, target, below=METRICS[rate].worst)
    _check_within_limit(case, case.points, label, over)
    return distance_db(*(crossing(case, name, rate, target) for name in (label, over)))


def _check_within_limit(case: Case, points: Sequence[Point], *labels: str) -> None:
    for label, point in itertools.product(labels, points):
        if status_of(case, point, case.index_of(label)) == OVER_LIMIT:
            got = Described(f"{label}, which spends more in the mean (status {OVER_LIMIT})")
            raise ArgumentError("precoder", "one that keeps the relay's limit", got)


def crossing(case: Case, label: str, rate: str, target: float) -> Crossing:
    """Return where a precoder's curve falls through the target.

    Draws not yet met could add errors, unless importance sampling seeks them out. Close curves of a
    BER differ a little on every draw with errors, so there it is one draw on which the receivers
    guess. Those of outages or blocks differ on a few draws only, and a sample may miss them all.
    """
    metric, precoder = METRICS[rate], case.index_of(label)
    bits, levels, groups, unseen = case.for_precoder(precoder).bits, [], [], []
    for point in sorted(case.points, key=lambda point: point.level_db):
        if (sums := metric.by_group(tally := point.tallies[precoder], bits)) is not None:
            sample = sample_of(tally, metric.entry)
            more = metric.trials(bits) / 2 if metric is BER else UNSEEN_DRAWS * sample.largest
            unseen.append(0.0 if metric.sampled(tally) else more / (sample.total or 1))
            levels.append(point.level_db)
            groups.append(sums)
    if not groups:
        raise case.not_measured(metric)
    errors, trials = np.swapaxes(groups, 0, 1)
    found = crossing_of(Curve(np.array(levels, float), errors, trials, np.array(unseen)), target)
    if found is None:
        expected = f"one that two adjacent points of {label} with errors enclose"
        raise ArgumentError(rate, expected, target)
    return found


def difference(case: Case, point: Point, a: str, b: str, metric: Metric) -> Estimate:
    """Compute :meth:`Results.difference`. Both precoders have the same draws in each group."""
    precoders = [case.index_of(label) for label in (a, b)]
    check_one_criterion(metric, [case], precoders)
    if metric.entry != "relay_power":
        _check_within_limit(case, [point], a, b)
    tallies = [point.tallies[k] for k in precoders]
    bits = [case.for_precoder(k).bits for k in precoders]
    first, second = map(metric.by_group, tallies, bits)
    values = [case.estimate(metric, point, k).value for k in precoders]
    if first is None or second is None or np.isnan(values).any():
        raise case.not_measured(metric)
    is_sampled, is_other_sampled = (bool(metric.sampled(tally)) for tally in tallies)
    if is_sampled != is_other_sampled:
        got = Described("one that is unmixed; allow more draws")
        raise ArgumentError("results", "a result of importance sampling for both precoders", got)
    if not is_sampled and len(set(map(ordinary_draws_of, tallies))) > 1:
        got = Described(" and ".join(str(draws_of(tally)) for tally in tallies))
        raise ArgumentError("results", "the same draws for both; let the sweep finish", got)

    used = (first[1] > 0) | (second[1] > 0)
    kept = np.vstack([np.ones_like(used), ~np.eye(GROUPS, dtype=bool)[used]])  # all; all but one
    more = 0.0  # how far draws not yet met could move either mean
    if not is_sampled:
        size = _unseen_difference(metric, tallies, first[0, used], second[0, used])
        more = size * UNSEEN_DRAWS / ordinary_draws_of(tallies[0])
    shown, unseen = [], 0.0
    with np.errstate(invalid="ignore"):
        for (sums, trials), its_bits in zip((first, second), bits, strict=True):
            means = (kept @ sums) / (kept @ trials)
            shown.append(metric.shown(means, its_bits))
            unseen = max(unseen, abs(metric.shown(means[0] + more, its_bits) - shown[-1][0]))
        differences = shown[0] - shown[1]
    return skewed_jackknife(float(differences[0]), differences[1:], unseen)


def _unseen_difference(metric: Metric, tallies: list[Tally], first: Array, second: Array) -> float:
    """Return by how much two precoders may differ on a kind of draw that they have not met, from
    their sums in each group. Where they differ on a few draws only, it may be by their whole range.
    Where they differ on most, it is about in the proportion seen; but not for events."""
    size = max(map(metric.unseen_draw, tallies))
    if metric.is_probability or metric.sends_bits:
        return size
    gaps = np.where(np.isclose(first, second, rtol=ROUNDING, atol=0), 0, abs(first - second))
    shares = gaps / (gaps.sum() or 1)
    if not gaps.any() or shares @ shares * len(gaps) > _UNEVEN:
        spans = (t[metric.entry][2] - t.get(LEAST + metric.entry, 0) for t in tallies)
        return size or float(max(spans))
    deviations = abs(np.r_[first - np.median(first), second - np.median(second)]).sum()
    # With fewer draws than groups, a sample shows too little of the differences' own tail.
    for_few_draws = 2 * (GROUPS / len(gaps) - 1) * np.ptp(first - second)
    return float(max(size * gaps.sum() / max(gaps.sum(), deviations / 2), for_few_draws))


def curve_of(case: Case, label: str, metric: Metric) -> dict[float, Estimate]:
    """Return by rising level the estimates that are above zero."""
    curve = {p.level_db: case.estimate(metric, p, case.index_of(label)) for p in case.points}
    return {level: curve[level] for level in sorted(curve) if curve[level].value > 0}


def diversity(
    case: Case, label: str, metric: Metric, between: Sequence[float] | None = None
) -> Estimate:
    """Compute :meth:`Results.diversity` for one case."""
    if all(np.isnan(case.estimate(metric, p, case.index_of(label)).value) for p in case.points):
        raise case.not_measured(metric)
    usable = list(curve := curve_of(case, label, metric))
    levels = usable[-2:] if between is None else sorted(checks.finite("between", between).ravel())
    if len(levels) != 2 or len(set(levels) & set(usable)) != 2:
        expected = f"two of the points at which {label} has a {metric.column} above zero, {usable}"
        raise ArgumentError("between", expected, between)
    return slope_between(curve[levels[0]], curve[levels[1]], (levels[1] - levels[0]) / 10)
