"""Digests of a user's code and of the values that it reads, by which a folder notices an edit. Only
the names of an installed library count. A digest may change without cause, as with another Python;
that costs a check, and nothing else."""

import collections
import contextlib
import enum
import functools
import hashlib
from collections.abc import Collection, Mapping
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ...precoders.core.base import Precoder
from .code_reading import Owner, instructions_of, values_read_by

#: By a path such as "precoder.helper.THRESHOLD", the digest of what stands there.
Digests = dict[str, str]
#: A stand-in for a value itself, and its parts by name.
_TakenApart = tuple[str | bytes, list[tuple[Any, Any]]]

_PLAIN = int | float | complex | str | bytes | range | slice | enum.Enum | Path | np.dtype | None
#: The packages whose objects only hold what a user has put there.
_HOLDERS = ("twr_blocks", "types", "argparse")
_OF_NETWORKS = ("_modules", "_buffers", "_layers")  # where PyTorch and Keras keep their parts
_MOST_NAMED = 50  # the entries of a list or a dict that get paths of their own
_DEEPEST = 24


def digests_of(name: str, code: Any) -> Digests:
    """Return the digests of a function, class, object or plain value, and of all it reads."""
    entry = code.func if isinstance(code, functools.partial) else code
    module = entry.__module__ if isinstance(entry, FunctionType | Precoder) else None
    return _Walk(Owner((module or "").partition(".")[0])).digests(name, code)


class _Walk:
    def __init__(self, owner: Owner) -> None:
        self.owner = owner
        self.visited: dict[int, Any] = {}  # it keeps them alive, so that no id is used twice

    def digests(self, path: str, value: Any, depth: int = 0) -> Digests:
        if isinstance(value, _PLAIN):
            return {path: _digest(repr(value))}
        if id(value) in self.visited or depth > _DEEPEST:
            return {}
        self.visited[id(value)] = value
        itself, parts = _of_container(value) or self._of_code(value) or self._of_object(value)
        found = {path: _digest(itself)}
        for name, part in parts:
            found |= self.digests(f"{path}.{name}", part, depth + 1)
        is_long = isinstance(value, Collection) and len(parts) > _MOST_NAMED
        return {path: _digest(repr(found))} if is_long else found

    def _of_code(self, value: Any) -> _TakenApart | None:
        match value:
            case functools.partial():
                bound = [("args", value.args), *value.keywords.items()]
                return "partial", [("func", value.func), *bound]
            case MethodType():
                return "method", [("func", value.__func__), ("self", value.__self__)]
            case property():
                return "property", [("get", value.fget)]
            case ModuleType():
                is_users = self.owner.has_module(value.__name__)
                members = [pair for pair in vars(value).items() if not pair[0].startswith("__")]
                return value.__name__, members if is_users else []
            case FunctionType() if self.owner.has_module(value.__module__):
                return instructions_of(value.__code__), list(values_read_by(value, self.owner))
            case type():
                return value.__name__, self._members(value)
        return None

    def _members(self, kind: type) -> list[tuple[str, Any]]:
        return [
            (f"{base.__name__}.{name}", getattr(member, "__func__", member))
            for base in kind.__mro__
            if self.owner.has_module(base.__module__)
            for name, member in vars(base).items()
            if callable(member) or not name.startswith(("__", "_abc_"))
        ]

    def _of_object(self, value: Any) -> _TakenApart:
        """Take apart all of a user's object, but only what is telling of a library's or network."""
        kind, held = type(value), dict(getattr(value, "__dict__", {}))
        held |= {name: getattr(value, name, None) for name in getattr(kind, "__slots__", ())}
        weights = _weights_of(value)
        is_holder = kind.__module__.partition(".")[0] in _HOLDERS
        if weights is not None or not (is_holder or self.owner.has_module(kind.__module__)):
            held = {name: v for name, v in held.items() if self._is_telling(kind, name, v)}
        held = {name: v for name, v in held.items() if not name.startswith("derived.")}
        wrapped = getattr(value, "__wrapped__", None) or getattr(value, "_orig_mod", None)
        name = value.__name__ if isinstance(value, FunctionType | np.ufunc) else ""
        further = {"class": kind, "wrapped": wrapped, "weights": weights}
        return name, [*((key, v) for key, v in further.items() if v is not None), *held.items()]

    def _is_telling(self, kind: type, name: str, value: Any) -> bool:
        """Accept numbers, layers and a user's code. The rest is often made-up names and caches."""
        if isinstance(value, int | float | complex | np.ndarray | tuple | FunctionType):
            return True
        is_users_own = self.owner.has_module(kind.__module__) and name[0] != "_" and name != "name"
        return is_users_own or name in _OF_NETWORKS or self.owner.has_module(type(value).__module__)


def _of_container(value: Any) -> _TakenApart | None:
    match value:
        case Mapping():
            names = [key if isinstance(key, _PLAIN) else k for k, key in enumerate(value)]
            return repr(names), list(zip(names, value.values(), strict=True))
        case list() | tuple() | collections.deque():
            return f"list of {len(value)}", list(enumerate(value))
        case set() | frozenset():
            return f"set of {len(value)}", list(enumerate(sorted(value, key=repr)))
    if hasattr(type(value), "shape"):  # an array, a tensor, a variable or a table
        with contextlib.suppress(Exception):
            array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
            data = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
            return f"{array.dtype}{array.shape}".encode() + data, []
    return None


def _weights_of(value: Any) -> list[Any] | None:
    """Return the weights of a PyTorch module or Keras layer. An unbuilt one may have none."""
    with contextlib.suppress(Exception):
        if hasattr(type(value), "state_dict"):
            return list(value.state_dict().values())
        if hasattr(type(value), "get_weights"):
            return list(value.get_weights())
    return None


def _digest(content: str | bytes) -> str:
    data = content if isinstance(content, bytes) else content.encode(errors="backslashreplace")
    return hashlib.sha256(data).hexdigest()[:12]
