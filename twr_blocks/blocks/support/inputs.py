"""Turning what people pass into arrays that Sionna takes, and checking their shapes."""

from typing import Any

import numpy as np

from ...common import checks
from ...common.checks import ArgumentError
from ...model.channel_state import refuse_if_either_way
from .. import ops
from ..ops import Tensor


def as_array(name: str, value: Any) -> Any:
    """Return a tensor, or a NumPy array that either framework reads rightly. A list of tensors is
    stacked, so that gradients pass."""
    if ops.is_tensor(value):
        return value
    if isinstance(value, list | tuple) and _holds_tensors(value):
        return ops.stack([as_array(name, item) for item in value])
    if not ops.has_values() and ops.TORCH and isinstance(value, np.ndarray):
        return value  # torch.compile has made a tensor of it
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise ArgumentError(name, "a regular array of numbers", value) from None
    if array.dtype.name == "bfloat16":
        array = array.astype(np.float32)
    if array.dtype.kind not in "biufc":
        raise ArgumentError(name, "numbers", value)
    too_long = {"f": 8, "c": 16}.get(array.dtype.kind, 8) < array.dtype.itemsize
    dtype = {"f": float, "c": complex}[array.dtype.kind] if too_long else array.dtype.type
    is_plain = array.flags.c_contiguous and array.flags.writeable and min(array.strides or [0]) >= 0
    return np.array(array, dtype, copy=None if is_plain else True, order="C")


def _holds_tensors(values: list[Any] | tuple[Any, ...]) -> bool:
    first = values[0] if values else None
    return _holds_tensors(first) if isinstance(first, list | tuple) else ops.is_tensor(first)


def check_axes(name: str, tensor: Tensor, *axes: int | str) -> None:
    """Refuse a tensor whose last axes lack these sizes; a name stands for any size."""
    expected = "shape [..., " + ", ".join(str(axis) for axis in axes) + "]"
    if ops.rank(tensor) is None:
        got = checks.Described("an unknown number of axes; give them in the input_signature")
        raise ArgumentError(name, expected, got)
    sizes = list(tensor.shape)
    fits = len(sizes) >= len(axes)
    for size, wanted in zip(sizes[::-1], axes[::-1], strict=False):
        fits = fits and (size is None or isinstance(wanted, str) or size == wanted)
    if not fits:
        raise ArgumentError(name, expected, checks.shape_of(tensor))


def known_size(name: str, sizes: Any, axis: int, meaning: str) -> int:
    """Return the size of an axis, and refuse one that a graph leaves open."""
    if sizes[axis] is None:
        expected = f"a known {meaning} (give it in the input_signature)"
        raise ArgumentError(name, expected, checks.Described(f"shape {list(sizes)}"))
    return sizes[axis]


def check_leading(*inputs: tuple[str, Tensor, int]) -> None:
    """Refuse inputs (name, tensor, number of own last axes) whose leading axes do not broadcast."""
    leading = [list(tensor.shape)[: len(tensor.shape) - own] for _, tensor, own in inputs]
    for later, (name, tensor, _) in enumerate(inputs):
        for earlier in range(later):
            if not _broadcast(leading[earlier], leading[later]):
                expected = f"leading axes that fit {inputs[earlier][0]}'s {leading[earlier]}"
                raise ArgumentError(name, expected, checks.shape_of(tensor))
    most = max(map(len, leading))
    longest = next(axes for axes in leading if len(axes) == most)
    for (name, _, _), its_axes in zip(inputs, leading, strict=True):
        refuse_if_either_way(name, its_axes, longest)


def _broadcast(first: list[int | None], second: list[int | None]) -> bool:
    pairs = zip(first[::-1], second[::-1], strict=False)
    return all(a is None or b is None or a == b or a == 1 or b == 1 for a, b in pairs)
