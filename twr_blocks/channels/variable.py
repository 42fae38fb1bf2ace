"""What the readers make of a file's contents, whatever its format."""

import enum
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array

#: For each axis, the rising indices to read; None for all of them.
Picks = tuple[Array | None, ...]


class Role(enum.Enum):
    """What a variable counts for when the user has named none."""

    ARRAY = enum.auto()  #: numbers, which may be the channels
    ON_REQUEST = enum.auto()  #: numbers, which are loaded only by name
    OPAQUE = enum.auto()  #: cannot be loaded, but may hide the channels
    OTHER = enum.auto()  #: text, a mask and the like


@dataclass(frozen=True)
class Variable:
    """One thing in a file. Nothing large is read until ``read`` is called."""

    kind: str  #: in words, for listings
    role: Role
    shape: tuple[int, ...] | None = None
    read: Callable[[Picks], Array] | None = None
    #: The path from the file, or from the container that a reader is still putting together.
    name: str = ""
    #: Whether the format drops last axes of length 1 and has no vectors, as MATLAB's.
    matlab_shape: bool = False
    #: Whether it is put together from the entries of a cell or struct array.
    is_stack: bool = False
    #: Whether it is one such entry, or another name for a variable. Listings leave most out.
    is_entry: bool = False

    @property
    def size(self) -> int:
        return 0 if self.shape is None else math.prod(self.shape)

    def is_complex(self) -> bool:
        """Reads the first number."""
        assert self.read is not None and self.shape is not None
        return self.read(tuple(np.zeros(1, int) for _ in self.shape)).dtype.kind == "c"

    def __str__(self) -> str:
        shape = "" if self.shape is None else f" {list(self.shape)}"
        return f"{self.name}{shape} ({self.kind})"


def picked(array: Array, picks: Picks) -> Array:
    """Those entries of an array. Of a memory map, no others are touched."""
    if all(indices is None for indices in picks):
        return array
    every = [
        np.arange(n) if kept is None else kept for n, kept in zip(array.shape, picks, strict=True)
    ]
    return array[np.ix_(*every)]


def in_memory(array: Array, *, matlab_shape: bool = False) -> Variable:
    """Numbers that have been read already."""
    return Variable(
        "complex" if array.dtype.kind == "c" else "real",
        Role.ARRAY,
        array.shape,
        lambda picks: picked(array, picks),
        matlab_shape=matlab_shape,
    )


def members(contents: Iterable[tuple[str, list[Variable]]]) -> list[Variable]:
    """The variables of a file, group or struct, from its members' names and their variables."""
    return [
        replace(variable, name=f"/{name}{variable.name}")
        for name, variables in contents
        for variable in variables
    ]


def collection(entries: Sequence[list[Variable]], *, is_cell: bool) -> list[Variable]:
    """The variables of a cell or struct array, from its entries' in MATLAB's linear order.

    What all entries have alike is stacked along a new last axis. Each entry also stays, under
    its name in MATLAB: ``H{2}`` or ``draws(2)/H``.
    """
    kind, brackets = ("cell array", "{}") if is_cell else ("struct array", "()")
    alike: dict[str, list[Variable]] = {}
    singles = []
    for number, variables in enumerate(entries, 1):
        for variable in variables:
            if not variable.is_entry:
                alike.setdefault(variable.name, []).append(variable)
            name = f"{brackets[0]}{number}{brackets[1]}{variable.name}"
            singles.append(replace(variable, name=name, is_entry=True))
    stacks = [_stack(name, parts, kind, len(entries)) for name, parts in alike.items()]
    return stacks + singles or [Variable(f"empty {kind}", Role.OTHER)]


def struct_array(fields: dict[str, list[list[Variable]]]) -> list[Variable]:
    """As :func:`collection`, for a format that stores all entries of each field together."""
    entries = zip(*fields.values(), strict=True)
    return collection([members(zip(fields, e, strict=True)) for e in entries], is_cell=False)


def _stack(name: str, parts: list[Variable], kind: str, length: int) -> Variable:
    first = parts[0]
    if all(part.role is Role.OTHER for part in parts):
        return Variable(f"{kind} of {first.kind}", Role.OTHER, name=name)
    if len(parts) < length or any(p.read is None or p.shape != first.shape for p in parts):
        has_arrays = any(part.role is Role.OPAQUE or part.size > 1 for part in parts)
        role = Role.OPAQUE if has_arrays else Role.OTHER
        return Variable(f"{kind} of {length} unequal shapes or kinds", role, name=name)
    if length == 1:
        return replace(first, is_stack=True)

    def read(picks: Picks) -> Array:
        kept = parts if picks[-1] is None else [parts[i] for i in picks[-1]]
        return np.stack([part.read(picks[:-1]) for part in kept if part.read], -1)

    assert first.shape is not None
    could_be_channels = first.size > 1 and any(part.role is Role.ARRAY for part in parts)
    return Variable(
        f"{kind}, stacked",
        Role.ARRAY if could_be_channels else Role.ON_REQUEST,
        (*first.shape, length),
        read,
        name,
        matlab_shape=True,
        is_stack=True,
    )
