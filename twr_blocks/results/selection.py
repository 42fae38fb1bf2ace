"""Picking a precoder, a metric and some points out of a record, as a user names them."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from ..common import ArgumentError, Described, checks
from ..common.from_text import parse_value
from ..options import THRESHOLDS
from .labels import in_words
from .metric import Metric
from .record import Case, Point, Record

Where = Mapping[str, object] | None
_ROUNDING = 1e-12  # as between 0.3 and 0.1 + 0.2


def index_of(case: Case, label: str) -> int:
    return case.labels.index(checks.choice("label", label, case.labels))


def metric_named(record: Record, quantity: str | None, fits: Callable[[Metric], object]) -> Metric:
    """Return the metric with this column among those that fit; by default the sweep's own."""
    known = {column: metric for column, metric in record.metrics.items() if fits(metric)}
    return known[checks.choice("quantity", quantity or record.first.metric.column, known)]


def not_measured(case: Case, metric: Metric) -> ArgumentError:
    """Return the refusal of a figure whose sums are missing, with the way to get them."""
    has_threshold = any(case.settings[name] is not None for name in THRESHOLDS)
    if metric.sends_bits and not case.metric.sends_bits:
        reason = "needs a BER sweep"
    elif metric.is_probability and not (metric.sends_bits or has_threshold):
        reason = "needs a sweep with threshold_db or target_rate"
    else:
        reason = (
            "is empty: there are no draws, or the precoder or the link does not tell it. "
            "If an earlier release wrote these results, run the sweep into a new folder"
        )
    got = Described(f"{metric.column!r}, which {reason}")
    return ArgumentError("quantity", "one that was measured", got)


def check_one_criterion(metric: Metric, cases: list[Case], precoders: Collection[int]) -> None:
    """Refuse to set the objectives or bounds of different criteria side by side. From case to
    case, the options of one criterion may differ, since its objective is then read over them."""
    if not metric.is_criterion:
        return
    by_case = [{case.criterion(k) for k in precoders} for case in cases]
    names = {criterion.partition(" (")[0] for criteria in by_case for criterion in criteria}
    if len(mixed := max([names, *by_case], key=len)) > 1:
        got = Described(f"{metric.column!r}, which mixes {' and '.join(sorted(mixed))}")
        raise ArgumentError("quantity", "one that means the same throughout, such as sum_rate", got)


def only(record: Record, where: Where) -> Record:
    """Return the record with only the points that have these values."""
    if where is None:
        return record
    for tolerance in (0.0, _ROUNDING) if isinstance(where, Mapping) else ():
        cases = []
        for case in record.cases:
            points = [p for p in case.points if _has(case, p, where, tolerance)]
            cases += [dataclasses.replace(case, points=points)] if points else []
        if cases:
            return Record(cases, record.versions)
    raise ArgumentError("where", f"a dict with values of {in_words(record.values)}", where)


def one_case(record: Record, where: Where) -> Case:
    case, *others = only(record, where).cases
    if others:
        expected = f"a dict with one value of each of {in_words(record.varied)}"
        raise ArgumentError("where", expected, where)
    return case


def one_point(record: Record, where: Where) -> tuple[Case, Point]:
    found, *others = only(record, where).points
    if others:
        expected = f"a dict with one value of each of {in_words(record.values)}"
        raise ArgumentError("where", expected, where)
    return found


def _has(case: Case, point: Point, where: Mapping[str, object], tolerance: float) -> bool:
    values = case.levels(point) | case.values
    return all(name in values and _is_same(values[name], where[name], tolerance) for name in where)


def _is_same(shown: object, named: object, tolerance: float) -> bool:
    if isinstance(named, list | tuple | np.ndarray):  # the results show a list as text
        return isinstance(shown, str) and np.array_equal(parse_value(shown), named)
    if isinstance(shown, float) and isinstance(named, int | float):
        return math.isclose(shown, named, rel_tol=tolerance)
    return bool(shown == named)
