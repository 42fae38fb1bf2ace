"""Which reader a file needs. Its contents decide, never its suffix."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import h5py

from ... import checks
from ...arrays import Array
from ..variable import Picks, Variable, in_memory, members
from . import brackets, hdf5, matlab, matlab_v4, npy, octave_text, table
from .text import read_text

_HEAD_BYTES = 128
_LONGEST_REASON = 300
_UNSUPPORTED: dict[bytes | tuple[bytes, ...], str] = {
    b"Octave-1-": "Octave's binary format; save it with -v7",
    b"\x89HDF": "an HDF5 file that is cut short",
    b"MATLAB 7.3": "a MATLAB 7.3 file that is cut short",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run code",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
}


@contextlib.contextmanager
def variables_in(path: str) -> Iterator[list[Variable]]:
    """All that a file holds, readable while it is open. Any failure is a ``ValueError``."""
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
        return npy.read_archive(path, open_files)
    if h5py.is_hdf5(path):
        file = open_files.enter_context(h5py.File(path, "r"))
        return hdf5.read(file, by_matlab=head.startswith(b"MATLAB"))
    for start, reason in _UNSUPPORTED.items():
        if head.startswith(start):
            raise ValueError(reason)
    if matlab.recognises(head):
        return matlab.read(path)
    if matlab_v4.recognises(head):
        return matlab_v4.read(path)
    text = read_text(path)
    if octave_text.recognises(text):
        return octave_text.read(text)
    array = brackets.read(text) if brackets.recognises(text) else table.read(text)
    return members([("table", [in_memory(array, matlab_shape=True)])])


def _finished(path: str, variable: Variable) -> Variable:
    """With its name from the file's root, and with a failure to read it explained too."""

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
        raise checks.refuse("channels", expected, checks.Described(f"{path} ({reason})")) from None
