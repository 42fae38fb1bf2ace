"""The ``vary=`` of a sweep: every combination of some values."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.checks import ArgumentError
from ...model.fading import ChannelModel
from ...results.labels import as_text, texts_of
from ...results.record import from_storable

_MOST_COMBINATIONS = 10_000
_LONGEST_NAME = 60  # the longest shown value, in characters


class Combination(NamedTuple):
    """One value of each varied quantity. Both dicts are empty if nothing is varied."""

    shown: dict[str, Any]  #: the values as in the results: None, True, False, a number or a text
    values: dict[str, Any]


def combinations(vary: Any) -> list[Combination]:
    """List all combinations, the last quantity fastest."""
    vary = {} if vary is None else vary
    if not isinstance(vary, Mapping) or not all(isinstance(name, str) for name in vary):
        expected = 'a dict such as {"num_relay_ant": [2, 4, 8]} or {"system": {label: System}}'
        raise ArgumentError("vary", expected, vary)
    choices = [_named(name, values) for name, values in vary.items()]
    if (count := math.prod(map(len, choices))) > _MOST_COMBINATIONS:
        raise ArgumentError("vary", f"at most {_MOST_COMBINATIONS} combinations", count)
    return [
        Combination(
            shown={name: shown for name, (shown, _) in zip(vary, chosen, strict=True)},
            values={name: value for name, (_, value) in zip(vary, chosen, strict=True)},
        )
        for chosen in itertools.product(*choices)
    ]


def _named(name: str, values: Any) -> list[tuple[Any, Any]]:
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


def _plain_number(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _shown(name: str, value: Any) -> Any:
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
