"""The NumPy types that hold numbers. Some formats store a complex one as a record of two parts."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ..variable import Role

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def describe(dtype: np.dtype[Any]) -> tuple[str, Role]:
    """Return the kind and the role of an array of this type."""
    if dtype.kind == "c" or _part_names(dtype):
        return "complex", Role.ARRAY
    if dtype.kind in "iuf":
        return "real", Role.ARRAY
    if dtype.kind == "b":
        return "logical", Role.OTHER
    if dtype.kind in "SUT":
        return "text", Role.OTHER
    if dtype.names:
        return "records of " + " and ".join(dtype.names), Role.OPAQUE
    return ("objects, not read", Role.OPAQUE) if dtype.kind in "OV" else (str(dtype), Role.OTHER)


def as_numbers(array: Array) -> Array:
    """Return an array whose role is ``ARRAY`` with any records turned into complex numbers."""
    if parts := _part_names(array.dtype):
        return array[parts[0]] + 1j * array[parts[1]]
    return array


def _part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or ()}
    if all(dtype[name].kind in "iuf" for name in fields.values()):
        for real, imag in _PARTS:
            if fields.keys() == {real, imag}:
                return fields[real], fields[imag]
    return None
