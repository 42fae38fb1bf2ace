"""Picking a precoder, a quantity and some points out of a record, as a user names them."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..common import checks
from ..common.checks import ArgumentError
from ..common.from_text import parse_value
from .labels import in_words
from .metrics.base import Metric
from .metrics.of_designs import Outage
from .metrics.of_solvers import OfCriterion
from .record import Case, Point, Record

_ROUNDING = 1e-12  # as between 0.3 and 0.1 + 0.2
#: How to get a quantity that a sweep could have had.
NOT_STORED = "an earlier release has begun these results; run the sweep into a new folder"


def index_of(case: Case, label: str) -> int:
    return case.labels.index(checks.choice("label", label, case.labels))


def sweep_needed_for(case: Case, metric: Metric) -> str:
    """Return the kind of sweep that has a metric, if this one's settings rule it out."""
    if metric.sends_bits and not case.metric.sends_bits:
        return "a BER sweep"
    lacks_threshold = isinstance(metric, Outage) and not case.has_threshold
    return "a sweep with threshold_db or target_rate" * lacks_threshold


def check_has(case: Case, metric: Metric) -> None:
    if needed := sweep_needed_for(case, metric):
        raise ArgumentError("results", f"those of {needed}", case.settings["metric"])


def why_empty(case: Case, metric: Metric) -> str:
    """Return why a point with draws lacks some of a metric's sums, and how to get them."""
    if case.link:
        return f"either the link's model does not tell it, or {NOT_STORED}"
    if metric.may_be_empty:
        return f"either it does not apply there, or {NOT_STORED}"
    return NOT_STORED


def empty(case: Case, point: Point, metric: Metric, label: str) -> ValueError:
    """Return the refusal of a figure whose sums a point lacks."""
    reason = why_empty(case, metric) if point.draws else "the point has no draws"
    got = checks.Described(f"{metric.column!r}, which is empty for {label}: {reason}")
    return ArgumentError("quantity", "one that was measured", got)


def check_one_criterion(metric: Metric | None, cases: list[Case], precoders: Iterable[int]) -> None:
    """Refuse to set the objectives or bounds of different criteria side by side. From case to
    case, the options of one criterion may differ, since its objective is then read over them."""
    if not isinstance(metric, OfCriterion):
        return
    chosen = list(precoders)
    of_cases = [{case.criterion(k) for k in chosen} for case in cases]
    names = {criterion.partition(" (")[0] for of_case in of_cases for criterion in of_case}
    if len(mixed := max([names, *of_cases], key=len)) > 1:
        got = checks.Described(f"{metric.column!r}, which mixes {' and '.join(sorted(mixed))}")
        raise ArgumentError("quantity", "one that means the same throughout, such as sum_rate", got)


def one_case(record: Record, where: Mapping[str, Any] | None) -> Case:
    """Return the case that has these varied values."""
    matching = [case for case in record.cases if _has(case.values, where)]
    if len(matching) != 1:
        expected = f"a dict with one value of each of {in_words(record.varied)}"
        raise ArgumentError("where", expected if record.varied else "none without vary", where)
    return matching[0]


def one_point(record: Record, where: Mapping[str, Any] | None) -> tuple[Case, Point]:
    """Return the point that has these varied values and this level."""
    matching = only(record, where).points
    if len(matching) != 1:
        raise ArgumentError("where", f"a dict with one value of each of {_choices(record)}", where)
    return matching[0]


def only(record: Record, where: Mapping[str, Any] | None) -> Record:
    """Return the record with only the points that have these values."""
    if where is None:
        return record
    for tolerance in (0.0, _ROUNDING):
        cases = []
        for case in record.cases:
            points = [
                p for p in case.points if _has(case.levels(p) | case.values, where, tolerance)
            ]
            cases += [dataclasses.replace(case, points=points)] if points else []
        if cases:
            return Record(cases, record.versions)
    raise ArgumentError("where", f"a dict with values of {_choices(record)}", where)


def _choices(record: Record) -> str:
    return in_words({record.first.axis: record.levels_db, **record.varied})


def _has(values: dict[str, Any], where: Any, tolerance: float = 0.0) -> bool:
    if not isinstance(where, Mapping):
        return where is None
    return all(name in values and _is_same(values[name], where[name], tolerance) for name in where)


def _is_same(shown: Any, wanted: Any, tolerance: float) -> bool:
    if isinstance(wanted, list | tuple | np.ndarray):  # the results show a list as text
        return np.array_equal(parse_value(shown) if isinstance(shown, str) else shown, wanted)
    if isinstance(shown, float) and isinstance(wanted, int | float):
        return math.isclose(shown, wanted, rel_tol=tolerance)
    return bool(shown == wanted)
