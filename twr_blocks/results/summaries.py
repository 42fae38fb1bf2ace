"""Figures that are no column: a quantile, a paired difference, and a diversity order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common import checks
from ..stats.intervals import UNSEEN_DRAWS, Estimate, skewed_jackknife, slope_between
from .metrics import BER
from .metrics.base import UNKNOWN, Metric
from .metrics.of_bits import UserBER
from .record import Case, Record
from .selection import check_has, index_of, one_case, one_point, warn_of_empty
from .tally import Tally, draws_of

Where = Mapping[str, Any] | None


def with_distribution(record: Record, quantity: str) -> Metric:
    known = {column: metric for column, metric in record.metrics.items() if metric.per_octave}
    return known[checks.choice("quantity", quantity, known)]


def quantile(record: Record, label: str, quantity: str, q: float, where: Where) -> Estimate:
    """Compute :meth:`Results.quantile`."""
    metric, q = with_distribution(record, quantity), checks.number("q", q, below=1)
    case, point = one_point(record, where)
    if (histogram := metric.histogram(point.tallies[index_of(case, label)])) is None:
        warn_of_empty(case, point, metric)
        return UNKNOWN
    return Estimate(
        *(float(metric.shown(x, case.bits)) for x in histogram.quantile(q, metric.least))
    )


def difference(record: Record, a: str, b: str, quantity: str | None, where: Where) -> Estimate:
    """Compute :meth:`Results.difference`. Both precoders have the same draws in each group."""
    known = {column: metric for column, metric in record.metrics.items() if metric.has_interval}
    metric = known[checks.choice("quantity", quantity or record.first.metric.column, known)]
    case, point = one_point(record, where)
    check_has(case, metric)
    tallies = [point.tallies[index_of(case, label)] for label in (a, b)]
    bits = [case.of_precoder(index_of(case, label)).bits for label in (a, b)]
    first, second = map(metric.by_group, tallies, bits)
    if first is None or second is None:
        warn_of_empty(case, point, metric)
        return UNKNOWN
    is_sampled = _are_alike_sampled(case, metric, tallies)
    if not is_sampled and not np.array_equal(
        first[1] * metric.trials(bits[1]), second[1] * metric.trials(bits[0])
    ):
        got = checks.Described(" and ".join(str(draws_of(tally)) for tally in tallies))
        raise checks.refuse("results", "the same draws for both; let the sweep finish", got)

    used = (first[1] > 0) | (second[1] > 0)
    kept = np.vstack([np.ones_like(used), ~np.eye(len(used), dtype=bool)[used]])  # all; all but one
    with np.errstate(invalid="ignore"):
        means = [
            metric.shown((kept @ sums) / (kept @ n), its_bits)
            for (sums, n), its_bits in zip((first, second), bits, strict=True)
        ]
    differences, unseen = means[0] - means[1], 0.0
    if any(map(metric.counts_events, tallies)) and not is_sampled:
        worst = 0.5 if metric is BER or isinstance(metric, UserBER) else 1.0
        span = max(abs(metric.shown(worst, each) - metric.shown(0.0, each)) for each in bits)
        unseen = span * UNSEEN_DRAWS / float(tallies[0]["draws"])
    return skewed_jackknife(float(differences[0]), differences[1:], unseen)


def _are_alike_sampled(case: Case, metric: Metric, tallies: list[Tally]) -> bool:
    """Return whether both figures are importance sampled, and refuse if only one of them is."""
    are_sampled = set(map(metric.is_sampled, tallies))
    if len(are_sampled) > 1:
        got = checks.Described("one that is unmixed; allow more draws")
        raise checks.refuse("results", "a result of importance sampling for both precoders", got)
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
        raise checks.refuse("between", expected, between)
    return slope_between(curve[levels[0]], curve[levels[1]], (levels[1] - levels[0]) / 10), levels
