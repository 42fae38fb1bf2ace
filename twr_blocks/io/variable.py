"""What the readers make of a file's contents, whatever its format."""

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Array

#: The rising indices to read along each axis; None stands for all of them.
Picks = tuple[Array | None, ...]


class Role(enum.Enum):
    """What a variable counts for when the user has named none."""

    ARRAY = enum.auto()  #: numbers, which may be the channels
    ON_REQUEST = enum.auto()  #: numbers, which are loaded only by name
    OPAQUE = enum.auto()  #: something that cannot be loaded, but may hide the channels
    OTHER = enum.auto()  #: text, a mask and the like


@dataclass(frozen=True)
class Variable:
    """One thing in a file. Nothing large is read until ``read`` is called."""

    kind: str  #: a description in words, for listings
    role: Role
    shape: tuple[int, ...] | None = None
    read: Callable[[Picks], Array] | None = None
    #: The path from the file, or from the container that a reader is still putting together.
    name: str = ""
    #: Whether the format drops last axes of length 1 and has no vectors, as MATLAB's does.
    matlab_shape: bool = False
    #: Whether the variable is put together from the entries of a cell or struct array.
    is_stack: bool = False
    #: Whether it is an entry of a cell or struct array, or an alias. Listings leave most out.
    is_entry: bool = False
    #: The shape of a cell or struct array, by the axis that holds its entries.
    grids: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    #: The names of a table's rows or columns, by axis, where it has them.
    headings: Mapping[int, list[str]] = field(default_factory=dict)
    #: Why the variable may be read wrongly and is refused, with the way out.
    fault: str = ""
    #: The value that is read where the file holds no data, if it has such gaps.
    filler: complex | None = None

    @property
    def size(self) -> int:
        return 0 if self.shape is None else math.prod(self.shape)

    def is_complex(self) -> bool:
        """Return whether the numbers are complex. This reads the first of them."""
        assert self.read is not None and self.shape is not None
        return self.read(tuple(np.zeros(1, int) for _ in self.shape)).dtype.kind == "c"

    def __str__(self) -> str:
        shape = "" if self.shape is None else f" {list(self.shape)}"
        return f"{self.name}{shape} ({self.kind})"


def picked(array: Array, picks: Picks) -> Array:
    """Return the picked entries of an array. No other entries of a memory map are touched."""
    if all(indices is None for indices in picks):
        return array
    every = [
        np.arange(n) if kept is None else kept for n, kept in zip(array.shape, picks, strict=True)
    ]
    return array[np.ix_(*every)]


def in_memory(array: Array, *, matlab_shape: bool = False) -> Variable:
    """Return a variable for numbers that have been read already."""
    return Variable(
        "complex" if array.dtype.kind == "c" else "real",
        Role.ARRAY,
        array.shape,
        lambda picks: picked(array, picks),
        matlab_shape=matlab_shape,
    )
