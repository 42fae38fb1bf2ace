"""Values and functions, from the way they are typed on a command line."""

import ast
import importlib
import os
import re
import sys
from typing import Any

from . import checks
from .checks import ArgumentError


def parse_value(text: str) -> Any:
    """Parse a Python literal, true or false; anything else stays text."""
    try:
        return ast.literal_eval(text.title() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError):
        return text


def split_options(text: str) -> tuple[str, str]:
    """Split ``name:key=value,...`` into the name and its options. A name with a dot is that of a
    function, and may hold a colon itself."""
    if match := re.fullmatch(r"(\w+\.[\w.]+:[\w.]+)(?::(.*))?", text):
        return match[1], match[2] or ""
    name, _, options = text.partition(":")
    return name, options


def parse_options(text: str) -> dict[str, Any]:
    """Parse ``key=value,key=value``. A value may be a list, with or without brackets."""
    options = {}
    for item in re.split(r",(?=\s*[A-Za-z_][\w-]*\s*=)", text) if text else ():
        key, equals, value = (part.strip() for part in item.partition("="))
        key = key.replace("-", "_")
        if not equals or key in options:
            raise ArgumentError("option", "key=value, each key once", item)
        options[key] = parse_value(value)
    return options


def import_function(name: str, path: str) -> Any:
    """Import ``module.function``, also from the working directory. ``name`` is for the error."""
    module, _, function = path.replace(":", ".").rpartition(".")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        got = checks.Described(f"{path!r} ({error})")
        raise ArgumentError(name, "an importable module.function", got) from None
