"""What the readers make of a file's contents, whatever its format."""

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Array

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
    #: For each axis that holds the entries of a cell or struct array, that array's own shape.
    grids: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    #: For each axis of a table that has them, the names of its rows or columns.
    headings: Mapping[int, list[str]] = field(default_factory=dict)
    #: A warning for whoever loads it.
    doubt: str = ""
    #: The value that is read where the file holds no data, if it has such gaps.
    filler: complex | None = None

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
