"""The channel model, built from the flags of a fading law and a geometry."""

import dataclasses
from typing import Any

from ..common import checks
from ..common.checks import ArgumentError
from ..common.from_text import import_function, parse_options
from ..model.fading import ChannelModel, FadingLaw, Geometry, Nakagami, Rayleigh, Rician
from ..model.fading.laws import LAWS
from ..options import OPTIONS

_OF_LAW, _OF_GEOMETRY = ([o.name for o in OPTIONS if o.of == of] for of in ("law", "geometry"))
MODEL_FLAGS = _OF_LAW + _OF_GEOMETRY


def names_a_law(text: str) -> bool:
    return text.partition(":")[0].lower() in LAWS


def model_of_flags(flags: dict[str, Any], vary: dict[str, Any]) -> ChannelModel | None:
    """Return the model that the given ``flags`` ask for; None if they ask for none. A varied field
    counts as given, with its first value. Varied laws and functions are built in ``vary``."""
    of_law = {name: value for name, value in flags.items() if name in _OF_LAW[1:]}
    first = {name: values[0] for name, values in vary.items() if name in MODEL_FLAGS}
    if "path_loss" in flags:
        flags = flags | {"path_loss": import_function("path_loss", flags["path_loss"])}
    if "path_loss" in vary:
        vary["path_loss"] = {
            str(v): import_function("path_loss", str(v)) for v in vary["path_loss"]
        }
        first["path_loss"] = next(iter(vary["path_loss"].values()))
    of_geometry = {name: v for name, v in (first | flags).items() if name in _OF_GEOMETRY}
    if "relays" in of_geometry and not of_geometry.keys() & {"users", "radius"}:
        expected = "--users or --radius with it, as it is a position; --relay-ant counts the relays"
        raise ArgumentError("relays", expected, of_geometry["relays"])

    for name in [name for name in ("channels", "fading") if name in vary]:
        if "fading" in flags:
            raise ArgumentError("fading", f"none beside a varied {name}", flags["fading"])
        laws = {str(text): _law(str(text), of_law, vary) for text in vary.pop(name)}
        vary["fading" if of_geometry else "channels"] = laws  # a law alone is the whole model
        return Geometry(**of_geometry) if of_geometry else None
    if not flags and not first:
        return None
    law = _law(flags.get("fading"), of_law, vary)
    return Geometry(**of_geometry, fading=law) if of_geometry else law


def _law(text: str | None, flags: dict[str, Any], vary: dict[str, Any]) -> FadingLaw:
    """Build NAME:KEY=VALUE,... with further fields from flags. Without a name, those choose it."""
    name, _, options = (text or "").partition(":")
    named = flags.keys() | vary.keys()
    kind: Any = Rician if named & {"k_factor", "angles"} else Nakagami if "m" in named else Rayleigh
    if "." in name:
        kind = import_function("fading", name)
        if not isinstance(kind, type) or not issubclass(kind, FadingLaw):
            raise ArgumentError("fading", "a subclass of twr_blocks.FadingLaw", name)
    elif name:
        kind = LAWS[checks.choice("fading", name.lower(), LAWS)]
    fields, in_text = (
        {field.name: field for field in dataclasses.fields(kind)},
        parse_options(options),
    )
    for key in sorted(in_text.keys() & flags.keys()):
        raise ArgumentError(key, f"none beside {text}", flags[key])
    values = {key: vary[key][0] for key in fields.keys() & vary.keys()} | in_text | flags
    for key in sorted(values.keys() - fields.keys()):
        expected = f"none with {kind.__name__} fading, which takes {', '.join(fields)}"
        raise ArgumentError(key, expected, values[key])
    for key, field in fields.items():
        if key not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise ArgumentError(key, f"a value for {kind.__name__} fading", None)
    return kind(**values)
