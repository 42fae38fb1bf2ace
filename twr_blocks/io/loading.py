"""Opening a channel file, and reading what is picked."""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

from ..common import checks, doubts
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..model.path_loss import link_gains, warn_of_zeros
from .axes import WITHIN_A_DRAW, Layout, parse_axes
from .choosing import Contents
from .readers.detect import variables_in

_BYTES_PER_NUMBER = 16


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
        Axes are never guessed: without them, the error lists what the file holds.
    variable
        The array's name, where several could be meant: ``"H"``, ``"group/H"``, ``"H{2}"`` for
        one entry of a cell array, or ``"H_re,H_im"`` for real and imaginary parts.
    users, relay_ant, user_ant
        Indices to keep, from 0. Adjacent users form a pair.
    normalize
        Scale by one factor, so that the channels that are not zero have unit mean power.
    """
    with open_channels(path, axes, variable) as file:
        return file.read(users=users, relay_ant=relay_ant, user_ant=user_ant, normalize=normalize)


@dataclass(frozen=True)
class ChannelFile:
    """An open file whose variable is chosen, and whose numbers are not read yet."""

    contents: Contents
    layout: Layout

    def read(self, *, users: Any, relay_ant: Any, user_ant: Any, normalize: bool) -> Array:
        """Read the chosen channels. :func:`load_channels` explains the arguments."""
        path, kept = self.contents.path, {}
        for axis, argument, indices in (
            ("relay", "relay_ant", relay_ant),
            ("user", "users", users),
            ("ant", "user_ant", user_ant),
        ):
            if indices is not None:
                kept[axis] = self.checked_indices(argument, indices, self.layout.size(axis))
        self._check_memory(kept)
        if fault := self.layout.variable.fault:
            raise ValueError(f"path: cannot read {path} reliably: {fault}")
        h = self.layout.read(kept)
        if h.dtype.kind != "c":
            doubts.warn(
                f"the channels in {path} are real; for parts that are stored apart, use the axis "
                "complex, or name two variables as REAL,IMAG"
            )
        h = np.array(checks.finite(f"channels in {path}", h, complex), order="C")
        if not h.any():
            raise ArgumentError(f"channels in {path}", "some that are not zero", checks.shape_of(h))
        warn_of_zeros(h)
        return h / np.sqrt(link_gains(h).mean()) if normalize else h

    def checked_indices(self, argument: str, given: Any, size: int) -> list[int]:
        """Return the given indices as a list. Refuse them unless distinct and below ``size``."""
        if not np.iterable(given):
            raise ArgumentError(argument, "a list of indices", given)
        try:
            indices = [checks.count(argument, index, 0, size - 1) for index in given]
        except ValueError as error:
            raise ValueError(f"{error}; {self.contents}") from None
        if len(set(indices)) < len(indices) or not indices:
            raise ArgumentError(argument, "different indices", indices)
        return indices

    def _check_memory(self, kept: dict[str, list[int]]) -> None:
        shape = [
            len(kept[axis]) if axis in kept else self.layout.size(axis)
            for axis in ("draw", "relay", "user", "ant")
        ]
        shape[0] *= math.prod(map(self.layout.size, WITHIN_A_DRAW))
        needed, memory = math.prod(shape) * _BYTES_PER_NUMBER, psutil.virtual_memory().total
        if 2 * needed > memory:  # arranging the axes takes a copy
            raise ValueError(
                f"path: expected at most half of the {memory / 2**30:.0f} GiB of memory, got "
                f"{needed / 2**30:.0f} GiB for the shape {shape}; pick fewer users or antennas; "
                f"{self.contents}"
            )


@contextlib.contextmanager
def open_channels(
    path: str | os.PathLike[str], axes: str | Sequence[str] | None, variable: str | None
) -> Iterator[ChannelFile]:
    """Open a file and choose its variable, for a caller that picks by the file's sizes."""
    path = os.fspath(path)
    if not os.path.isfile(path):
        raise ArgumentError("path", "a file", checks.Described(repr(path)))
    if not isinstance(variable, str | None):
        raise ArgumentError("variable", "a name", variable)
    parsed = None if axes is None else parse_axes(axes)
    with variables_in(path) as variables:
        contents = Contents(path, variables)
        if parsed is None:
            raise ValueError(f"axes: expected names such as draw,relay,user, got none; {contents}")
        layout = Layout.of(contents.choose(variable, parsed), parsed, str(contents))
        if layout.size("complex") == 2 and layout.variable.is_complex():
            raise ValueError(
                f"axes: expected complex on a real axis of length 2, got a complex one; {contents}"
            )
        yield ChannelFile(contents, layout)
