"""The mapping from an array's own axes to [draws, ..., M, U, N]."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import psutil

from ..common import ArgumentError, Array, Described, checks
from .variables import Variable, checked_indices

NAMES: tuple[str, ...] = ("draw", "snapshot", "subcarrier", "relay", "listener", "listener_ant")
NAMES += ("user", "ant", "complex")
_PICKED_BY = {"relay": "relay_ant", "listener": "users", "listener_ant": "user_ant"}
_PICKED_BY |= {"user": "users", "ant": "user_ant"}

#: For each axis of a file, the names that share it, the slowest first, with their sizes. A size
#: that is yet to be worked out is 0.
Axes = list[list[tuple[str, int]]]


def parse_axes(axes: str | Sequence[str] | None) -> Axes:
    """Read ``"draw,user/relay=4"``, or the list of its items."""
    if axes is None or not np.iterable(axes):
        raise ArgumentError("axes", "names such as draw,relay,user or draw,listener,user", axes)
    items = axes.split(",") if isinstance(axes, str) else axes
    parsed = [[_parse_name(text) for text in str(item).split("/")] for item in items]
    names = [name for parts in parsed for name, _ in parts]
    is_direct = "listener" in names and "relay" not in names
    is_relayed = "relay" in names and not {"listener", "listener_ant"} & set(names)
    if not ("user" in names and (is_direct or is_relayed)) or max(map(names.count, NAMES[1:])) > 1:
        expected = "relay and user, or listener and user; and no name but draw twice"
        raise ArgumentError("axes", expected, ",".join(names))
    if any(sum(not size for _, size in parts) > 1 for parts in parsed):
        raise ArgumentError("axes", "sizes for all but one name on an axis: user/relay=4", axes)
    return parsed


def _parse_name(text: str) -> tuple[str, int]:
    name, equals, size = (word.strip() for word in text.lower().partition("="))
    checks.choice("axes", name, NAMES)
    if equals and (not size.isdecimal() or not int(size) or (name == "complex" and size != "2")):
        raise ArgumentError("axes", "a whole number of at least 1 after =, for complex 2", text)
    return name, 2 if name == "complex" else int(size or 0)


def fitted(axes: Axes, variable: Variable) -> Axes | None:
    """Return the names for each of the variable's axes, or None if it has more or fewer."""
    rank = len(variable.shape)
    if rank == len(axes) or not variable.drops_axes:
        return axes if rank == len(axes) else None
    if len(axes) == 1 and rank == 2 and 1 in variable.shape:  # a row or a column
        return [[], *axes] if variable.shape[0] == 1 else [*axes, []]
    dropped = [(name, size or 1) for parts in axes[rank:] for name, size in parts]
    if not dropped or any(name in ("relay", "listener", "user", "complex") for name, _ in dropped):
        return None
    if ("draw", 1) in dropped and (variable.grid or axes[rank - 1] == [("ant", 0)]):
        return None  # that last axis more likely holds the draws
    return [*axes[: rank - 1], axes[rank - 1] + dropped]


def arranged(variable: Variable, axes: Axes, picks: Mapping[str, Sequence[int] | None]) -> Array:
    """Read [draws, ..., M, U, N] or [draws, ..., U, N, U, N], with only the ``picks`` of users,
    relay_ant and user_ant."""
    axes = _sized(axes, variable)
    names, sizes = zip(*(part for parts in axes for part in parts), strict=True)
    size_of, kept = dict(zip(names, sizes, strict=True)), {}
    for name, argument in _PICKED_BY.items():
        if (indices := picks[argument]) is not None and (name in names or "listener" not in name):
            kept[name] = checked_indices(argument, indices, size_of.get(name, 1))
    if variable.is_complex and "complex" in names:
        raise ArgumentError("axes", "complex only for real numbers", ",".join(names))
    if variable.is_imaginary is not None:
        kept["complex"] = _order_of_parts(variable.is_imaginary.reshape(sizes), names)
    shape = [len(kept[n]) if n in kept else size for n, size in zip(names, sizes, strict=True)]
    if (gib := 16 * math.prod(shape) / 2**30) > psutil.virtual_memory().total / 2**31:
        raise ValueError(f"{gib:.0f} GiB are over half the memory; pick fewer users or antennas")

    array = variable.read([_flat_indices(parts, kept) for parts in axes]).reshape(shape)
    array = array.transpose(np.argsort([NAMES.index(name) for name in names], stable=True))
    if "complex" in names:
        array = array[..., 0] + 1j * array[..., 1]
    if "ant" not in names:
        array = array[..., None]
    if "listener" in names and "listener_ant" not in names:
        array = array[..., None, :, :]
    return array.reshape(-1, *array.shape[names.count("draw") :])


def _sized(axes: Axes, variable: Variable) -> Axes:
    """Return the names for each of the variable's axes, with all their sizes."""
    if (per_axis := fitted(axes, variable)) is None:
        raise ArgumentError("axes", "one name per axis (user/relay=4 for two on one)", len(axes))
    sized = []
    for parts, length in zip(per_axis, variable.shape, strict=True):
        stated = math.prod(size or 1 for _, size in parts)
        sized.append([(name, size or length // stated) for name, size in parts])
        if math.prod(size for _, size in sized[-1]) != length:
            raise ArgumentError("axes", f"sizes that fit an axis of length {length}", stated)
    # Names are easily meant for a cell array's own axes, so the sizes of its entries are stated.
    grid, last = variable.grid, tuple(size for _, size in reversed(sized[-1]) if size > 1)
    is_unstated = not any(size for _, size in per_axis[-1])
    if len(grid) > 1 and (is_unstated or (len(last) == len(grid) and last != grid)):
        expected = f"those of an entry, and then user/relay={grid[0]} or draw={math.prod(grid)}"
        raise ArgumentError("axes", expected, Described(f"others for {list(grid)} entries"))
    return sized


def _order_of_parts(is_imaginary: Array, names: Sequence[str]) -> list[int]:
    """Return where the real and the imaginary part are on the axis complex."""
    for place in (0, 1) if "complex" in names else ():
        if is_imaginary.take(place, names.index("complex")).all():
            return [1 - place, place]
    raise ArgumentError("axes", "complex where the headings name the parts", ",".join(names))


def _flat_indices(parts: list[tuple[str, int]], kept: dict[str, list[int]]) -> Array | None:
    """Return the indices to read along one axis of the file, or None for all of them."""
    if not any(name in kept for name, _ in parts):
        return None
    grid = np.ix_(*(kept.get(name, range(size)) for name, size in parts))
    return np.ravel(np.ravel_multi_index(grid, [size for _, size in parts]))
