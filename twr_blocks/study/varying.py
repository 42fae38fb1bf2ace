"""The ``vary=`` of a sweep: every combination of some values, each put in its argument's place."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np

from ..common import ArgumentError, Described, checks
from ..common.from_text import split_options
from ..model.fading import ChannelModel, Geometry, Rayleigh
from ..options import AXES, BUILT_IN, THRESHOLDS, Arguments
from ..precoders.base import Precoder
from ..precoders.catalog import (
    PRECODERS,
    SCHEMES,
    known_name,
    option_names,
    options_in,
    own_function,
    precoder,
)
from ..precoders.custom import CALL_KEYWORDS, Custom
from ..results.columns import is_reserved
from ..results.labels import as_text, texts_of
from ..results.metric import METRICS
from ..results.record import from_storable
from ..system import System, check_system

_MOST_COMBINATIONS = 10_000
_LONGEST_NAME = 60  # the longest shown value, in characters
_SYSTEM_FIELDS = [field.name for field in dataclasses.fields(System)]


class Combination(NamedTuple):
    """One value of each varied quantity. Both dicts are empty if nothing is varied."""

    shown: dict[str, object]  #: as in the results: None, True, False, a number or a text
    values: Arguments


def combinations(arguments: Arguments) -> list[Combination]:
    """List all combinations, the last quantity fastest. Powers are points, and make no cases."""
    vary = {} if arguments["vary"] is None else arguments["vary"]
    if not isinstance(vary, Mapping) or not all(isinstance(name, str) for name in vary):
        expected = 'a dict such as {"num_relay_ant": [2, 4, 8]} or {"system": {label: System}}'
        raise ArgumentError("vary", expected, vary)
    powers, names = {}, list(vary)
    if "power_dbm" in vary and not _link_takes("power_dbm", None, arguments, None):
        if arguments["power_dbm"] is not None:
            raise ArgumentError("power_dbm", "none beside a varied one", arguments["power_dbm"])
        powers = {"power_dbm": vary["power_dbm"]}
        names.remove("power_dbm")
    choices = [_by_label(name, vary[name]) for name in names]
    if (count := math.prod(map(len, choices))) > _MOST_COMBINATIONS:
        raise ArgumentError("vary", f"at most {_MOST_COMBINATIONS} combinations", count)
    return [
        Combination(
            shown={name: shown for name, (shown, _) in zip(names, chosen, strict=True)},
            values={name: value for name, (_, value) in zip(names, chosen, strict=True)} | powers,
        )
        for chosen in itertools.product(*choices)
    ]


def with_values(arguments: Arguments, case: Combination, has_given_channels: bool) -> Arguments:
    """Return the arguments of a sweep that runs only this case, with a user's ``link_arguments``.

    A name goes to the first that has it: the system; a user's link; the channel model or the sweep;
    the precoders. Only ``weights`` go both to the sweep and to the precoders.
    """
    left, link = dict(case.values), arguments["link"]

    def take(names: Collection[str]) -> Arguments:
        return {name: left.pop(name) for name in case.values if name in names and name in left}

    system = arguments["system"]
    if "system" in left and (link is None or isinstance(left["system"], System)):
        system = left.pop("system")
    system = _varied_system(check_system(system), take(_SYSTEM_FIELDS))
    for name in left.keys() & case.shown.keys():
        if name in AXES and link is None:
            got = Described(f"{name!r}, whose values are the points")
            raise ArgumentError("vary", f"a quantity beside the points; give those as {name}", got)
        if is_reserved(name):
            raise ArgumentError("vary", "the name of an argument that is not also a column", name)

    model = left.get("channels")
    model = model if isinstance(model, ChannelModel) else arguments["channels"]
    of_link = take([name for name in left if _link_takes(name, left[name], arguments, model)])
    for channels in take(["channels"]).values():
        if has_given_channels:
            raise ArgumentError("vary", "no channels beside given ones", "channels")
        if not isinstance(channels, ChannelModel):
            got = checks.shape_of(channels) if hasattr(channels, "shape") else channels
            raise ArgumentError("vary", "models as the channels, such as Rician(k_factor=4)", got)
    if isinstance(model, Geometry):
        model = dataclasses.replace(model, **take(["fading"]))
    fields = [] if has_given_channels else _fields_of(model or Rayleigh())
    if of_model := take(fields):
        model = _varied_model(model or Rayleigh(), of_model)
    names = ["noise_dbm", "power_dbm", "weights", *THRESHOLDS, *(BUILT_IN if link is None else ())]
    of_sweep = take(names)

    items = _labelled(arguments["precoders"])
    options = [name for _, item in items if case.shown for name in _options_of(item)]
    of_precoders = take(set(options) - set(BUILT_IN))
    if link is None and left:
        known = [*_SYSTEM_FIELDS, "system", "channels", *fields, *names, *options]
        checks.choice("vary", next(iter(left)), dict.fromkeys(known))
    if "weights" in of_sweep:
        of_precoders["weights"] = of_sweep["weights"]
    _check_meanings(arguments, case, of_sweep, of_precoders)
    items = [(label, _with_options(item, of_precoders)) for label, item in items]
    replaced = {"system": system, "channels": model, "precoders": items}
    return arguments | of_sweep | replaced | {"link_arguments": of_link | left}


def _link_takes(name: str, value: object, arguments: Arguments, model: ChannelModel | None) -> bool:
    """Return whether a user's link takes this name. ``**kwargs`` takes all but what is about a
    channel model, the points of a sweep that has no others, and a threshold that is given too."""
    parameters = checks.parameters_of(arguments["link"])
    is_of_model = isinstance(value, ChannelModel) or (model and name in _fields_of(model))
    has_snrs = arguments["snr_db"] is not None or arguments["ebno_db"] is not None
    sets_points = name in ("noise_dbm", "power_dbm") and not has_snrs
    has_threshold = name in THRESHOLDS and any(arguments[n] is not None for n in THRESHOLDS)
    is_ours = is_of_model or sets_points or has_threshold
    return name in parameters or (checks.takes_any_keyword(parameters) and not is_ours)


def _check_meanings(
    arguments: Arguments, case: Combination, of_sweep: Arguments, of_precoders: Arguments
) -> None:
    """Refuse values that would be passed over, or be taken for another quantity's."""
    for name in of_sweep.keys() & {"noise_dbm", *THRESHOLDS}:
        if of_sweep[name] is None:
            raise ArgumentError("vary", f"numbers as the values of {name}", None)
    for name in of_precoders.keys() & METRICS.keys():
        raise ArgumentError("vary", "the name of an argument that is not also a column", name)
    if "power_dbm" in case.shown and (arguments | of_sweep)["noise_dbm"] is not None:
        raise ArgumentError("vary", "a name that is not also a column", "power_dbm")
    not_theirs = case.shown.keys() - of_precoders.keys() - {"system", *_SYSTEM_FIELDS}
    for _, item in _labelled(arguments["precoders"]) if not_theirs else ():
        for name in not_theirs & set(_options_of(item) if _own_precoder(item) else ()):
            got = Described(
                f"{name}, which goes to the sweep or its link, and not to your precoder's argument "
                "of that name; rename that, or give the link no **kwargs"
            )
            raise ArgumentError("vary", "a name with one meaning", got)


def _varied_system(system: System, values: Arguments) -> System:
    """Return the system with these fields. A varied list of streams brings its own users, and a
    varied name of a routing keeps those of the system."""
    if "routing" in values and "num_pairs" not in values:
        is_named = values["routing"] is None or isinstance(values["routing"], str)
        if is_named and system.num_users % 2:
            expected = f"a list of streams, as {system.num_users} users cannot form pairs"
            raise ArgumentError("routing", expected, values["routing"])
        values = values | {"num_pairs": system.num_users // 2 if is_named else None}
    return dataclasses.replace(system, **values)


def _fields_of(instance: object) -> list[str]:
    """Return the fields of a dataclass, and for a geometry also those of its fading law."""
    if not dataclasses.is_dataclass(instance):
        return []
    own = [field.name for field in dataclasses.fields(instance) if field.init]
    return own + _fields_of(instance.fading) if isinstance(instance, Geometry) else own


def _varied_model(model: ChannelModel, values: Arguments) -> ChannelModel:
    own = {f.name: values[f.name] for f in dataclasses.fields(model) if f.name in values}
    if not checks.accepts(type(model), **{f.name: None for f in dataclasses.fields(model)}):
        got = Described(f"{type(model).__name__}, which is none")
        raise ArgumentError("vary", "a model that is a frozen dataclass", got)
    if isinstance(model, Geometry) and (rest := values.keys() - own.keys()):
        own["fading"] = _varied_model(model.fading, {name: values[name] for name in rest})
    return dataclasses.replace(model, **own)


def _labelled(precoders: object) -> list[tuple[object, Any]]:
    """Return (label, precoder) pairs. The label is None where the precoder's own name serves."""
    if isinstance(precoders, str) or callable(precoders):
        precoders = [precoders]
    if not isinstance(precoders, Mapping | list | tuple) or not precoders:
        expected = "a list of precoders, or a dict of them by label"
        raise ArgumentError("precoders", expected, precoders)
    if isinstance(precoders, Mapping):
        return list(precoders.items())
    return [(item if isinstance(item, str) else None, item) for item in precoders]


def _own_precoder(item: Any) -> tuple[Any, Arguments] | None:
    """Return a user's function and the options that it is given; None for any other precoder."""
    if isinstance(item, str):
        name, text = split_options(item)
        return None if (function := own_function(name)) is None else (function, options_in(text))
    if isinstance(item, Custom):
        return item.function, item.options
    return None if isinstance(item, Precoder) else (item, {})


def _options_of(item: Any) -> list[str]:
    """Return a precoder's options. A user's has its further arguments, and a dataclass's fields."""
    if own := _own_precoder(item):
        function, given = own
        named = [name for name in checks.parameters_of(function, 3) if name not in CALL_KEYWORDS]
        return [*_fields_of(function), *named, *given]
    if isinstance(item, str):
        return option_names((PRECODERS | SCHEMES)[known_name(split_options(item)[0])])
    return _fields_of(item)


def _with_options(item: Any, varied: Arguments) -> object:
    """Return a precoder with those of the varied options that it has."""
    options = {name: varied[name] for name in varied if name in _options_of(item)}
    if not options:
        return item
    name, text = split_options(item) if isinstance(item, str) else ("", "")
    for key in sorted(options.keys() & options_in(text).keys()):
        raise ArgumentError("vary", f"no {key} beside {item}, which has one already", key)
    if own := _own_precoder(item):
        function, given = own
        if fields := {key: options.pop(key) for key in _fields_of(function) if key in options}:
            function = dataclasses.replace(function, **fields)
        return precoder(function, **given | options)
    if name:
        return (PRECODERS | SCHEMES)[name](**options_in(text) | options)
    return dataclasses.replace(item, **options)


def _by_label(name: str, values: object) -> list[tuple[object, object]]:
    """Return (shown value, value) pairs from a list of values or a dict of them by label."""
    is_scalar = isinstance(values, str | set) or getattr(values, "shape", None) == ()
    if is_scalar or not isinstance(values, Iterable):
        raise ArgumentError("vary", f"a list of values for {name}", values)
    if isinstance(values, Sized) and len(values) > _MOST_COMBINATIONS:
        raise ArgumentError("vary", f"at most {_MOST_COMBINATIONS} combinations", len(values))
    pairs = values.items() if isinstance(values, Mapping) else ((v, v) for v in values)
    named = [(_shown(name, label), _plain_number(value)) for label, value in pairs]
    names = [shown for shown, _ in named]
    if not 0 < len(named) == len(set(names)) == len(set(texts_of(names).values())):
        expected = f"values of {name} that differ by name (a dict gives them labels)"
        raise ArgumentError("vary", expected, names)
    return named


def _plain_number(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _shown(name: str, value: object) -> object:
    value = _plain_number(value)
    if isinstance(value, float):
        if math.isnan(value):
            raise ArgumentError("vary", f"values of {name} that are not NaN", value)
        return value
    if value is None or isinstance(value, int | str):
        return from_storable(value)
    if isinstance(value, complex):
        return str(value)
    if isinstance(value, list | tuple | np.ndarray):
        items = value.tolist() if isinstance(value, np.ndarray) else value
        text = "[" + ", ".join(str(_shown(name, item)) for item in items) + "]"
        if len(text) <= _LONGEST_NAME:
            return text
    elif isinstance(value, ChannelModel):
        if len(text := _model_as_text(name, value)) <= _LONGEST_NAME:
            return text
    elif hasattr(value, "__name__"):
        return value.__name__
    expected = f"a dict by label for values of {name} that have no short name"
    raise ArgumentError("vary", expected, value)


def _model_as_text(name: str, model: ChannelModel) -> str:
    """Return a model as it would be typed, such as "Rician(k_factor=4)"."""
    values = {field: getattr(model, field) for field in checks.fields_set_beyond(model, ())}
    arguments = (f"{field}={as_text(_shown(name, value))}" for field, value in values.items())
    return f"{type(model).__name__}({', '.join(arguments)})"
