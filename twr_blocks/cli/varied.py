"""The parser that turns ``--vary NAME=VALUES`` into the argument of ``compare``."""

import contextlib
import math
import re
from collections.abc import Collection
from typing import Any

import click

from ..common.checks import ArgumentError
from ..common.from_text import parse_value
from ..study.config.review import warn_if_overruled
from .flags import PYTHON_NAMES, numbers_in

_WORDS = {"none": None, "inf": math.inf, "-inf": -math.inf}


def python_name(name: str, known: Collection[str] = ()) -> str:
    """Return the Python name of a flag without its dashes. A Python name stays as it is."""
    return name if name in known else PYTHON_NAMES.get(name, name.replace("-", "_"))


def varied(texts: tuple[str, ...]) -> dict[str, list[Any]]:
    """Parse each NAME=VALUES, whose values are Python literals, words or ranges between commas."""
    vary = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        items = _split(values)
        if not name or not all(items) or python_name(name) in vary:
            raise ArgumentError("vary", "NAME=VALUE,VALUE,..., each name once", text)
        vary[python_name(name)] = [value for item in items for value in _values_in(item)]
    return vary


def warn_of_overruled_flags(ctx: click.Context, vary: dict[str, list[Any]]) -> None:
    """Warn of typed flags that ``vary`` overrules; ``compare`` cannot tell them from defaults."""
    for name, value in ctx.params.items():
        field = python_name(name.replace("_", "-"))
        is_typed = ctx.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE
        if is_typed and field in vary:
            warn_if_overruled(field, value, vary[field])


def _split(text: str) -> list[str]:
    """Split at the commas that lie outside all brackets, and outside NAME:KEY=VALUE,KEY=VALUE."""
    items: list[str] = []
    for part in text.split(","):
        is_in_list = items and items[-1].count("[") > items[-1].count("]")
        if is_in_list or (items and ":" in items[-1] and re.match(r"[\w-]+=", part)):
            items[-1] += f",{part}"
        else:
            items.append(part)
    return [item.strip() for item in items]


def _values_in(item: str) -> list[Any]:
    if ":" in item:
        with contextlib.suppress(ValueError):
            is_whole = re.fullmatch(r"[-+\d:]+", item)
            return [int(number) if is_whole else number for number in numbers_in(item)]
    return [_WORDS.get(item.lower(), parse_value(item))]
