"""Checking what a user's model returns."""

from typing import Any

import numpy as np

from ...blocks import ops
from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError


def sent_and_decided(output: Any, batch_size: int) -> tuple[Array, Array]:
    """Return ``b`` and ``b_hat`` as Booleans. LLRs are decided by their signs, as in Sionna."""
    if not isinstance(output, tuple | list) or len(output) < 2:
        what = checks.shape_of(output) if hasattr(output, "shape") else output
        raise _refuse("the pair (b, b_hat)", what)
    b, b_hat = _as_numbers("b", output[0]), _as_numbers("b_hat", output[1])
    if b.shape != b_hat.shape:
        got = checks.Described(f"{list(b.shape)} and {list(b_hat.shape)}")
        raise _refuse("b and b_hat of one shape", got)
    if b.ndim < 2 or len(b) != batch_size or not b.size:
        expected = f"b of the shape [batch_size, ..., bits of a block] = [{batch_size}, ..., k]"
        hint = "if its batch size is fixed, give that as batch_size"
        raise _refuse(expected, checks.Described(f"shape {list(b.shape)}; {hint}"))

    sent, decided = b > 0, b_hat > 0
    if (b != sent).any():
        raise _refuse("bits, 0 or 1, as b", b[b != sent][0])
    if (b_hat != decided).any():
        if np.isnan(b_hat).any():
            raise _refuse("bits or LLRs as b_hat", checks.Described("NaN"))
        if b_hat.min() >= 0 and b_hat.max() <= 1:
            got = checks.Described("values between 0 and 1; if they are probabilities, round them")
            raise _refuse("bits or LLRs as b_hat", got)
    return sent, decided


def _as_numbers(name: str, value: Any) -> Array:
    try:
        array = ops.to_numpy(value) if ops.is_tensor(value) else np.asarray(value)
    except (TypeError, ValueError):
        raise _refuse(f"an array as {name}", value) from None
    if array.dtype.name == "bfloat16":
        array = array.astype(np.float32)
    if array.dtype.kind not in "biuf":
        got = checks.Described(f"dtype {array.dtype}") if array.ndim else value
        raise _refuse(f"real numbers as {name}", got)
    return array


def _refuse(expected: str, got: Any) -> ValueError:
    return ArgumentError("link", f"a model that returns {expected}", got)
