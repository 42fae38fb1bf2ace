"""The mapping from an array's own axes to [draws, ..., M, U, N]."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import ArgumentError
from .part_names import are_polar, which_are_imaginary
from .variable import Picks, Variable

#: These axes lie within a draw, so their channels need not be independent.
WITHIN_A_DRAW = ("snapshot", "subcarrier")
NAMES = ("draw", *WITHIN_A_DRAW, "relay", "user", "ant", "complex")


class Part(NamedTuple):
    """One named axis. Several may share an axis of the file."""

    name: str
    size: int | None  #: the length, or None until it is known


#: The parts of each axis of the file, the slowest first.
Axes = list[list[Part]]


def parse_axes(axes: str | Sequence[str]) -> Axes:
    """Read ``"draw,user/relay=4"``, or the list of its comma-separated items."""
    items = axes.split(",") if isinstance(axes, str) else axes
    if not isinstance(items, Sequence | np.ndarray) or not all(isinstance(i, str) for i in items):
        raise ArgumentError("axes", "names such as draw,relay,user", axes)
    parsed = [[_parse_part(text) for text in item.split("/")] for item in items]
    names = [part.name for parts in parsed for part in parts]
    if {"relay", "user"} - set(names) or any(names.count(name) > 1 for name in NAMES[1:]):
        raise ArgumentError("axes", "relay and user, and no name but draw twice", ",".join(names))
    for item, parts in zip(items, parsed, strict=True):
        if sum(part.size is None for part in parts) > 1:
            expected = "sizes for all but one of the names on an axis, as in user/relay=4"
            raise ArgumentError("axes", expected, item)
    return parsed


def _parse_part(text: str) -> Part:
    name, equals, size = (word.strip() for word in text.lower().partition("="))
    checks.choice("axes", name, NAMES)
    if equals and not (size.isdecimal() and int(size) > 0):
        raise ArgumentError("axes", "a whole number of at least 1 after =", text)
    if name == "complex":
        if equals and int(size) != 2:
            raise ArgumentError("axes", "complex on a real axis of length 2", text)
        return Part(name, 2)
    return Part(name, int(size) if equals else None)


def lengths_for(axes: Axes, variable: Variable) -> tuple[int, ...] | None:
    """Return the variable's shape with one length per axis, or None if it has other axes."""
    shape = variable.shape
    if shape is None or len(shape) == len(axes):
        return shape
    if not variable.matlab_shape:
        return None
    if len(axes) == 1 and len(shape) == 2 and 1 in shape:
        return (variable.size,)
    dropped = [part.name for parts in axes[len(shape) :] for part in parts]
    if dropped and set(dropped) <= {"ant", "draw", *WITHIN_A_DRAW}:
        return shape + (1,) * (len(axes) - len(shape))
    return None


@dataclass(frozen=True)
class Layout:
    """The places where one variable keeps its draws, antennas and users."""

    variable: Variable
    axes: Axes  #: the named axes, with every size known
    imaginary_first: bool = False  #: whether the headings put the imaginary part first

    @classmethod
    def of(cls, variable: Variable, axes: Axes, context: str) -> "Layout":
        """Work out the sizes that were left out. ``context`` ends any error."""
        lengths, sized = lengths_for(axes, variable), []
        assert lengths is not None
        for parts, length in zip(axes, lengths, strict=True):
            stated = math.prod(part.size or 1 for part in parts)
            filled = [Part(part.name, part.size or length // stated) for part in parts]
            if math.prod(part.size or 0 for part in filled) != length:
                names = "/".join(part.name for part in parts)
                is_open = any(part.size is None for part in parts)
                raise ValueError(
                    f"axes: expected {names} on an axis of length "
                    f"{'a multiple of ' * is_open}{stated}, got {length}; {context}"
                )
            sized.append(filled)
        _check_grids(variable, axes, sized, context)
        _check_draw_axis(variable, sized, context)
        return cls(variable, sized, _is_imaginary_first(variable, sized, context))

    @property
    def parts(self) -> list[Part]:
        return [part for parts in self.axes for part in parts]

    def size(self, name: str) -> int:
        """Return how many draws, antennas or users the variable has."""
        return math.prod(part.size or 0 for part in self.parts if part.name == name)

    def read(self, kept: dict[str, list[int]]) -> Array:
        """Read only these indices of "relay", "user" and "ant", as [draws, ..., M, U, N]."""
        assert self.variable.read is not None
        rising = {name: np.sort(indices) for name, indices in kept.items()}
        array = self.variable.read(self._picks(rising))
        array = array.reshape([len(kept[n]) if n in kept else size or 0 for n, size in self.parts])
        names = [part.name for part in self.parts]
        if self.variable.filler is not None and (gaps := np.sum(array == self.variable.filler)):
            raise ValueError(
                f"path: parts of {self.variable.name} were never written, and {gaps} of the "
                "numbers read are the value that HDF5 puts in their place, "
                f"{self.variable.filler:g}; write them, or save the other draws alone"
            )
        if self.imaginary_first:
            array = np.flip(array, names.index("complex"))
        h = _arranged(array, names)
        for name, indices in kept.items():
            if indices != sorted(indices):
                axis = {"relay": -3, "user": -2, "ant": -1}[name]
                h = h.take(np.searchsorted(rising[name], indices), axis)
        return h

    def _picks(self, rising: dict[str, Array]) -> Picks:
        picks = [_flat_indices(parts, rising) for parts in self.axes]
        shape = self.variable.shape or ()
        if len(picks) < len(shape):  # a vector, stored as a row or a column
            return (None, picks[0]) if shape[0] == 1 else (picks[0], None)
        return tuple(picks[: len(shape)])


def _flat_indices(parts: list[Part], rising: dict[str, Array]) -> Array | None:
    """Return the indices to read along one axis of the file, or None for all of them."""
    if not any(part.name in rising for part in parts):
        return None
    flat = np.zeros(1, int)
    for name, size in parts:
        indices = rising[name] if name in rising else np.arange(size or 0)
        flat = (flat[:, None] * (size or 0) + indices).ravel()
    return flat


def _arranged(array: Array, names: list[str]) -> Array:
    if "complex" in names:
        real, imag = np.moveaxis(array, names.index("complex"), 0)
        array, names = real + 1j * imag, [name for name in names if name != "complex"]
    if "ant" not in names:
        array, names = array[..., None], [*names, "ant"]
    array = array.transpose(sorted(range(len(names)), key=lambda axis: NAMES.index(names[axis])))
    return array.reshape(-1, *array.shape[names.count("draw") :])


def _check_grids(variable: Variable, asked: Axes, sized: Axes, context: str) -> None:
    """Refuse names that were plainly meant for a cell array's own axes, or that cut across them.
    The entries of a cell array with several axes lie along one last axis."""
    assert variable.shape is not None
    for axis, grid in variable.grids.items():
        if len(grid) < 2 or axis >= len(sized):
            continue
        parts = sized[axis]
        if len(parts) == 1:
            entries_are_vectors = sum(length > 1 for length in variable.shape[:axis]) < 2
            looks_meant_for_grid = entries_are_vectors or len(sized) > len(variable.shape)
            fits = asked[axis][0].size is not None or not looks_meant_for_grid
        else:
            sizes = tuple(part.size for part in reversed(parts) if part.size != 1)
            fits = len(sizes) != len(grid) or sizes == grid
        if not fits:
            entry = "draw,ant" if variable.shape[0] > 1 else "ant,draw"
            raise ValueError(
                "axes: expected the axes of one entry, and then one last axis for all "
                f"{' x '.join(map(str, grid))} entries of {variable.name}, the slowest first: "
                f"{entry},user/relay={grid[0]} for vectors of draws in {{relay, user}}, or "
                f"draw={math.prod(grid)} last if each is a draw; got others; {context}"
            )


def _check_draw_axis(variable: Variable, axes: Axes, context: str) -> None:
    """Refuse a ``draw`` that names an axis that is not there, if the last stored axis could well
    hold the draws. Otherwise it may be a last axis of length 1, which MATLAB drops."""
    assert variable.shape is not None
    stored = [part for parts in axes[: len(variable.shape)] for part in parts]
    dropped = [part.name for parts in axes[len(variable.shape) :] for part in parts]
    if "draw" not in dropped or not stored or any(part.name == "draw" for part in stored):
        return
    if variable.grids or stored[-1].name == "ant":
        raise ValueError(
            f"axes: expected an axis for draw, got none left in {variable}; if it is one draw with "
            f"{stored[-1].size} along {stored[-1].name}, leave draw out of the axes; {context}"
        )


def _name_parts(names: list[str]) -> bool:
    return are_polar(names) or which_are_imaginary(names) is not None


def _is_imaginary_first(variable: Variable, axes: Axes, context: str) -> bool:
    """Follow a table's headings where they name the parts, and refuse axes that cannot."""
    if not any(part.name == "complex" for parts in axes for part in parts):
        for names in filter(_name_parts, variable.headings.values()):
            raise ValueError(
                f"axes: expected complex, since the headings {', '.join(names[:4])}, ... name the "
                f"parts of numbers, got none; {context}"
            )
        return False
    for axis, names in variable.headings.items():
        if are_polar(names):
            expected, got = "complex for real and imaginary parts", "magnitudes and phases"
            raise ValueError(f"axes: expected {expected}, got {got}; convert them; {context}")
        if (stated := which_are_imaginary(names)) is None:
            continue
        parts = axes[min(axis, len(axes) - 1)]
        index = np.indices([part.size or 0 for part in parts]).reshape(len(parts), -1)
        for part, position in zip(parts, index, strict=True):
            if part.name == "complex" and np.ptp(position ^ stated) == 0:
                return stated[0]
        place = "last" if stated[0] != stated[1] else "first"
        raise ValueError(
            f"axes: expected complex where the headings {', '.join(names[:4])}, ... have the "
            f"parts (perhaps {place} on that axis), got it elsewhere; {context}"
        )
    return False
