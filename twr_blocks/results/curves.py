"""The curves of a plot or an exported table: their numbers, their arrangement and their words."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ..common import ArgumentError, Array, checks
from ..options import OPTIONS, THRESHOLDS
from ..system import PER_DRAW, routing_in_words
from .columns import ENDS, OVER_LIMIT, all_rows, estimate_in, status_of
from .labels import as_text
from .metric import SUM_RATE, Metric
from .record import Record, check_one_criterion

Key = tuple[str, ...]  #: the captions of some varied values, such as ("M = 4", "SNR = 10 dB")
_MOST_STYLES = 4  # the most line styles that a reader can tell apart
_MANY_PANELS, _MOST_PANELS = 36, 400  # a quantity with more values than the first is the default x
_AXES = {option.name: option.axis for option in OPTIONS if option.axis}
#: The fields of the system and of a channel model that a title names unless they have these values.
_DEFAULTS: dict[str, object] = {
    "num_user_ant": 1,
    "num_streams": 1,
    "path_gain": 1,
    "k_factor": None,
    "power_limit": PER_DRAW,
    "slots": 2,
}


class Layout:
    """The points of a sweep, by their places in ``record.points``, in the panels and line styles
    that ``x`` and ``panels`` ask for. Without ``has_x``, each point is a curve of its own."""

    def __init__(
        self, record: Record, x: str | None, panels: object, *, one_panel: bool, has_x: bool = True
    ) -> None:
        if x is not None and not has_x:
            raise ArgumentError("x", "none for a CDF, which has the quantity there", x)
        axis, values = record.first.axis, dict(record.values)
        places = [case.levels(point) | case.values for case, point in record.points]
        first_levels = record.first.levels(record.first.points[0])
        levels = [name for name, db in first_levels.items() if not math.isnan(db)]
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
            raise ArgumentError("panels", "none beside an ax, or if nothing else is varied", panels)
        chosen = [checks.choice("panels", name, others) for name in names]
        in_panels = [name for name in chosen if name in changing]
        in_styles = [name for name in others if name in changing and name not in in_panels]
        if (count := math.prod(len(values[name]) for name in in_panels)) > _MOST_PANELS:
            raise ArgumentError("panels", f"at most {_MOST_PANELS}; choose another x", count)

        def key(names: list[str], place: dict[str, object]) -> Key:
            return tuple(_caption(name, record.texts[name][place[name]]) for name in names)

        self.record, self.x_name = record, x or ""
        self.x = np.array([place.get(self.x_name) for place in places], object)  #: of each point
        #: The captions of the other quantities that have only one value.
        self.fixed = [_caption(name, values[name][0]) for name in others if name not in changing]
        self.styles = list(dict.fromkeys(key(in_styles, place) for place in places))
        self.panels: dict[Key, dict[Key, list[int]]] = {}  #: the points of each style in each panel
        for index, place in enumerate(places):
            curves = self.panels.setdefault(key(in_panels, place), {})
            curves.setdefault(key(in_styles, place), []).append(index)

    def label(self, precoder: int) -> str:
        """Return a precoder's name for a legend, which owns up to more power than the others'."""
        statuses = {status_of(case, point, precoder) for case, point in self.record.points}
        remark = " (over the power limit)" if OVER_LIMIT in statuses else ""
        return as_text(self.record.first.labels[precoder]) + remark


class Means:
    """One numeric column over the x axis; by default the sweep's own."""

    def __init__(self, layout: Layout, quantity: str | None) -> None:
        self.layout, record, x = layout, layout.record, layout.x_name
        rows, precoders = all_rows(record), range(len(record.first.labels))
        numeric = [n for n in rows[0] if all(isinstance(row[n], int | float) for row in rows)]
        if (name := quantity or record.first.metric.column) not in numeric:
            checks.choice("quantity", name, [n for n in numeric if not n.endswith(ENDS[1:])])
        base = name.removesuffix("_low").removesuffix("_high")
        self.metric = record.metrics.get(base) or Metric(name, name, name)
        check_one_criterion(self.metric, record.cases, precoders)
        estimates = np.array([estimate_in(row, name) for row in rows], float)
        if np.isnan(estimates).all() and any(row["draws"] for row in rows):
            raise record.first.not_measured(self.metric)
        self.estimates = estimates.reshape(len(precoders), -1, 3)  #: [precoder, point, 3]
        self.has_intervals = not np.isnan(estimates[:, 1]).all()
        self.x_title = _AXES[x][0] if x in _AXES else as_text(x)
        self.y_title = _title(record, self.metric) if name == base else name

    def curve(self, precoder: int, points: list[int]) -> tuple[Array, Array]:
        """Return the values along x, and the estimate [x, 3] at each."""
        return self.layout.x[points], self.estimates[precoder, points]


class CDFs:
    """The distribution of a quantity over the draws of each point, with the same interface."""

    def __init__(self, layout: Layout, quantity: str | None) -> None:
        self.layout, record, self._points = layout, layout.record, layout.record.points
        self.metric = record.metric_named(quantity or "sum_rate", lambda metric: metric.per_octave)
        check_one_criterion(self.metric, record.cases, range(len(record.first.labels)))
        tallies = [tally for _, point in self._points for tally in point.tallies if tally]
        if tallies and not any(map(self.metric.histogram, tallies)):
            raise record.first.not_measured(self.metric)
        self.x_title, self.y_title, self.has_intervals = _title(record, self.metric), "CDF", True

    def curve(self, precoder: int, points: list[int]) -> tuple[Array, Array]:
        case, point = self._points[points[0]]
        histogram = self.metric.histogram(point.tallies[precoder])
        x, shares = histogram.cdf() if histogram else (np.empty(0), np.empty((0, 3)))
        x = self.metric.shown(x, case.bits)
        return x[np.isfinite(x)], shares[np.isfinite(x)]


def are_numbers(values: Collection[object]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _title(record: Record, metric: Metric) -> str:
    if metric.is_criterion:
        return f"{metric.title} of {record.first.criterion(0).partition(' (')[0]}"
    if metric is SUM_RATE and set(record.first.settings["weights"]) != {1}:
        return f"Weighted {metric.title.lower()}"
    return as_text(metric.title)


def _caption(name: str, value: object) -> str:
    """Return a value as words, such as "SNR = 10 dB"."""
    if (text := as_text(value)) == "None" and name == "pilot_power":
        return "no estimation error"
    return _AXES[name][1].format(text) if name in _AXES else f"{as_text(name)} = {text}"


def description(record: Record) -> list[str]:
    """Return the captions of the system, the channels and the threshold that all cases share."""
    case, settings = record.first, record.first.settings
    system, *others = (case.settings["system"] for case in record.cases)
    varied = {*record.varied, *(n for other in others for n in system if other[n] != system[n])}

    def captions(values: dict[str, Any], *names: str) -> list[str]:
        unusual = [name for name in names if values[name] not in (None, _DEFAULTS.get(name, 0))]
        return [_caption(name, values[name]) for name in unusual if name not in varied]

    def channels(model: dict[str, Any]) -> list[str]:
        fields, parts = model["fields"], [f"{model['kind']} fading"]
        if model["kind"] == "Geometry":
            parts = [] if "fading" in varied else channels(fields["fading"])
        return parts + captions(fields, *(n for n in fields if isinstance(fields[n], int | float)))

    parts = captions(system, "num_pairs", "num_relay_ant", "num_user_ant")
    if system["routing"] and "routing" not in varied:
        users = "" if system["num_pairs"] else f" of {case.routing.num_users} users"
        parts.append(routing_in_words(system["routing"]) + users)
    parts += captions(system, "num_streams", "residual_si", "relay_evm", "user_evm")
    if system["direct_path"] and "direct_path" not in varied:
        parts.append("direct path")
    parts += captions(system, "power_limit", "surface" if system["surface"] else "slots")
    parts += captions(system, "phase_bits", "loop_gain", "max_gain")
    if system["distributed"] and "distributed" not in varied:
        parts.append("distributed relays")
    if case.has_modulation and not varied & {"num_bits_per_symbol", "modulation"}:
        parts.append(case.modulation.name)
    if settings["channel_model"] and "channels" not in varied:
        parts += channels(settings["channel_model"])
    thresholds = [name for name in THRESHOLDS if settings[name] is not None and name not in varied]
    return parts + [_caption(name, settings[name]) for name in thresholds]
