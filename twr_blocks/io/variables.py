"""What a file holds, whatever its format: arrays by name, also within structs and cell arrays."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..common import ArgumentError, Array, checks

#: The indices to read along each axis; None stands for all of them.
Picks = Sequence[Array | None]

_POLAR = "(db|abs|amp(litude)?|mag(nitude)?|ang(le)?|arg|deg(ree)?|rad|ph|pha(se)?|phi|theta|°)s?"


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of numbers in a file."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Picks], Array]
    drops_axes: bool = False  #: whether the format drops last axes of length 1, as MATLAB does
    grid: tuple[int, ...] = ()  #: the shape of the cell array whose entries lie on the last axis
    is_prefilled: bool = False  #: whether what was never written reads as zeros
    is_imaginary: Array | None = None  #: for each number, if a table's headings name the parts

    def __str__(self) -> str:
        note = "; reverse the axes if MATLAB's h5write wrote it" if self.is_prefilled else ""
        return f"{list(self.shape)} ({'complex' if self.is_complex else 'real'}{note})"


#: Arrays by their paths, such as "/run/H", and words for what may hide channels but cannot be
#: loaded. An array by itself has the path "". Masks, text and empty arrays are left out.
Contents = dict[str, Variable | str]


def checked_indices(argument: str, given: Iterable[object], size: int) -> list[int]:
    """Return the given indices as a list. Refuse them unless distinct and below ``size``."""
    indices = [checks.count(argument, i, 0, size - 1) for i in given] if np.iterable(given) else []
    if not 0 < len(set(indices)) == len(indices):
        raise ArgumentError(argument, "a list of different indices", given)
    return indices


def picked(array: Array, picks: Picks) -> Array:
    """Return the picked entries of an array. No other entries of a memory map are touched."""
    if all(indices is None for indices in picks):
        return array
    every = [range(n) if kept is None else kept for n, kept in zip(array.shape, picks, strict=True)]
    return array[np.ix_(*every)]


def in_memory(array: Array, is_imaginary: Array | None = None) -> Contents:
    """Return an array of MATLAB, of Octave or of a text."""
    read, is_complex = partial(picked, array), np.iscomplexobj(array)
    variable = Variable(array.shape, is_complex, read, drops_axes=True, is_imaginary=is_imaginary)
    return {"": variable} if array.size else {}


def grouped(members: Iterable[tuple[str, Contents]]) -> Contents:
    """Return the contents of a file, group or struct, given its members' names and contents."""
    contents: Contents = {}
    for name, member in members:
        for path, value in member.items():
            if f"/{name}{path}" in contents:
                raise ValueError(f"{name} is stored more than once; save each under its own name")
            contents[f"/{name}{path}"] = value
    return contents


def stacked(entries: Sequence[Contents], shape: Sequence[int]) -> Contents:
    """Return the contents of a cell array, given its entries' in the order of ``H(:)``. What they
    have alike is stacked along a new last axis. Each also stays, with "{number}" after its path."""
    grid = tuple(int(length) for length in shape if length != 1)
    paths = dict.fromkeys(path for entry in entries for path in entry if "{" not in path)
    contents = {path: _stack([entry.get(path) for entry in entries], grid) for path in paths}
    for number, entry in enumerate(entries, 1):
        contents |= {f"{path}{{{number}}}": value for path, value in entry.items()}
    return contents


def _stack(entries: list[Variable | str | None], grid: tuple[int, ...]) -> Variable | str:
    arrays = [entry for entry in entries if isinstance(entry, Variable)]
    if len(arrays) < len(entries) or len({array.shape for array in arrays}) > 1:
        return f"({len(entries)} entries that cannot be stacked; name one, as in H{{1}})"
    if len(arrays) == 1:
        return arrays[0]

    def read(picks: Picks) -> Array:
        kept = arrays if picks[-1] is None else [arrays[index] for index in picks[-1]]
        return np.stack([array.read(picks[:-1]) for array in kept], -1)

    is_complex = any(array.is_complex for array in arrays)
    return Variable((*arrays[0].shape, len(arrays)), is_complex, read, drops_axes=True, grid=grid)


def refuse_polar(names: Iterable[str]) -> None:
    for name in names:
        if _has_word(name, _POLAR):
            raise ValueError(f"{name!r} is a magnitude or a phase; convert it to complex numbers")


def imaginary_parts(names: Sequence[str]) -> list[bool] | None:
    """Return which names are those of imaginary parts, if half are and the rest name real ones."""
    for real, imaginary in (("r|re|real", "i|im|imag|imaginary"), ("i", "q")):
        flags = [_has_word(name, imaginary) for name in names]
        others = [name for name, flag in zip(names, flags, strict=True) if not flag]
        if len(names) == 2 * len(others) > 0 and all(_has_word(name, real) for name in others):
            return flags
    return None


def _has_word(name: str, words: str) -> bool:
    """Return whether one of the words is in the name, as in "h1_re", "chanReal" or "Hre"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    return bool(re.search(f"(?<![a-z])[gh]?({words})[gh]?(?![a-z])", spaced))
