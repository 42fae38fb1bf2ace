"""The words on a plot."""

from typing import Any

from ... import routes
from ...options import OPTIONS, THRESHOLDS
from ..labels import as_text
from ..metrics.of_solvers import OfCriterion
from ..record import Record
from .facets import Key

_AXES = {option.name: option.axis for option in OPTIONS if option.axis}
#: The fields of the system that a title names unless they have these values.
_USUAL = {"num_streams": 1, "residual_si": 0, "relay_evm": 0, "user_evm": 0}


def x_label(name: str) -> str:
    return _AXES[name][0] if name in _AXES else as_text(name)


def of_values(values: Key) -> str:
    """Return values as a caption, such as "M = 4, SNR = 10 dB"."""
    return ", ".join(_of_value(name, value) for name, value in values)


def _of_value(name: str, value: Any) -> str:
    if name == "pilot_power" and as_text(value) == "None":
        return "no estimation error"
    if name in _AXES:
        return _AXES[name][1].format(as_text(value))
    return f"{as_text(name)} = {as_text(value)}"


def y_label(record: Record, column: str) -> str:
    if (metric := record.metrics.get(column)) is None:
        return column
    label = metric.axis_label(record.first.settings)
    if isinstance(metric, OfCriterion):
        return f"{label} of {record.first.criterion(0).partition(' (')[0]}"
    return label


def title(record: Record, fixed: dict[str, Any], *, has_bands: bool) -> str:
    system, *others = (case.settings["system"] for case in record.cases)
    differing = {name for other in others for name in system if other.get(name) != system[name]}
    varied = record.varied.keys() | differing
    sizes = ["num_pairs", "num_relay_ant"] + ["num_user_ant"] * (system["num_user_ant"] > 1)
    parts = [_of_value(name, system[name]) for name in sizes if system[name] and name not in varied]
    if system.get("routing") and "routing" not in varied:
        users = "" if system["num_pairs"] else f" of {record.first.num_users} users"
        parts.append(routes.in_words(system["routing"]) + users)
    unusual = [name for name, usual in _USUAL.items() if system.get(name, usual) != usual]
    parts += [_of_value(name, system[name]) for name in unusual if name not in varied]
    if system["distributed"] and "distributed" not in varied:
        parts.append("distributed relays")
    is_built_in = record.first.metric.sends_bits and not record.first.link
    if is_built_in and not varied & {"num_bits_per_symbol", "modulation"}:
        parts.append(record.first.modulation.name)
    if (model := record.first.settings.get("channel_model")) and "channels" not in varied:
        parts += _of_model(model, varied)
    given = {name: record.first.settings.get(name) for name in THRESHOLDS}
    fixed = {name: v for name, v in given.items() if v is not None and name not in varied} | fixed
    parts += [_of_value(name, value) for name, value in fixed.items()]
    return "; ".join(filter(None, [", ".join(parts), "bands are 95% intervals" * has_bands]))


def _of_model(model: dict[str, Any], varied: set[str]) -> list[str]:
    """Return a channel model's law, and those of its fields that are one number and not varied."""
    fields, parts = dict(model["fields"]), [f"{model['kind']} fading"]
    if model["kind"] == "Geometry":
        parts = [] if "fading" in varied else _of_model(fields["fading"], varied)
    for name, value in fields.items():
        is_usual = value == {"path_gain": 1, "k_factor": None}.get(name, 0)
        if isinstance(value, int | float) and not is_usual and name not in varied:
            parts.append(_of_value(name, value))
    return parts
