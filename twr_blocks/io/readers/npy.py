"""NumPy's .npy files, and .npz archives of them. Nothing is unpickled."""

import contextlib
import functools
import math
import os
import zipfile
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ..containers import members
from ..variable import Picks, Role, Variable, picked
from .records import as_numbers, describe

_SLAB_BYTES = 2**24  # the bytes of an archive's array that are held at once


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]


def read_array(path: str) -> list[Variable]:
    """Return the one array of a .npy file, mapped into memory."""
    with open(path, "rb") as file:
        header = _read_header(file)
    if header.dtype.hasobject:
        raise ValueError("pickled objects, which could run code; save a plain array")
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    variable = _variable(header, lambda picks: picked(array, picks))
    if (left_over := os.path.getsize(path) - array.offset - array.nbytes) > 0:
        fault = (
            f"{left_over} bytes follow the array; if numpy.save has written "
            "several arrays to this file, stack them and save them once"
        )
        variable = replace(variable, fault=fault)
    return members([("array", [variable])])


def read_archive(path: str, open_files: contextlib.ExitStack) -> list[Variable]:
    """Return the arrays of a .npz file. Only their headers are read here."""
    archive = open_files.enter_context(zipfile.ZipFile(path))
    found = []
    for name in archive.namelist():
        variable = Variable("not a NumPy array", Role.OPAQUE)
        with archive.open(name) as file:
            if file.peek(6).startswith(b"\x93NUMPY"):  # type: ignore[attr-defined]
                variable = _variable(_read_header(file), functools.partial(_stream, archive, name))
        found.append((name.removesuffix(".npy"), [variable]))
    return members(found)


def _read_header(file: IO[bytes]) -> _Header:
    if np.lib.format.read_magic(file) == (1, 0):
        return _Header(*np.lib.format.read_array_header_1_0(file))
    return _Header(*np.lib.format.read_array_header_2_0(file))


def _variable(header: _Header, read: Callable[[Picks], Array]) -> Variable:
    kind, role = describe(header.dtype)
    if role is not Role.ARRAY:
        return Variable(kind, role, header.shape)
    return Variable(kind, role, header.shape, lambda picks: as_numbers(read(picks)))


def _stream(archive: zipfile.ZipFile, name: str, picks: Picks) -> Array:
    """Pass through an array in slabs along its slowest axis, and keep what is picked."""
    with archive.open(name) as file:
        shape, fortran_order, dtype = _read_header(file)
        if fortran_order:
            shape, picks = shape[::-1], picks[::-1]
        row_bytes = math.prod(shape[1:]) * dtype.itemsize
        if file.tell() + shape[0] * row_bytes != archive.getinfo(name).file_size:
            raise ValueError(f"{name} does not have the size that its header states")
        rows, step, slabs = picks[0], max(1, _SLAB_BYTES // row_bytes), []
        for first in range(0, shape[0] if rows is None else rows[-1] + 1, step):
            slab = np.frombuffer(file.read(step * row_bytes), dtype).reshape(-1, *shape[1:])
            here = None if rows is None else rows[(first <= rows) & (rows < first + step)] - first
            slabs.append(picked(slab, (here, *picks[1:])))
    array = np.concatenate(slabs)
    return array.T if fortran_order else array
