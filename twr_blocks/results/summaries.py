"""Figures that are no column: a quantile, a paired difference, and a diversity order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..stats.intervals import ROUNDING, UNSEEN_DRAWS, Estimate, skewed_jackknife, slope_between
from .metrics.base import Metric
from .metrics.of_solvers import DESIGN_TIME
from .record import Case, Record
from .selection import check_has, check_one_criterion, empty, index_of, one_case, one_point
from .tally import GROUPS, Tally, draws_of, ordinary_draws_of

Where = Mapping[str, Any] | None
_UNEVEN = 3  # the groups' gaps are so uneven if a third of them hold all


def with_distribution(record: Record, quantity: str) -> Metric:
    known = {column: metric for column, metric in record.metrics.items() if metric.per_octave}
    return known[checks.choice("quantity", quantity, known)]


def quantile(record: Record, label: str, quantity: str, q: float, where: Where) -> Estimate:
    """Compute :meth:`Results.quantile`."""
    metric, q = with_distribution(record, quantity), checks.number("q", q, below=1)
    case, point = one_point(record, where)
    if (histogram := metric.histogram(point.tallies[index_of(case, label)])) is None:
        raise empty(case, point, metric, label)
    return Estimate(
        *(float(metric.shown(x, case.bits)) for x in histogram.quantile(q, metric.least))
    )


def difference(record: Record, a: str, b: str, quantity: str | None, where: Where) -> Estimate:
    """Compute :meth:`Results.difference`. Both precoders have the same draws in each group."""
    known = {
        column: metric for column, metric in record.metrics.items() if metric is not DESIGN_TIME
    }
    metric = known[checks.choice("quantity", quantity or record.first.metric.column, known)]
    case, point = one_point(record, where)
    check_has(case, metric)
    precoders = [index_of(case, label) for label in (a, b)]
    check_one_criterion(metric, [case], precoders)
    tallies = [point.tallies[k] for k in precoders]
    bits = [case.of_precoder(k).bits for k in precoders]
    groups = []
    for label, tally, its_bits in zip((a, b), tallies, bits, strict=True):
        sums = metric.by_group(tally, its_bits)
        if sums is None or np.isnan(metric.estimate(tally, its_bits).value):
            raise empty(case, point, metric, label)
        groups.append(sums)
    first, second = groups
    is_sampled = _are_alike_sampled(case, metric, tallies)
    if not is_sampled and not np.array_equal(
        first[1] * metric.trials(bits[1]), second[1] * metric.trials(bits[0])
    ):
        got = checks.Described(" and ".join(str(draws_of(tally)) for tally in tallies))
        raise ArgumentError("results", "the same draws for both; let the sweep finish", got)

    used = (first[1] > 0) | (second[1] > 0)
    kept = np.vstack([np.ones_like(used), ~np.eye(len(used), dtype=bool)[used]])  # all; all but one
    with np.errstate(invalid="ignore"):
        means = [
            metric.shown((kept @ sums) / (kept @ n), its_bits)
            for (sums, n), its_bits in zip((first, second), bits, strict=True)
        ]
        differences = means[0] - means[1]
    unseen = 0.0
    if not is_sampled:
        size = _unseen_difference(metric, tallies, first[0, used], second[0, used])
        more = size * UNSEEN_DRAWS / ordinary_draws_of(tallies[0])
        for (sums, n), its_bits in zip(groups, bits, strict=True):
            mean = sums.sum() / n.sum()
            moved = metric.shown(mean + more, its_bits) - metric.shown(mean, its_bits)
            unseen = max(unseen, abs(moved))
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
        return size or max(map(metric.span, tallies))
    deviations = abs(np.r_[first - np.median(first), second - np.median(second)]).sum()
    # With fewer draws than groups, a sample shows too little of the differences' own tail.
    of_few = 2 * (GROUPS / len(gaps) - 1) * np.ptp(first - second)
    return float(max(size * gaps.sum() / max(gaps.sum(), deviations / 2), of_few))


def _are_alike_sampled(case: Case, metric: Metric, tallies: list[Tally]) -> bool:
    """Return whether both figures are importance sampled, and refuse if only one of them is."""
    are_sampled = set(map(metric.is_sampled, tallies))
    if len(are_sampled) > 1:
        got = checks.Described("one that is unmixed; allow more draws")
        raise ArgumentError("results", "a result of importance sampling for both precoders", got)
    return are_sampled.pop()


def diversity(
    record: Record, label: str, quantity: str | None, between: Any, where: Where
) -> Estimate:
    """Compute :meth:`Results.diversity`."""
    known = {c: m for c, m in record.metrics.items() if m.is_probability and "_user_" not in c}
    metric = known[checks.choice("quantity", quantity or record.first.metric.column, known)]
    case = one_case(record, where)
    check_has(case, metric)
    return diversity_in(case, label, metric, between)[0]


def diversity_in(
    case: Case, label: str, metric: Metric, between: Any = None
) -> tuple[Estimate, list[float]]:
    """Return the slope, and the two levels between which it is read."""
    precoder = index_of(case, label)
    bits = case.of_precoder(precoder).bits
    curve = {p.level_db: metric.estimate(p.tallies[precoder], bits) for p in case.points}
    usable = sorted(level for level, estimate in curve.items() if estimate.value > 0)
    levels = usable[-2:] if between is None else sorted(checks.finite("between", between).ravel())
    if len(levels) != 2 or len(set(levels) & set(usable)) != 2:
        expected = f"two of the points at which {label} has a {metric.column} above zero, {usable}"
        raise ArgumentError("between", expected, between)
    return slope_between(curve[levels[0]], curve[levels[1]], (levels[1] - levels[0]) / 10), levels
