"""The numbers behind each curve: a column over the x axis, or the CDF of one point."""

import math
from typing import Any

import numpy as np

from ...common import checks, doubts
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ..columns import Row, rows_of
from ..metrics.base import Metric
from ..record import Record
from ..selection import check_one_criterion, sweep_needed_for, why_empty
from .facets import Place


class Column:
    """One numeric column of a record. Making it checks that it is one, and not empty."""

    def __init__(self, record: Record, quantity: str | None) -> None:
        points = [point for _, point in record.points]
        self._rows: list[dict[int, Row]] = [
            dict(zip(map(id, points), rows_of(record, precoder), strict=True))
            for precoder in range(len(record.first.labels))
        ]
        rows = [row for of_precoder in self._rows for row in of_precoder.values()]
        numeric = [n for n in rows[0] if all(isinstance(row[n], int | float) for row in rows)]
        filled = [n for n in numeric if any(not math.isnan(row[n]) for row in rows)]
        self.name = quantity or record.first.metric.column
        base = self.name.removesuffix("_low").removesuffix("_high") if self.name in numeric else ""
        metric = record.metrics.get(base)
        check_one_criterion(metric, record.cases, range(len(record.first.labels)))
        self.is_probability = bool(metric and metric.is_probability)
        self.sends_bits = bool(metric and metric.sends_bits)
        has_draws = any(row["draws"] for row in rows)
        if self.name not in numeric or (self.name not in filled and has_draws):
            _refuse_empty(record, self.name, filled, metric)
        lacks_some = any(row["draws"] and math.isnan(row[self.name]) for row in rows)
        if lacks_some and metric is not None and not metric.may_be_empty:
            doubts.warn(f"{self.name} is empty at some points: {why_empty(record.first, metric)}")
        self.has_intervals = f"{self.name}_low" in filled

    def estimates(self, precoder: int, places: list[Place]) -> Array:
        """Return [places, 3]: the values and their intervals, which are NaN if it has none."""
        rows = [self._rows[precoder][id(place.point)] for place in places]
        ends = ("", "_low", "_high")
        return np.array([[row.get(self.name + end, np.nan) for end in ends] for row in rows], float)


def _refuse_empty(record: Record, name: Any, filled: list[str], metric: Metric | None) -> None:
    named = [n for n in filled if not n.endswith(("_low", "_high")) and n not in record.varied]
    reason = ""
    if metric is not None:
        needed = sweep_needed_for(record.first, metric)
        reason = (
            f", which needs {needed}"
            if needed
            else f", which is empty: {why_empty(record.first, metric)}"
        )
    got = checks.Described(f"{name!r}{reason}")
    raise ArgumentError("quantity", "one of " + ", ".join(named), got)


def cdf_at(place: Place, precoder: int, metric: Metric) -> tuple[Array, Array]:
    """Return the values [P] of a quantity, and its CDF there with the interval, [P, 3]."""
    if (histogram := metric.histogram(place.point.tallies[precoder])) is None:
        return np.empty(0), np.empty((0, 3))
    x, estimates = histogram.cdf()
    x = metric.shown(x, place.case.bits)
    return x[np.isfinite(x)], estimates[np.isfinite(x)]
