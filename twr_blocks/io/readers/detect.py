"""The choice of a reader for a file. The file's contents decide, never its suffix."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import h5py

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ..containers import members
from ..variable import Picks, Variable
from . import brackets, hdf5, matlab, matlab_v4, npy, octave_text, table, unsupported
from .text import read_text

_HEAD_BYTES = 128
_LONGEST_REASON = 300


@contextlib.contextmanager
def variables_in(path: str) -> Iterator[list[Variable]]:
    """Yield a file's variables, readable while it is open. Any failure is a ``ValueError``."""
    with contextlib.ExitStack() as open_files:
        with _explaining(path):
            found = _read(path, open_files)
        yield [_finished(path, variable) for variable in found]


def _read(path: str, open_files: contextlib.ExitStack) -> list[Variable]:
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"\x93NUMPY"):
        return npy.read_array(path)
    if head.startswith(b"PK\x03\x04"):
        unsupported.refuse_other_archive(path)
        return npy.read_archive(path, open_files)
    if h5py.is_hdf5(path):
        file = open_files.enter_context(h5py.File(path, "r"))
        return hdf5.read(file, by_matlab=head.startswith(b"MATLAB"))
    unsupported.refuse_by_start(head)
    if matlab.recognises(head):
        return matlab.read(path)
    if matlab_v4.recognises(head):
        return matlab_v4.read(path)
    text = read_text(path)
    if octave_text.recognises(text):
        return octave_text.read(text)
    variable = brackets.read(text) if brackets.recognises(text) else table.read(text)
    return members([("table", [variable])])


def _finished(path: str, variable: Variable) -> Variable:
    """Return the variable named from the file's root, and with failures to read it explained."""

    def read(picks: Picks) -> Array:
        assert variable.read is not None
        with _explaining(path):
            return variable.read(picks)

    return replace(variable, name=variable.name[1:], read=variable.read and read)


@contextlib.contextmanager
def _explaining(path: str) -> Iterator[None]:
    try:
        yield
    except Warning:  # the caller has made warnings errors
        raise
    except Exception as error:  # on a damaged file, the libraries raise nearly every kind
        reason = " ".join(str(error).split())[:_LONGEST_REASON] or type(error).__name__
        expected = "a .npy, .npz, .mat, HDF5 or text file of numbers"
        raise ArgumentError("path", expected, checks.Described(f"{path} ({reason})")) from None
