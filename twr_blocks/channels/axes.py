"""From an array's own axes to [draws, M, U, N]."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from .variable import Picks, Variable

NAMES = ("draw", "relay", "user", "ant", "complex")


class Part(NamedTuple):
    """One named axis. Several may share an axis of the file."""

    name: str
    size: int | None  #: None until it is known


#: For each axis of the file, its parts, the slowest first.
Axes = list[list[Part]]


def parse_axes(axes: str | Sequence[str]) -> Axes:
    """Read ``"draw,user/relay=4"``, or the list of its comma-separated items."""
    items = axes.split(",") if isinstance(axes, str) else axes
    if not isinstance(items, Sequence | np.ndarray) or not all(isinstance(i, str) for i in items):
        raise checks.refuse("axes", "names such as draw,relay,user", axes)
    parsed = [[_parse_part(text) for text in item.split("/")] for item in items]
    names = [part.name for parts in parsed for part in parts]
    if {"relay", "user"} - set(names) or any(names.count(name) > 1 for name in NAMES[1:]):
        raise checks.refuse("axes", "relay and user, and no name but draw twice", ",".join(names))
    for item, parts in zip(items, parsed, strict=True):
        if sum(part.size is None for part in parts) > 1:
            expected = "sizes for all but one of the names on an axis, as in user/relay=4"
            raise checks.refuse("axes", expected, item)
    return parsed


def _parse_part(text: str) -> Part:
    name, equals, size = (word.strip() for word in text.lower().partition("="))
    checks.choice("axes", name, NAMES)
    if equals and not (size.isdecimal() and int(size) > 0):
        raise checks.refuse("axes", "a whole number of at least 1 after =", text)
    if name == "complex":
        if equals and int(size) != 2:
            raise checks.refuse("axes", "complex on a real axis of length 2", text)
        return Part(name, 2)
    return Part(name, int(size) if equals else None)


def lengths_for(axes: Axes, variable: Variable) -> tuple[int, ...] | None:
    """The variable's shape with one length per axis, or None if it has other axes."""
    shape = variable.shape
    if shape is None or len(shape) == len(axes):
        return shape
    if not variable.matlab_shape:
        return None
    if len(axes) == 1 and len(shape) == 2 and 1 in shape:
        return (variable.size,)
    dropped = [part.name for parts in axes[len(shape) :] for part in parts]
    if dropped and set(dropped) <= {"ant", "draw"}:
        return shape + (1,) * (len(axes) - len(shape))
    return None


@dataclass(frozen=True)
class Layout:
    """Where one variable keeps its draws, antennas and users."""

    variable: Variable
    axes: Axes  #: with every size known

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
        return cls(variable, sized)

    @property
    def parts(self) -> list[Part]:
        return [part for parts in self.axes for part in parts]

    def size(self, name: str) -> int:
        """How many draws, antennas or users the variable has."""
        return math.prod(part.size or 0 for part in self.parts if part.name == name)

    def read(self, kept: dict[str, list[int]]) -> Array:
        """[draws, M, U, N], with these indices of "relay", "user" and "ant". No more is read."""
        assert self.variable.read is not None
        rising = {name: np.sort(indices) for name, indices in kept.items()}
        array = self.variable.read(self._picks(rising))
        array = array.reshape([len(kept[n]) if n in kept else size or 0 for n, size in self.parts])
        h = _arranged(array, [part.name for part in self.parts])
        for name, indices in kept.items():
            if indices != sorted(indices):
                h = h.take(np.searchsorted(rising[name], indices), NAMES.index(name))
        return h

    def _picks(self, rising: dict[str, Array]) -> Picks:
        picks = [_flat_indices(parts, rising) for parts in self.axes]
        shape = self.variable.shape or ()
        if len(picks) < len(shape):  # a vector, stored as a row or a column
            return (None, picks[0]) if shape[0] == 1 else (picks[0], None)
        return tuple(picks[: len(shape)])


def _flat_indices(parts: list[Part], rising: dict[str, Array]) -> Array | None:
    """Along an axis of the file."""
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
    return array.reshape(-1, *array.shape[-3:])
