"""Opening a channel file, choosing its variable, and reading what is picked."""

import contextlib
import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace

import h5py
import numpy as np

from ..common import ArgumentError, Array, Described, checks, warn
from ..model.link_budget import link_gains, warn_of_zeros
from . import binary
from .axes import Axes, arranged, fitted, parse_axes
from .text import Choice, read_text
from .variables import Contents, Variable, imaginary_parts, refuse_polar

#: The first bytes of MATLAB's v5 to v7, and those of a variable of v4, which has no mark.
_MAT = rb"(?s)MATLAB 5|.{124}(\x00\x01IM|\x01\x00MI)|.{12}[\0\x01]\0\0[\0\x01].{4}\w+\0"


def load_channels(
    path: str | os.PathLike[str],
    axes: str | Sequence[str] | None = None,
    *,
    variable: str | None = None,
    rows: Choice = None,
    columns: Choice = None,
    users: Sequence[int] | None = None,
    relay_ant: Sequence[int] | None = None,
    user_ant: Sequence[int] | None = None,
    normalize: bool = False,
) -> Array:
    """Read ``h`` as [draws, M, U, N] from a NumPy, MATLAB, Octave, HDF5 or text file.

    Nothing is unpickled. docs/reference/channel-files.md has the details of each format.

    Parameters
    ----------
    axes
        What each axis is, such as ``"draw,relay,user"``, in the order in which NumPy, MATLAB or
        Octave shows them; for plain HDF5, h5py. ``relay`` and ``user`` are needed; ``ant`` is
        the users' antennas; ``draw`` may stand several times; ``complex`` is an axis of real and
        imaginary parts. ``"draw,user/relay=4"`` puts several on one axis, the slowest first.
        ``snapshot`` and ``subcarrier`` hold channels that belong to one draw; they stay axes of
        the result, in this order after the draws.
        For a direct path, ``listener`` and ``listener_ant`` stand in place of ``relay``; the result
        is then [draws, U, N, U, N], and cannot be normalized by itself.
        Axes are never guessed: without them, the error lists what the file holds.
    variable
        The array's name, where several could be meant: ``"H"``, ``"group/H"``, ``"H{2}"`` for
        one entry of a cell array, or ``"H_re,H_im"`` for real and imaginary parts.
    rows, columns
        The part of a text table that holds the channels: indices from 0, a range, or headings.
        Rows are counted below the headings.
    users, relay_ant, user_ant
        Indices to keep, from 0. Adjacent users form a pair.
    normalize
        Scale by one factor, so that the channels that are not zero have unit mean power.
    """
    if not os.path.isfile(path := os.fspath(path)):
        raise ArgumentError("path", "a file", Described(repr(path)))
    listing = f"in {path}"
    try:
        with h5py.File(path) if h5py.is_hdf5(path) else contextlib.nullcontext() as hdf5:
            contents = _contents(path, hdf5, rows, columns)
            whole = {name[1:]: value for name, value in contents.items() if "{" not in name}
            listing = f"{path} holds {', '.join(f'{n} {v}' for n, v in whole.items()) or 'nothing'}"
            parsed = parse_axes(axes)
            chosen = _only_one(whole, parsed) if variable is None else _named(contents, variable)
            picks = {"users": users, "relay_ant": relay_ant, "user_ant": user_ant}
            is_direct = any(name == "listener" for parts in parsed for name, _ in parts)
            if is_direct and normalize:
                expected = "none for a direct path; scale it as the uplink, or twice for a surface"
                raise ArgumentError("normalize", expected, True)
            h = _checked(arranged(chosen, parsed, picks), chosen, is_direct=is_direct)
    except ArgumentError as error:
        got = Described(f"{error.got}; {listing}")
        raise ArgumentError(error.name, error.expected, got) from None
    except Exception as error:  # on a damaged file, the libraries raise nearly every kind
        got = Described(f"{path} ({str(error)[:300] or type(error).__name__})")
        raise ArgumentError("path", "a .npy, .npz, .mat, HDF5 or text file", got) from None
    return h / np.sqrt(link_gains(h).mean()) if normalize else h


def _contents(path: str, hdf5: h5py.File | None, rows: Choice, columns: Choice) -> Contents:
    """Read a file by its first bytes, never by its suffix."""
    with open(path, "rb") as file:
        head = file.read(128)
    if head.startswith(b"version https://git-lfs"):  # which would pass for a table
        raise ValueError("a pointer of Git LFS; pull the file")
    readers = {b"\x93NUMPY": binary.read_npy, b"PK\x03": binary.read_npz, _MAT: binary.read_mat}
    reader = next((read for pattern, read in readers.items() if re.match(pattern, head)), None)
    if (hdf5 or reader) and (rows is not None or columns is not None):
        raise ValueError("rows and columns can be chosen only in a text table")
    if hdf5:
        return binary.read_hdf5(hdf5)
    return reader(path) if reader else read_text(path, rows, columns)


def _named(contents: Contents, name: str) -> Variable:
    """Return the variable "run/H", "run.H", "H{2}", "draws(2).H" or "H_re,H_im"."""
    numbers = re.findall(r"[{(](\d+)[})]", name)
    path = re.sub(r"[{(]\d+[})]", "", name.strip(" /")).replace(".", "/")
    path += "".join(f"{{{number}}}" for number in reversed(numbers))
    found = contents.get(f"/{name.strip('/')}") or contents.get(f"/{path}")
    if isinstance(found, Variable):
        return found
    if name.count(",") != 1:
        raise ArgumentError("variable", "a numeric array's name", name)
    real, imag = (_named(contents, part) for part in name.split(","))
    refuse_polar(name.split(","))
    are_parts = real is not imag and imaginary_parts(name.split(",")) != [True, False]
    if not are_parts or real.shape != imag.shape or real.is_complex or imag.is_complex:
        raise ArgumentError("variable", "a real part and then an imaginary one, of one shape", name)
    return replace(real, is_complex=True, read=lambda kept: real.read(kept) + 1j * imag.read(kept))


def _only_one(contents: Contents, axes: Axes) -> Variable:
    """Return the one array that fits the axes. None is chosen beside a rival."""
    unread = [name for name, value in contents.items() if isinstance(value, str)]
    arrays = {value: name for name, value in contents.items() if isinstance(value, Variable)}
    sizes = {array: math.prod(array.shape) for array in arrays}
    arrays = {array: name for array, name in arrays.items() if sizes[array] > math.prod(array.grid)}
    if (chosen := next((array for array in arrays if fitted(axes, array)), None)) is None:
        raise ArgumentError("axes", "one name per axis (user/relay=4 for two on one)", len(axes))
    rivals = [name for v, name in arrays.items() if fitted(axes, v) or sizes[v] > sizes[chosen]]
    # Channels are complex. A real array beside any that might be is more likely one of distances.
    if not chosen.is_complex and not any(("complex", 2) in parts for parts in axes):
        rivals += unread + [name for array, name in arrays.items() if array.is_complex]
    if len(set(rivals)) > 1:
        got = Described(f"none for {' or '.join(dict.fromkeys(rivals))}")
        raise ArgumentError("variable", "an array's name, or two as REAL,IMAG", got)
    if unread:
        warn(f"loading {arrays[chosen]}, since {' and '.join(unread)} cannot be read")
    return chosen


def _checked(h: Array, variable: Variable, *, is_direct: bool) -> Array:
    """Return the channels as complex numbers in memory. Refuse those that are plainly missing."""
    if np.isrealobj(h):
        warn("the channels are real; for parts, use the axis complex or variables REAL,IMAG")
    h = np.array(checks.finite("path", h, complex), order="C")
    if h.all():
        return h
    if not h.any():
        raise ValueError("all channels are zero")
    is_there = h.any(-1).reshape(-1, *h.shape[-3:-1])  # [draws, M, U]
    if is_direct:  # links that nobody uses may be left out
        is_there = h.any((-4, -3, -2, -1)).reshape(-1, 1, 1)
    if variable.is_prefilled and not (is_there.any(1).all() and is_there.any(2).all()):
        raise ValueError("a draw's antenna or user is zero, as if never written; else save as .npy")
    if not is_direct:
        warn_of_zeros(h)
    return h
