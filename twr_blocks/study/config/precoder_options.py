"""The precoders of a sweep as they are given, and their options as ``vary`` sets them."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.checks import ArgumentError
from ...common.from_text import parse_value, split_options
from ...precoders.core.base import Precoder
from ...precoders.custom import OF_THE_CALL, Custom
from ...precoders.table import (
    PRECODERS,
    known_name,
    option_names,
    options_in,
    own_function,
    precoder,
)
from ...schemes.table import SCHEMES
from .user_link import parameters_of

_BY_NAME = PRECODERS | SCHEMES


def labelled(precoders: Any) -> list[tuple[Any, Any]]:
    """Return (label or None, precoder) pairs from one precoder, a list or a mapping."""
    if isinstance(precoders, str) or callable(precoders):
        return [(None, precoders)]
    if not isinstance(precoders, Mapping | list | tuple) or not precoders:
        expected = "a list of precoders, or a dict of them by label"
        raise ArgumentError("precoders", expected, precoders)
    if isinstance(precoders, Mapping):
        return list(precoders.items())
    return [(None, item) for item in precoders]


def _own_parts(item: Any) -> tuple[Any, dict[str, Any]] | None:
    """Return a user's function and the options that it is given; None for any other precoder."""
    if isinstance(item, str):
        name, text = split_options(item)
        return None if (function := own_function(name)) is None else (function, options_in(text))
    if isinstance(item, Custom):
        return item.function, item.options
    return None if isinstance(item, Precoder) else (item, {})


def _fields_of(item: Any) -> list[str]:
    is_built = dataclasses.is_dataclass(item) and not isinstance(item, type)
    return [field.name for field in dataclasses.fields(item) if field.init] if is_built else []


def own_option_names(item: Any) -> list[str]:
    """Return the options of a user's function: its further arguments, and a dataclass's fields."""
    if (parts := _own_parts(item)) is None:
        return []
    further = list(parameters_of(parts[0]).values())[3:]
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    arguments = [p.name for p in further if p.kind in named and p.name not in OF_THE_CALL]
    return [*_fields_of(parts[0]), *arguments, *parts[1]]


def option_names_of(item: Any) -> list[str]:
    if _own_parts(item) is not None:
        return own_option_names(item)
    if isinstance(item, str):
        return option_names(_BY_NAME[known_name(split_options(item)[0])])
    return _fields_of(item)


def with_options(item: Any, varied: dict[str, Any]) -> Any:
    """Return a precoder with those of the varied options that it has. A name stays text if it can,
    so that it still gets the link's modulation and the sum rate's weights."""
    names = option_names_of(item) if varied else []
    if not (options := {name: varied[name] for name in names if name in varied}):
        return item
    given = options_in(split_options(item)[1]) if isinstance(item, str) else {}
    for key in sorted(options.keys() & given.keys()):
        raise ArgumentError("vary", f"no {key} beside {item}, which has one already", key)
    if (parts := _own_parts(item)) is not None:
        function, given = parts
        if fields := {name: options.pop(name) for name in _fields_of(function) if name in options}:
            function = dataclasses.replace(function, **fields)
        return precoder(function, **given | options)
    if not isinstance(item, str):
        return dataclasses.replace(item, **options)
    name = split_options(item)[0]
    options = given | {key: _as_lists(value) for key, value in options.items()}
    if all(_can_be_typed(value) for value in options.values()):
        return f"{name}:" + ",".join(f"{key}={value!r}" for key, value in options.items())
    return _BY_NAME[name](**options)


def _as_lists(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _can_be_typed(value: Any) -> bool:
    return not callable(value) and bool(parse_value(repr(value)) == value)
