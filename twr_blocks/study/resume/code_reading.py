"""Reading a Python function's bytecode: what it does, what it reads, and whose code it is."""

import contextlib
import dis
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

_LIBRARY_FOLDERS = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]


class Owner(NamedTuple):
    """A test of whether a module is the user's. ``package`` is, even if it is installed."""

    package: str

    def has_module(self, name: str | None) -> bool:
        """Return whether a module is the user's. An unloaded one, as of a notebook's cell, is."""
        if name == "__main__" or name not in sys.modules:
            return True
        module = sys.modules[name]
        places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
        if not any(places):  # built in, or made at run time
            return name.partition(".")[0] not in sys.stdlib_module_names
        return self._has_file(name, next(filter(None, places)))

    def would_have(self, name: str) -> bool:
        """Return whether a module, loaded or not, is the user's, without loading it."""
        package = name.partition(".")[0]
        if package in sys.modules:
            return self.has_module(package)
        if (spec := importlib.util.find_spec(package)) is None:
            return False
        return self._has_file(
            package, spec.origin or next(iter(spec.submodule_search_locations or ()), "")
        )

    def _has_file(self, module: str, path: str) -> bool:
        package = module.partition(".")[0]
        is_installed = any(map(Path(path).is_relative_to, _LIBRARY_FOLDERS))
        is_installed = (
            is_installed or f"-packages{os.sep}" in path or path in ("built-in", "frozen")
        )
        return package != "twr_blocks" and (package == self.package or not is_installed)


def instructions_of(code: CodeType) -> str:
    """Return the bytecode as text, without line numbers, docstring and local variables' names. The
    arguments' names stay, since they decide what a function is given."""
    lines = [str(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])]
    for step in dis.get_instructions(code):
        operand = step.arg if "FAST" in step.opname else step.argval
        if isinstance(operand, CodeType):
            operand = instructions_of(operand)
        elif isinstance(operand, frozenset):  # its order differs between processes
            operand = sorted(map(repr, operand))
        lines.append(f"{step.opname} {operand!r}")
    return "\n".join(lines)


def values_read_by(function: FunctionType, owner: Owner) -> Iterator[tuple[str, Any]]:
    """Yield a function's defaults, attributes and imports, and the outer variables it names."""
    code = function.__code__
    steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
    steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
    yield "defaults", (function.__defaults__, function.__kwdefaults__)
    yield "attributes", vars(function)

    named = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    for name in sorted(named & function.__globals__.keys()):
        yield name, function.__globals__[name]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            yield name, cell.cell_contents
    if any(step.argval in ("environ", "getenv") for step in steps):
        texts = sorted({step.argval for step in steps if isinstance(step.argval, str)})
        yield "environment", {text: os.environ[text] for text in texts if text in os.environ}
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (level.argval or owner.would_have(step.argval)):
            with contextlib.suppress(Exception):  # the function may never get that far
                module = __import__(
                    step.argval, function.__globals__, None, members.argval, level.argval
                )
                yield f"import {step.argval}", module


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
