"""Channels from NumPy, MATLAB and HDF5 files."""

import contextlib
import itertools
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np
import scipy.io

from .. import checks
from ..arrays import Array, energy

AXES = ("draw", "relay", "user", "ant", "complex")
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_UNREADABLE = (
    *(ValueError, EOFError, OSError, IndexError, TypeError, KeyError),
    *(zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError),
)


def load_channels(
    path: str | os.PathLike[str],
    axes: str | Sequence[str] | None = None,
    *,
    variable: str | None = None,
    users: Sequence[int] | None = None,
    relay_ant: Sequence[int] | None = None,
    user_ant: Sequence[int] | None = None,
    normalize: bool = False,
) -> Array:
    """Read ``h`` as [draws, M, U, N] from a .npy, .npz, .mat or HDF5 file. Nothing is unpickled.

    Parameters
    ----------
    axes
        What each axis is, such as ``"draw,relay,user"``, in the order in which NumPy or MATLAB
        shows them. ``relay`` and ``user`` are needed; ``ant`` is the users' antennas; ``draw``
        may stand several times; ``complex`` is an axis of real and imaginary parts. Axes are
        never guessed: without them, the error lists what the file holds.
    variable
        The array's name, where several could be meant; ``group/name`` inside a group or struct.
    users, relay_ant, user_ant
        Indices to keep, from 0. Adjacent users form a pair.
    normalize
        Scale by one factor, so that the channels that are not zero have unit mean power.
    """
    path = os.fspath(path)
    if not os.path.isfile(path):
        raise checks.refuse("channels", "a file", checks.Described(repr(path)))
    names = None if axes is None else _axis_names(axes)
    with contextlib.ExitStack() as stack:
        with _reading(path):
            found, matlab = _open(path, stack)
        chosen = _choose(path, found, variable, names, matlab)
        with _reading(path):
            array = _numbers(found[chosen])
    assert names is not None
    h = _arrange(array.reshape(array.shape + (1,) * (len(names) - array.ndim)), names)
    for axis, (name, kept) in enumerate(
        (("relay_ant", relay_ant), ("users", users), ("user_ant", user_ant)), 1
    ):
        if kept is not None:
            indices = [checks.count(name, i, 0, h.shape[axis] - 1) for i in kept]
            if len(set(indices)) < len(indices) or not indices:
                raise checks.refuse(name, "different indices", indices)
            h = h.take(indices, axis)
    h = np.array(checks.finite("channels", h, complex), order="C")
    if not h.any():
        raise checks.refuse("channels", "some that are not zero", checks.shape_of(h))
    return h / np.sqrt(link_gains(h).mean()) if normalize else h


def link_gains(h: Array) -> Array:
    """The mean power per relay antenna of each channel vector that is not zero."""
    gains = energy(np.moveaxis(h, 1, -1)) / h.shape[1]
    return gains[gains > 0]


@contextlib.contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        reason = " ".join(str(error).split())[:120]
        expected = "a .npy, .npz, .mat or HDF5 file of numbers"
        raise checks.refuse("channels", expected, checks.Described(f"{path} ({reason})")) from None


def _axis_names(axes: str | Sequence[str]) -> list[str]:
    names = [name.strip().lower() for name in (axes.split(",") if isinstance(axes, str) else axes)]
    for name in names:
        checks.choice("axes", name, AXES)
    if {"relay", "user"} - set(names) or any(names.count(name) > 1 for name in AXES[1:]):
        raise checks.refuse("axes", "relay and user, and no name but draw twice", ",".join(names))
    return names


class _Reversed:
    """A dataset of a MATLAB 7.3 file, which stores the axes in reverse."""

    def __init__(self, dataset: Any) -> None:
        self.dataset, self.shape = dataset, dataset.shape[::-1]

    def __getitem__(self, _: Any) -> Array:
        return self.dataset[...].T


def _open(path: str, stack: contextlib.ExitStack) -> tuple[dict[str, Any], bool]:
    """The numeric arrays by name, and whether MATLAB wrote them. Contents decide, not suffixes."""
    with open(path, "rb") as file:
        start = file.read(10)
    found: dict[str, Any] = {}
    if start.startswith(b"\x93NUMPY"):
        found["array"] = np.load(path, mmap_mode="r", allow_pickle=False)
    elif start.startswith(b"PK"):
        archive = stack.enter_context(np.load(path, allow_pickle=False))
        for name in archive.files:
            with contextlib.suppress(ValueError):  # a pickled object
                found[name] = np.asarray(archive[name])
    elif h5py.is_hdf5(path):

        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.shape and _is_numeric(item.dtype):
                kind = item.attrs.get("MATLAB_class")
                if kind is None and not start.startswith(b"MATLAB"):
                    found[name] = item
                elif kind not in (b"char", b"logical") and not name.startswith("#"):
                    found[name] = _Reversed(item)

        stack.enter_context(h5py.File(path, "r")).visititems(note)
        return found, any(isinstance(item, _Reversed) for item in found.values())
    else:
        with warnings.catch_warnings(action="ignore"):  # about classes that we skip anyway
            return dict(_fields(scipy.io.loadmat(path))), True
    return {name: item for name, item in found.items() if _is_numeric(item.dtype)}, False


def _fields(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and not name.startswith("__"):
            if value.dtype.kind in "iufc":
                yield prefix + name, value
            elif value.dtype.names and value.size == 1:
                members = {field: value[field].item() for field in value.dtype.names}
                yield from _fields(members, f"{prefix}{name}/")


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or dtype.names in _PARTS


def _numbers(item: Any) -> Array:
    array = item[...]
    if array.dtype.names:
        real, imag = array.dtype.names
        return array[real] + 1j * array[imag]
    return array


def _choose(
    path: str, found: dict[str, Any], variable: str | None, names: list[str] | None, matlab: bool
) -> str:
    """The one variable that the arguments can mean."""
    listed = ", ".join(f"{name} {list(item.shape)}" for name, item in found.items())
    holds = f"{path} holds {listed or 'no numeric array'}"
    if names is None:
        raise ValueError(f"axes: expected names such as draw,relay,user, got none; {holds}")
    if variable is not None:
        variable = (
            variable.strip("/") if variable.strip("/") in found else variable.replace(".", "/")
        )
        if variable not in found:
            raise ValueError(
                f"variable: expected a numeric array's name, got {variable!r}; {holds}"
            )
        found = {variable: found[variable]}
    # MATLAB drops axes of length 1 from the end.
    fewest = len(list(itertools.dropwhile(("ant", "draw").__contains__, names[::-1])))
    fitting = [
        name
        for name, item in found.items()
        if (fewest if matlab else len(names)) <= len(item.shape) <= len(names)
        and (variable is not None or np.prod(item.shape) > 1)
    ]
    if not fitting:
        raise ValueError(f"axes: expected one name per axis, got {','.join(names)}; {holds}")
    if len(fitting) > 1:
        raise ValueError(
            f"variable: expected a choice of {' or '.join(fitting)}, got none; {holds}"
        )
    return fitting[0]


def _arrange(array: Array, names: list[str]) -> Array:
    if "complex" in names:
        parts = np.moveaxis(array, names.index("complex"), 0)
        if len(parts) != 2 or array.dtype.kind == "c":
            raise checks.refuse(
                "axes", "complex on a real axis of length 2", checks.shape_of(array)
            )
        array, names = parts[0] + 1j * parts[1], [name for name in names if name != "complex"]
    if "ant" not in names:
        array, names = array[..., None], [*names, "ant"]
    array = array.transpose(sorted(range(len(names)), key=lambda axis: AXES.index(names[axis])))
    return array.reshape(int(np.prod(array.shape[:-3])), *array.shape[-3:])
