"""Warnings about a sweep after it has run, from its counts."""

import collections
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...common import doubts
from ...precoders.balancing import MinPower
from ...results.columns import UNMIXED, status_of
from ...results.record import Case, Record
from ...results.tally import Tally, sample_of
from .plan import Plan

_NEARLY_FULL_POWER = 0.8  # a share of the relay's limit
_FEW_ERRORS = 10  # so many errors may be equal by accident


def review_results(record: Record, plans: list[Plan]) -> None:
    """Warn of doubtful results that are easy to overlook in the columns."""
    cells = [(case, point, k) for case, point in record.points for k in range(len(case.labels))]
    if unmixed := [cell for cell in cells if status_of(*cell) == UNMIXED]:
        doubts.warn(
            f"importance sampling has no result that can be trusted in {len(unmixed)} of the rows "
            f"(status {UNMIXED}), so they are those of the ordinary draws; allow more draws"
        )
    for case, point, k in cells:
        if "infeasible" in point.tallies[k] and sample_of(point.tallies[k], "infeasible").total:
            doubts.warn(
                f"{case.labels[k]} misses its targets on some draws (share_infeasible), and these "
                "count with the relay's full power; lower the targets, or raise the SNR"
            )
    if any(_leaves_power_unspent(*both) for both in zip(record.cases, plans, strict=True)):
        doubts.warn(
            f"the relay spends under {_NEARLY_FULL_POWER:.0%} of its power in some rows. A matrix "
            "is scaled for the estimated channel, which weak pilots make stronger than the true "
            "one; the column relay_power has what it spends"
        )
    if record.first.link:
        _review_link(record)


def _leaves_power_unspent(case: Case, plan: Plan) -> bool:
    """Return whether a precoder that is meant to reach a total limit stays far below it."""
    if not plan.is_estimated or np.ndim(plan.system.relay_power):
        return False
    return any(
        sample_of(tally, "relay_power").mean
        < _NEARLY_FULL_POWER * plan.at(point.level_db).system.relay_power
        for point in case.points
        for tally, precoder in zip(point.tallies, plan.precoders.values(), strict=True)
        if "relay_power" in tally and not isinstance(precoder, MinPower)
    )


def _review_link(record: Record) -> None:
    """Warn of an argument of a user's link on which no count depends."""
    first, rows = record.first, []
    for case, point in record.points:
        for precoder, tally in zip(case.settings["precoders"], point.tallies, strict=True):
            which = repr([precoder["name"], precoder["options"]])  # labels may share it
            where = {"precoder": which, first.axis: point.level_db, **case.values}
            rows.append((where, tally))
    assert first.link is not None
    of_link = {name for case in record.cases for name in (case.link or {})["arguments"]}
    has_reports = any("objective" in tally for _, tally in rows)  # they have named the precoder
    # Weights, a threshold or a precoder's option may well leave the errors as they are.
    of_system = {name for case in record.cases for name in case.settings["system"]}
    varied = [name for name in first.values if name in of_link | of_system]
    for name in ["precoder"] * (not has_reports) + [first.axis, *varied]:
        if _has_no_effect(name, rows):
            doubts.warn(
                f"{first.link['name']} makes the very same errors for every {name}; see that it "
                "uses what it is given"
            )


def _has_no_effect(name: str, rows: Iterable[tuple[dict[str, Any], Tally]]) -> bool:
    counts: dict[Any, dict[Any, Any]] = collections.defaultdict(dict)
    for where, tally in rows:
        if "bit_errors" in tally:
            others = tuple(value for key, value in where.items() if key != name)
            counts[others][where[name]] = tuple(sample_of(tally, "bit_errors"))
    compared = [set(by_value.values()) for by_value in counts.values() if len(by_value) > 1]
    has_errors = any(total > _FEW_ERRORS for samples in compared for _, total, _, _ in samples)
    return has_errors and all(len(samples) == 1 for samples in compared)
