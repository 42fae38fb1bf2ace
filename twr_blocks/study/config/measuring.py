"""What a sweep measures beside its metric: the weights, the outage threshold, a user's measures."""

from collections.abc import Collection, Mapping
from typing import Any

from ...common import checks
from ...common.checks import ArgumentError
from ...model.reception import sinr_for
from ...model.routing import check_per_stream
from ...results.columns import is_reserved
from ...results.metrics import all_metrics
from ...results.metrics.base import Wanted
from ...system import System

_LARGEST_DB, _LARGEST_RATE = 200, 30


def checked_wanted(system: System, given: dict[str, Any], varied: Collection[str]) -> Wanted:
    """Check ``weights``, ``measures`` and the ``THRESHOLDS``. ``varied`` are columns' names too."""
    weights = checks.not_all_zero("weights", 1.0 if given["weights"] is None else given["weights"])
    return Wanted(
        weights=check_per_stream(system, "weights", weights),
        threshold=_threshold(given["threshold_db"], given["target_rate"]),
        measures=_checked_measures(given["measures"], [*all_metrics(0), *varied, "power_dbm"]),
    )


def in_slots(wanted: Wanted, slots: int, target_rate: float | None) -> Wanted:
    """Return the settings for a scheme whose exchange takes so many slots."""
    threshold = wanted.threshold if target_rate is None else float(sinr_for(target_rate, slots))
    return wanted._replace(slots=slots, threshold=threshold)


def _threshold(threshold_db: Any, target_rate: Any) -> float | None:
    if target_rate is not None:
        if threshold_db is not None:
            raise ArgumentError("target_rate", "none beside threshold_db", target_rate)
        return float(sinr_for(checks.number("target_rate", target_rate, below=_LARGEST_RATE)))
    if threshold_db is None:
        return None
    return 10 ** (checks.within("threshold_db", threshold_db, -_LARGEST_DB, _LARGEST_DB) / 10)


def _checked_measures(measures: Any, taken: list[str]) -> dict[str, Any]:
    if measures is None:
        return {}
    if not isinstance(measures, Mapping):
        raise ArgumentError("measures", 'a dict such as {"efficiency": function}', measures)
    for name, function in measures.items():
        if not isinstance(name, str) or not name:
            raise ArgumentError("measures", "a text as each name", name)
        is_like_ours = name.endswith(("_low", "_high")) or name.startswith("rate_user_")
        if is_like_ours or name in taken or name == "relay_power" or is_reserved(name):
            raise ArgumentError("measures", "a name that is not also a column", name)
        if not callable(function):
            raise ArgumentError(
                f"measures[{name}]", "a function of (system, design, h, no)", function
            )
        further = checks.further_parameters(function, 4).keys() & {"h_down"}
        checks.takes(f"measures[{name}]", function, ["system", "design", "h", "no"], further)
    return dict(sorted(measures.items()))
