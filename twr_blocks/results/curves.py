"""The curves of a plot or an exported table: their numbers, their arrangement and their words."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import routes
from ..common import ArgumentError, Array, checks
from ..options import OPTIONS, THRESHOLDS
from .columns import ENDS, all_rows, estimate_in
from .labels import as_text
from .metric import SUM_RATE, Metric
from .record import Record
from .selection import check_one_criterion, not_measured

#: The captions of some varied values, such as ("M = 4", "SNR = 10 dB").
Key = tuple[str, ...]
_MOST_STYLES = 4  # the most line styles that a reader can tell apart
_MANY_PANELS, _MOST_PANELS = 36, 400  # a quantity with more values than the first is the default x
_AXES = {option.name: option.axis for option in OPTIONS if option.axis}
#: The fields of the system and of a channel model that a title names unless they have these values.
_DEFAULTS = {"num_user_ant": 1, "num_streams": 1, "path_gain": 1, "k_factor": None}


class Quantity(NamedTuple):
    """One numeric column of the results."""

    metric: Metric  #: the metric to which it belongs, or a stand-in for a count
    title: str
    estimates: Array  #: [precoder, point, 3]: each value, and its interval or NaN

    @property
    def has_intervals(self) -> bool:
        return not np.isnan(self.estimates[..., 1]).all()


def quantity_named(record: Record, name: str | None) -> Quantity:
    """Return a column, by default the sweep's own. Refuse one that is empty although it has run."""
    rows, precoders = all_rows(record), range(len(record.first.labels))
    numeric = [n for n in rows[0] if all(isinstance(row[n], int | float) for row in rows)]
    if (name := name or record.first.metric.column) not in numeric:
        checks.choice("quantity", name, [n for n in numeric if not n.endswith(ENDS[1:])])
    base = name.removesuffix("_low").removesuffix("_high")
    metric = record.metrics.get(base) or Metric(name, name, name)
    check_one_criterion(metric, record.cases, precoders)
    estimates = np.array([estimate_in(row, name) for row in rows], float)
    if np.isnan(estimates).all() and any(row["draws"] for row in rows):
        raise not_measured(record.first, metric)
    title = metric_title(record, metric) if name == base else name
    return Quantity(metric, title, estimates.reshape(len(precoders), -1, 3))


class Facets(NamedTuple):
    """The points of a sweep, by their places in ``record.points``. All precoders share them."""

    x_name: str
    x: list[Any]  #: each point's value along the x axis
    fixed: list[str]  #: the captions of the other quantities that have only one value
    styles: list[Key]
    panels: dict[Key, dict[Key, list[int]]]  #: the points of each line style in each panel


def arrange(
    record: Record,
    x: str | None,
    panels: str | Sequence[str] | None,
    *,
    one_panel: bool,
    has_x: bool = True,
) -> Facets:
    """Arrange a record's points by ``x`` and ``panels``, the arguments of :meth:`Results.plot`.
    Without ``has_x``, each point is a curve of its own, as a CDF is."""
    axis, values = record.first.axis, dict(record.values)
    places = [case.levels(point) | case.values for case, point in record.points]
    levels = [n for n, v in places[0].items() if n not in record.varied and not math.isnan(v)]
    if len(values[axis]) != len(record.first.points):  # a varied user_power sets each one level
        levels, values = [axis], dict(record.varied)
        if x == axis:
            values.pop("user_power", None)
    changing = [name for name in values if len(values[name]) > 1]
    if has_x:
        many = [name for name in changing if len(values[name]) > _MANY_PANELS]
        default = max(many, key=lambda name: len(values[name]), default=[*changing, axis][0])
        x = checks.choice("x", x or default, dict.fromkeys([*levels, *record.varied]))
    others = [name for name in values if name != (axis if x in levels else x)]

    if panels is None:
        few = [name for name in others if 1 < len(values[name]) <= _MOST_STYLES]
        panels = [] if one_panel else [name for name in others if name not in few[:1]]
    names = list(panels) if isinstance(panels, list | tuple) else [panels]
    if names and (one_panel or not others):
        reason = "beside an ax" if one_panel else "where nothing else is varied"
        raise ArgumentError("panels", f"none {reason}", panels)
    chosen = [checks.choice("panels", name, others) for name in names]
    in_panels = [name for name in chosen if name in changing]
    in_styles = [name for name in others if name in changing and name not in in_panels]
    if (count := math.prod(len(values[name]) for name in in_panels)) > _MOST_PANELS:
        expected = f"at most {_MOST_PANELS} (put the quantity with the most values on the x axis)"
        raise ArgumentError("panels", expected, count)

    def key(names: list[str], place: dict[str, object]) -> Key:
        return tuple(caption(name, record.texts[name][place[name]]) for name in names)

    by_panel: dict[Key, dict[Key, list[int]]] = {}
    for index, place in enumerate(places):
        curves = by_panel.setdefault(key(in_panels, place), {})
        curves.setdefault(key(in_styles, place), []).append(index)
    styles = list(dict.fromkeys(key(in_styles, place) for place in places))
    fixed = [caption(name, values[name][0]) for name in others if name not in changing]
    return Facets(x or "", [place.get(x or "") for place in places], fixed, styles, by_panel)


def are_numbers(values: Collection[object]) -> bool:
    return all(type(value) in (int, float) for value in values)


def x_title(name: str) -> str:
    return _AXES[name][0] if name in _AXES else as_text(name)


def metric_title(record: Record, metric: Metric) -> str:
    if metric.is_criterion:
        return f"{metric.title} of {record.first.criterion(0).partition(' (')[0]}"
    if metric is SUM_RATE and set(record.first.settings["weights"]) != {1}:
        return f"Weighted {metric.title.lower()}"
    return as_text(metric.title)


def caption(name: str, value: object) -> str:
    """Return a value as words, such as "SNR = 10 dB"."""
    if name == "pilot_power" and as_text(value) == "None":
        return "no estimation error"
    if name in _AXES:
        return _AXES[name][1].format(as_text(value))
    return f"{as_text(name)} = {as_text(value)}"


def description(record: Record) -> list[str]:
    """Return the captions of the system, the channels and the threshold that all cases share."""
    case, settings = record.first, record.first.settings
    system, *others = (case.settings["system"] for case in record.cases)
    varied = {*record.varied, *(n for other in others for n in system if other[n] != system[n])}

    def captions(values: dict[str, Any], *names: str) -> list[str]:
        unusual = [name for name in names if values[name] not in (None, _DEFAULTS.get(name, 0))]
        return [caption(name, values[name]) for name in unusual if name not in varied]

    def channels(model: dict[str, Any]) -> list[str]:
        fields, parts = model["fields"], [f"{model['kind']} fading"]
        if model["kind"] == "Geometry":
            parts = [] if "fading" in varied else channels(fields["fading"])
        return parts + captions(fields, *(n for n in fields if isinstance(fields[n], int | float)))

    parts = captions(system, "num_pairs", "num_relay_ant", "num_user_ant")
    if system["routing"] and "routing" not in varied:
        users = "" if system["num_pairs"] else f" of {case.routing.num_users} users"
        parts.append(routes.in_words(system["routing"]) + users)
    parts += captions(system, "num_streams", "residual_si", "relay_evm", "user_evm")
    if system["distributed"] and "distributed" not in varied:
        parts.append("distributed relays")
    if case.has_modulation and not varied & {"num_bits_per_symbol", "modulation"}:
        parts.append(case.modulation.name)
    if settings["channel_model"] and "channels" not in varied:
        parts += channels(settings["channel_model"])
    thresholds = [name for name in THRESHOLDS if settings[name] is not None and name not in varied]
    return parts + [caption(name, settings[name]) for name in thresholds]
