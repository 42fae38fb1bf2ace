"""The variables of groups, structs, cell arrays and struct arrays, from their members'."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from .variable import Picks, Role, Variable


def members(contents: Iterable[tuple[str, list[Variable]]]) -> list[Variable]:
    """Return the variables of a file, group or struct, given its members' names and variables.

    Of several members with one name the last counts, as in MATLAB, Octave and NumPy.
    """
    by_name: dict[str, list[Variable]] = {}
    for name, variables in contents:
        fault = f"{name} is stored more than once; save it once, or each under a name of its own"
        by_name[name] = [replace(v, fault=fault) if name in by_name else v for v in variables]
    return [
        replace(variable, name=f"/{name}{variable.name}")
        for name, variables in by_name.items()
        for variable in variables
    ]


def collection(
    entries: Sequence[list[Variable]], shape: Sequence[int], *, is_cell: bool
) -> list[Variable]:
    """Return the variables of a cell or struct array, given its entries' in linear order.

    What all entries have alike is stacked along a new last axis. Each entry also stays, under
    its name in MATLAB: ``H{2}`` or ``draws(2)/H``.
    """
    kind, brackets = ("cell array", "{}") if is_cell else ("struct array", "()")
    alike: dict[str, list[Variable]] = {}
    singles, grid = [], tuple(int(length) for length in shape if length != 1)
    for number, variables in enumerate(entries, 1):
        for variable in variables:
            if not variable.is_entry:
                alike.setdefault(variable.name, []).append(variable)
            name = f"{brackets[0]}{number}{brackets[1]}{variable.name}"
            singles.append(replace(variable, name=name, is_entry=True))
    stacks = [_stack(name, parts, kind, grid) for name, parts in alike.items()]
    return stacks + singles or [Variable(f"empty {kind}", Role.OTHER)]


def struct_array(fields: dict[str, list[list[Variable]]], shape: Sequence[int]) -> list[Variable]:
    """Return the variables of a struct array whose format stores each field's entries together."""
    entries = zip(*fields.values(), strict=True)
    structs = [members(zip(fields, entry, strict=True)) for entry in entries]
    return collection(structs, shape, is_cell=False)


def _stack(name: str, parts: list[Variable], kind: str, grid: tuple[int, ...]) -> Variable:
    first, length = parts[0], math.prod(grid)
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
        f"{' x '.join(map(str, grid))} {kind}, stacked" if len(grid) > 1 else f"{kind}, stacked",
        Role.ARRAY if could_be_channels else Role.ON_REQUEST,
        (*first.shape, length),
        read,
        name,
        matlab_shape=True,
        is_stack=True,
        grids={**first.grids, len(first.shape): grid},
        fault=next((part.fault for part in parts if part.fault), ""),
    )
