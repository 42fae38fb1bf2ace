"""Digests of a user's code and of the values that it reads, by which a folder notices an edit.

Comments, docstrings, line numbers and the names of local variables do not count. Of an installed
library only the names count, since the results store its version. A digest may change without
cause, as with another Python; that costs a check, and nothing else.
"""

import contextlib
import dis
import enum
import functools
import hashlib
import importlib.util
import os
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

#: By a path such as "precoder.helper.THRESHOLD", the digest of what stands there.
Digests = dict[str, str]

_PLAIN = (
    type(None),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    range,
    slice,
    enum.Enum,
    Path,
    np.dtype,
)
_LIBRARY_FOLDERS = tuple(
    sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")
)
_MOST_NAMED = 50  # the entries of a dict that get paths of their own
_DEEPEST = 24


def digests_of(name: str, code: Any) -> Digests:
    """Of a function, a class, an object or a plain value."""
    return _Walk(_package_of(code.func if isinstance(code, functools.partial) else code)).digests(
        name, code
    )


class _Walk:
    """``own_package`` counts as the user's even if it is installed."""

    def __init__(self, own_package: str) -> None:
        self.own_package = own_package
        self.visited: dict[int, Any] = {}  # it keeps them alive, so that no id is used twice

    def digests(self, path: str, value: Any, depth: int = 0) -> Digests:
        if isinstance(value, _PLAIN):
            return {path: _digest(repr(value))}
        if id(value) in self.visited or depth > _DEEPEST:
            return {}
        self.visited[id(value)] = value
        itself, parts = self._take_apart(value)
        found = {path: _digest(itself)}
        for name, part in parts:
            found |= self.digests(f"{path}.{name}", part, depth + 1)
        is_long = isinstance(value, Mapping) and len(value) > _MOST_NAMED
        if is_long or isinstance(value, list | tuple | set | frozenset):
            return {path: _digest(repr(list(found.values())))}
        return found

    def _take_apart(self, value: Any) -> tuple[Any, list[tuple[Any, Any]]]:
        """What stands for the value itself, and its parts by name."""
        if isinstance(value, Mapping):
            return "dict", [
                (key if isinstance(key, _PLAIN) else k, v)
                for k, (key, v) in enumerate(value.items())
            ]
        if isinstance(value, list | tuple):
            return "list", list(enumerate(value))
        if isinstance(value, set | frozenset):
            return "set", list(enumerate(sorted(value, key=repr)))
        if isinstance(value, functools.partial):
            return "partial", [("func", value.func), ("args", value.args), *value.keywords.items()]
        if isinstance(value, types.MethodType):
            return "method", [("func", value.__func__), ("self", value.__self__)]
        if isinstance(value, property):
            return "property", [("get", value.fget)]
        if isinstance(value, types.ModuleType):
            return value.__name__, []
        if isinstance(value, types.FunctionType) and self._is_users(value.__module__):
            return _essence(value.__code__), list(self._read_by(value))
        if isinstance(value, type):
            return value.__name__, list(self._members(value))
        if (numbers := _numbers_in(value)) is not None:
            return numbers, []
        return self._of_object(value)

    def _read_by(self, function: types.FunctionType) -> Iterator[tuple[str, Any]]:
        yield "defaults", (function.__defaults__, function.__kwdefaults__)
        steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        read = {
            name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())
        }
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # it is not filled yet
                read[name] = cell.cell_contents
        attributes = {name for code in _nested(function.__code__) for name in code.co_names}
        for name, value in read.items():
            yield from self._with_attributes(name, value, attributes)
        for name in sorted({step.argval for step in steps if step.opname == "IMPORT_NAME"}):
            yield f"import {name}", self._source_of(name, function.__globals__.get("__package__"))

    def _with_attributes(
        self, name: str, value: Any, attributes: set[str]
    ) -> Iterator[tuple[str, Any]]:
        """Of a user's module, only what the function may have named."""
        yield name, value
        if isinstance(value, types.ModuleType) and self._is_users(value.__name__):
            for attribute in sorted(attributes & vars(value).keys()):
                member, others = vars(value)[attribute], attributes - {attribute}
                yield from self._with_attributes(f"{name}.{attribute}", member, others)

    def _source_of(self, module: str, package: str | None) -> bytes | None:
        """A module that a function imports when it runs need not be loaded yet."""
        for name in (module, f"{package}.{module}"):
            with contextlib.suppress(ImportError, ValueError, OSError, AttributeError):
                top = importlib.util.find_spec(name.partition(".")[0])
                if self._is_users_file(name, top.origin or ""):  # type: ignore[union-attr]
                    return Path(importlib.util.find_spec(name).origin).read_bytes()  # type: ignore[union-attr, arg-type]
        return None

    def _members(self, kind: type) -> Iterator[tuple[str, Any]]:
        for base in filter(lambda base: self._is_users(base.__module__), kind.__mro__):
            for name, member in vars(base).items():
                if callable(member) or not name.startswith(("__", "_abc_")):
                    yield f"{base.__name__}.{name}", getattr(member, "__func__", member)

    def _of_object(self, value: Any) -> tuple[Any, list[tuple[Any, Any]]]:
        """All that a user's object holds. Of a library's: what it wraps, its numbers, and its
        weights, since the rest is often counters and caches."""
        kind, held = type(value), dict(getattr(value, "__dict__", {}))
        held |= {name: getattr(value, name, None) for name in getattr(kind, "__slots__", ())}
        is_plain_holder = kind.__module__.partition(".")[0] in ("twr_blocks", "types", "argparse")
        weights = next((n for n in ("state_dict", "get_weights") if hasattr(kind, n)), None)
        if not is_plain_holder and not self._is_users(kind.__module__):
            held = {name: v for name, v in held.items() if isinstance(v, int | float | np.ndarray)}
        elif weights:
            held = {name: v for name, v in held.items() if name == "_modules" or name[0] != "_"}
        held = {name: v for name, v in held.items() if not name.startswith("derived.")}
        with contextlib.suppress(Exception):  # a model that is not built has none
            held["weights"] = weights and list(_flat(getattr(value, weights)()))
        wrapped = getattr(value, "__wrapped__", None) or getattr(value, "_orig_mod", None)
        name = value.__name__ if isinstance(value, types.FunctionType | np.ufunc) else ""
        return name, [("class", kind), ("wrapped", wrapped), *held.items()]

    def _is_users(self, module: str | None) -> bool:
        if module not in sys.modules or module == "__main__":
            return module != "builtins"
        loaded = sys.modules[module]
        path = getattr(loaded, "__file__", None) or next(
            iter(getattr(loaded, "__path__", ())), None
        )
        if path is None:  # built in, or made at run time
            return module.partition(".")[0] not in sys.stdlib_module_names
        return self._is_users_file(module, path)

    def _is_users_file(self, module: str, path: str) -> bool:
        package = module.partition(".")[0]
        if package in ("twr_blocks", "numpy", "sionna", *sys.stdlib_module_names):
            return False
        is_installed = path.startswith(_LIBRARY_FOLDERS) or "-packages" + os.sep in path
        return package == self.own_package or not is_installed


def _package_of(code: Any) -> str:
    """That of a plain function or a subclass of ours. A library's wrapper tells none."""
    is_telling = isinstance(code, types.FunctionType) or hasattr(code, "needs")
    return (getattr(code, "__module__", None) or "").partition(".")[0] if is_telling else ""


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _essence(code: types.CodeType) -> str:
    """The arguments' names, since they decide what a function is given, and the instructions."""
    steps = [str(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])]
    for step in dis.get_instructions(code):
        operand = step.arg if "FAST" in step.opname else step.argval
        if isinstance(operand, types.CodeType):
            operand = _essence(operand)
        elif isinstance(operand, frozenset):
            operand = sorted(map(repr, operand))
        steps.append(f"{step.opname} {operand!r}")
    return "\n".join(steps)


def _numbers_in(value: Any) -> bytes | None:
    """Of an array, a tensor, a variable or a table."""
    if not hasattr(type(value), "shape"):
        return None
    with contextlib.suppress(Exception):
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        data = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
        return f"{array.dtype}{array.shape}".encode() + data
    return None


def _flat(weights: Any) -> Any:
    return weights.values() if isinstance(weights, Mapping) else weights


def _digest(content: str | bytes) -> str:
    data = content if isinstance(content, bytes) else content.encode(errors="backslashreplace")
    return hashlib.sha256(data).hexdigest()[:12]
