"""The ``vary=`` of a sweep: every combination of some values, each put in its argument's place."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Set, Sized
from typing import NamedTuple

import numpy as np

from ..common import ArgumentError, Described, checks
from ..common.from_text import split_options
from ..model import ChannelModel, Geometry, Rayleigh
from ..options import AXES, BUILT_IN, THRESHOLDS, Arguments
from ..precoders import catalog
from ..precoders.base import Precoder
from ..precoders.custom import CALL_KEYWORDS, Custom
from ..precoders.schemes.base import Scheme
from ..results.columns import is_reserved
from ..results.labels import as_text, texts_of
from ..results.metric import METRICS
from ..results.record import from_storable
from ..system import System, check_system

_MOST_COMBINATIONS = 10_000
_LONGEST_NAME = 60  # the longest shown value, in characters
_NO_COLUMN = "the name of an argument that is not also a column"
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
    vary, powers = dict(vary), {}
    if "power_dbm" in vary and not _link_takes("power_dbm", None, arguments, None):
        if arguments["power_dbm"] is not None:
            raise ArgumentError("power_dbm", "none beside a varied one", arguments["power_dbm"])
        powers = {"power_dbm": vary.pop("power_dbm")}
    choices = {name: _by_label(name, values) for name, values in vary.items()}
    if (count := math.prod(map(len, choices.values()))) > _MOST_COMBINATIONS:
        raise ArgumentError("vary", f"at most {_MOST_COMBINATIONS} combinations", count)
    cases = (dict(zip(vary, row, strict=True)) for row in itertools.product(*choices.values()))
    return [
        Combination(shown, {name: choices[name][shown[name]] for name in shown} | powers)
        for shown in cases
    ]


def with_values(arguments: Arguments, case: Combination, has_given_channels: bool) -> Arguments:
    """Return the arguments of a sweep that runs only this case, with a user's ``link_arguments``.

    A name goes to the first that has it: the system; a user's link; the channel model or the sweep;
    the precoders. Only ``weights`` go both to the sweep and to the precoders.
    """
    left, link = dict(case.values), arguments["link"]

    def take(names: Collection[str]) -> Arguments:
        return {name: left.pop(name) for name in case.values if name in names and name in left}

    system = check_system(left.pop("system", arguments["system"]))
    system = _varied_system(system, take(_SYSTEM_FIELDS))
    for name in left.keys() & case.shown.keys():
        if name in AXES and link is None:
            expected = f"a quantity beside the points, which have the argument {name}"
            raise ArgumentError("vary", expected, Described("the points"))
        if is_reserved(name):
            raise ArgumentError("vary", _NO_COLUMN, name)

    model = left.get("channels")
    model = model if isinstance(model, ChannelModel) else arguments["channels"]
    for_link = take([name for name in left if _link_takes(name, left[name], arguments, model)])
    for channels in take(["channels"]).values():
        if has_given_channels:
            raise ArgumentError("vary", "no channels beside given ones", "channels")
        if not isinstance(channels, ChannelModel):
            got = checks.shape_of(channels) if hasattr(channels, "shape") else channels
            raise ArgumentError("vary", "models as the channels, such as Rician(k_factor=4)", got)
    if isinstance(model, Geometry):
        model = dataclasses.replace(model, **take(["fading"]))
    fields = [] if has_given_channels else _fields_of(model or Rayleigh())
    if for_model := take(fields):
        model = _varied_model(model or Rayleigh(), for_model)
    names = ["noise_dbm", "power_dbm", "weights", *THRESHOLDS, *(BUILT_IN if link is None else ())]
    for_sweep = take(names)

    items = _labelled(arguments["precoders"])
    options = [name for _, item in items if case.shown for name in _options_of(item)]
    for_precoders = take(set(options) - set(BUILT_IN))
    if link is None and left:
        known = [*_SYSTEM_FIELDS, "system", "channels", *fields, *names, *options]
        checks.choice("vary", next(iter(left)), dict.fromkeys(known))
    if "weights" in for_sweep:
        for_precoders["weights"] = for_sweep["weights"]
    _check_meanings(arguments | for_sweep, case.shown.keys(), for_precoders.keys(), for_sweep)
    items = [(label, _with_options(item, for_precoders)) for label, item in items]
    replaced = {"system": system, "channels": model, "precoders": items}
    return arguments | for_sweep | replaced | {"link_arguments": for_link | left}


def _link_takes(name: str, value: object, arguments: Arguments, model: ChannelModel | None) -> bool:
    """Return whether a user's link takes this name. ``**kwargs`` takes all but what is about a
    channel model, the points of a sweep that has no others, and a threshold that is given too."""
    parameters = checks.parameters_of(arguments["link"])
    is_about_model = isinstance(value, ChannelModel) or (model and name in _fields_of(model))
    has_snrs = arguments["snr_db"] is not None or arguments["ebno_db"] is not None
    sets_points = name in ("noise_dbm", "power_dbm") and not has_snrs
    has_threshold = name in THRESHOLDS and any(arguments[n] is not None for n in THRESHOLDS)
    is_ours = is_about_model or sets_points or has_threshold
    return name in parameters or (checks.takes_any_keyword(parameters) and not is_ours)


def _check_meanings(
    arguments: Arguments, varied: Set[str], for_precoders: Set[str], for_sweep: Arguments
) -> None:
    """Refuse values that would be passed over, or be taken for another quantity's."""
    for name in for_sweep.keys() & {"noise_dbm", *THRESHOLDS}:
        if for_sweep[name] is None:
            raise ArgumentError("vary", f"numbers as the values of {name}", None)
    for name in for_precoders & METRICS.keys():
        raise ArgumentError("vary", _NO_COLUMN, name)
    if "power_dbm" in varied and arguments["noise_dbm"] is not None:
        raise ArgumentError("vary", _NO_COLUMN, "power_dbm")
    elsewhere = varied - for_precoders - {"system", *_SYSTEM_FIELDS}
    for _, item in _labelled(arguments["precoders"]) if elsewhere else ():
        for name in elsewhere & set(() if _is_ours(_parts(item)[0]) else _options_of(item)):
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


def _labelled(precoders: object) -> list[tuple[object, object]]:
    """Return (label, precoder) pairs. The label is None where the precoder's own name serves."""
    if isinstance(precoders, str) or callable(precoders):
        precoders = [precoders]
    if not isinstance(precoders, Mapping | list | tuple) or not precoders:
        expected = "a list of precoders, or a dict of them by label"
        raise ArgumentError("precoders", expected, precoders)
    if isinstance(precoders, Mapping):
        return list(precoders.items())
    return [(item if isinstance(item, str) else None, item) for item in precoders]


def _parts(item: object) -> tuple[object, Arguments]:
    """Return a precoder's class, object or function, and the options that it is listed with."""
    if isinstance(item, str):
        name, text = split_options(item)
        ours, options = catalog.PRECODERS | catalog.SCHEMES, catalog.options_in(text)
        return catalog.own_function(name) or ours[catalog.known_name(name)], options
    return (item.function, item.options) if isinstance(item, Custom) else (item, {})


def _is_ours(maker: object) -> bool:
    return isinstance(maker, type | Precoder | Scheme)


def _options_of(item: object) -> list[str]:
    """Return a precoder's options: a dataclass's fields, and the arguments of a user's function."""
    maker, listed = _parts(item)
    if _is_ours(maker):
        return _fields_of(maker)
    named = [name for name in checks.parameters_of(maker, 3) if name not in CALL_KEYWORDS]
    return [*_fields_of(maker), *named, *listed]


def _with_options(item: object, varied: Arguments) -> object:
    """Return a precoder with those of the varied options that it has."""
    if not (options := {name: varied[name] for name in varied if name in _options_of(item)}):
        return item
    maker, listed = _parts(item)
    for name in sorted(options.keys() & listed.keys()) if isinstance(item, str) else ():
        raise ArgumentError("vary", f"no {name} beside a precoder that has one already", item)
    if isinstance(maker, type):
        return catalog.precoder_or_scheme(item, **options)
    fields = {name: options.pop(name) for name in _fields_of(maker) if name in options}
    if fields and dataclasses.is_dataclass(maker) and not isinstance(maker, type):
        maker = dataclasses.replace(maker, **fields)
    return catalog.precoder_or_scheme(maker, **listed | options)


def _by_label(name: str, values: object) -> dict[object, object]:
    """Return the values by how they are shown, from a list of them or a dict by label."""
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
    return dict(named)


def _plain_number(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _shown(name: str, value: object) -> object:
    """Return a value as the results show it. A model is as typed, such as Rician(k_factor=4)."""
    value = _plain_number(value)
    if isinstance(value, float) and math.isnan(value):
        raise ArgumentError("vary", f"values of {name} that are not NaN", value)
    if isinstance(value, int | float | str | None):
        return from_storable(value)
    text = str(value) if isinstance(value, complex) else getattr(value, "__name__", "")
    if isinstance(value, list | tuple | np.ndarray):
        text = f"[{', '.join(str(_shown(name, item)) for item in value)}]"
    elif isinstance(value, ChannelModel):
        fields = checks.fields_set_beyond(value, ())
        typed = (f"{field}={as_text(_shown(name, getattr(value, field)))}" for field in fields)
        text = f"{type(value).__name__}({', '.join(typed)})"
    if not 0 < len(text) <= _LONGEST_NAME:
        expected = f"a dict by label for values of {name} that have no short name"
        raise ArgumentError("vary", expected, value)
    return text
