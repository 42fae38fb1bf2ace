"""The precoders of a sweep as they are given, and their options as ``vary`` sets them."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common import checks, doubts
from ...common.from_text import parse_value, split_options
from ...precoders.custom import OF_THE_CALL, Custom
from ...precoders.table import PRECODERS, options_in, own_function
from .user_link import parameters_of


def labelled(precoders: Any) -> list[tuple[Any, Any]]:
    """Return (label or None, precoder) pairs from one precoder, a list or a mapping."""
    if isinstance(precoders, str) or callable(precoders):
        return [(None, precoders)]
    if not isinstance(precoders, Mapping | list | tuple) or not precoders:
        expected = "a list of precoders, or a dict of them by label"
        raise checks.refuse("precoders", expected, precoders)
    if isinstance(precoders, Mapping):
        return list(precoders.items())
    return [(None, item) for item in precoders]


def option_names_of(item: Any) -> list[str]:
    """Return the options of a precoder: a dataclass's fields, or a function's further arguments."""
    if isinstance(item, str):
        name = split_options(item)[0]
        item = own_function(name) or PRECODERS[checks.choice("precoder", name, PRECODERS)]
    item = item.function if isinstance(item, Custom) else item
    if dataclasses.is_dataclass(item):
        return [field.name for field in dataclasses.fields(item) if field.init]
    further = list(parameters_of(item).values())[3:]
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return [p.name for p in further if p.kind in named and p.name not in OF_THE_CALL]


def with_options(item: Any, varied: dict[str, Any]) -> Any:
    """Return a precoder with those of the varied options that it has. A name stays text if it can,
    so that it still gets the link's modulation and the sum rate's weights."""
    options = (
        {name: varied[name] for name in option_names_of(item) if name in varied} if varied else {}
    )
    if not options:
        return item
    if isinstance(item, str):
        name, text = split_options(item)
        for key in sorted(options.keys() & options_in(text).keys()):
            doubts.warn(f"{key} of {item} is both given and varied; only the varied values are run")
        if (function := own_function(name)) is not None:
            return Custom(function, options_in(text) | options)
        options = options_in(text) | {key: _as_lists(value) for key, value in options.items()}
        if all(_can_be_typed(value) for value in options.values()):
            return f"{name}:" + ",".join(f"{key}={value!r}" for key, value in options.items())
        return PRECODERS[name](**options)
    if isinstance(item, Custom):
        if not dataclasses.is_dataclass(item.function):
            return Custom(item.function, item.options | options)
        item = item.function
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        return dataclasses.replace(item, **options)
    return Custom(item, options)


def _as_lists(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _can_be_typed(value: Any) -> bool:
    return not callable(value) and bool(parse_value(repr(value)) == value)
