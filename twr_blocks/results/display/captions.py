"""The words on a plot."""

from typing import Any

from ...options import OPTIONS
from ..labels import as_text
from ..record import Record
from .facets import Key

_AXES = {option.name: option.axis for option in OPTIONS if option.axis}


def x_label(name: str) -> str:
    return _AXES[name][0] if name in _AXES else as_text(name)


def of_values(values: Key) -> str:
    """Return values as a caption, such as "M = 4, SNR = 10 dB"."""
    return ", ".join(_of_value(name, value) for name, value in values)


def _of_value(name: str, value: Any) -> str:
    if name in _AXES:
        return _AXES[name][1].format(as_text(value))
    return f"{as_text(name)} = {as_text(value)}"


def title(record: Record, fixed: dict[str, Any]) -> str:
    system, varied = record.first.settings["system"], record.varied
    sizes = ["num_pairs", "num_relay_ant"] + ["num_user_ant"] * (system["num_user_ant"] > 1)
    parts = [_of_value(name, system[name]) for name in sizes if name not in varied]
    if system["distributed"] and "distributed" not in varied:
        parts.append("distributed relays")
    is_built_in = record.first.metric.sends_bits and not record.first.link
    if is_built_in and not varied.keys() & {"num_bits_per_symbol", "modulation"}:
        parts.append(record.first.modulation.name)
    if (model := record.first.settings.get("channel_model")) and "channels" not in varied:
        law = model["fields"].get("fading", model) if model["kind"] == "Geometry" else model
        parts += [f"{law['kind']} fading"] * ("fading" not in varied)
    parts += [_of_value(name, value) for name, value in fixed.items()]
    return "; ".join(filter(None, [", ".join(parts), "bands are 95% intervals"]))
