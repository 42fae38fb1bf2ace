"""The axes of tensors: checking them, and rearranging those of partners and of OFDM channels."""

import itertools
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from ..common import ArgumentError, checks
from ..model import routing_of
from ..model.channel_state import refuse_if_either_way
from ..system import System, check_system
from . import ops
from .ops import Tensor


def as_array(name: str, value: object) -> Tensor:
    """Return a tensor, or a NumPy array that either framework reads rightly. A list of tensors is
    stacked, so that gradients pass."""
    if ops.is_tensor(value):
        return value
    if not ops.has_values() and ops.TORCH and isinstance(value, np.ndarray):
        return value  # torch.compile has made a tensor of it
    first = value
    while isinstance(first, list | tuple) and first:
        first = first[0]
    if isinstance(value, list | tuple) and ops.is_tensor(first):
        return ops.stack([as_array(name, item) for item in value])
    array = np.asarray(value)
    usable = {"bfloat16": np.float32, "longdouble": float, "clongdouble": complex}
    dtype = np.dtype(usable.get(array.dtype.type.__name__, array.dtype.type))
    if dtype.kind not in "biufc":
        raise ArgumentError(name, "numbers", value)
    is_plain = array.flags.writeable and min(array.strides or [0]) >= 0
    return np.array(array, dtype, copy=None if is_plain else True, order="C")


def check_axes(
    name: str, tensor: Tensor, axes: Sequence[int | str], may_broadcast: bool = False
) -> Tensor:
    """Refuse a tensor whose last axes lack these sizes; a name stands for any size. Return it with
    those of the sizes that a graph has left open."""
    sizes, expected = list(tensor.shape), f"shape [..., {', '.join(str(axis) for axis in axes)}]"
    if len(sizes) < len(axes) and not may_broadcast:
        raise ArgumentError(name, expected, checks.shape_of(tensor))
    for place in range(-min(len(sizes), len(axes)), 0):
        if isinstance(axes[place], str) or (may_broadcast and sizes[place] in (None, 1)):
            continue
        if sizes[place] is not None and sizes[place] != axes[place]:
            raise ArgumentError(name, expected, checks.shape_of(tensor))
        sizes[place] = axes[place]
    return ops.with_shape(tensor, sizes)


def check_leading(leading: dict[str, list[int | None]]) -> None:
    """Refuse inputs whose leading axes, given by name, do not broadcast in one way."""
    for (earlier, first), (name, second) in itertools.combinations(leading.items(), 2):
        for a, b in zip(first[::-1], second[::-1], strict=False):
            if not (a is None or b is None or a == b or a == 1 or b == 1):
                raise ArgumentError(name, f"leading axes that fit {earlier}'s {first}", second)
    most = max(map(len, leading.values()))
    longest = next(axes for axes in leading.values() if len(axes) == most)
    for name, axes in leading.items():
        refuse_if_either_way(name, axes, longest)


def rows_of(tensor: Tensor, indices: list[int], axis: int = -2) -> Tensor:
    """Return these entries of an axis of a tensor or an array, which is counted from the end."""
    if isinstance(tensor, np.ndarray):
        return tensor.take(indices, axis)
    if indices == list(range(tensor.shape[axis] or 0)):
        return tensor
    rest = (slice(None),) * (-axis - 1)
    return ops.concat([tensor[(..., slice(k, k + 1), *rest)] for k in indices], axis)


def from_partner(tensor: Tensor, system: System | None = None) -> Tensor:
    """Swap each user's row with its partner's, which gives what each user should have received.

    Input and output are [..., S, num_bits], as tensors or as NumPy arrays. For anything but
    two-way pairs with one stream each, give the ``system``: the rows then go from the order in
    which its streams are sent to that in which they are decoded.
    """
    tensor = as_array("tensor", tensor)
    if system is not None:
        sources = routing_of(check_system(system)).sources.tolist()
        return rows_of(check_axes("tensor", tensor, [len(sources), "num_bits"]), sources)
    users = check_axes("tensor", tensor, ["U", "num_bits"]).shape[-2]
    if users % 2:
        expected = "shape [..., U, num_bits] with an even U, or the system beside it"
        raise ArgumentError("tensor", expected, checks.shape_of(tensor))
    return rows_of(tensor, [user ^ 1 for user in range(users)])


def from_ofdm_channel(system: System, h_freq: Tensor) -> Tensor:
    """Rearrange the output of Sionna's ``GenerateOFDMChannel``, or of the ray tracer's ``cfr``.

    The receivers are the relay, or the distributed relays, and the transmitters are the users.
    Models of a single link, such as TDL and CDL, have one transmitter: draw U times the batch
    size from them, and every U adjacent draws become the users of one network.

    Input
    -----
    h_freq : [..., num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]
        A tensor or an array; or its real and imaginary parts, as ``cfr`` gives them by default.

    Output
    ------
    h : [..., num_ofdm_symbols, fft_size, M, U, N]
        A tensor for a tensor, and otherwise a NumPy array.
    """
    m, users, n = check_system(system).channel_shape
    axes = "num_rx", "num_rx_ant", "num_tx", n, "num_ofdm_symbols", "fft_size"
    if isinstance(h_freq, tuple | list) and len(h_freq) == 2:
        h_freq = _joined(*(check_axes("h_freq", as_array("h_freq", x), axes) for x in h_freq))
    h_freq = check_axes("h_freq", as_array("h_freq", h_freq), axes)
    relays, antennas, senders = h_freq.shape[-6:-3]
    xp: ModuleType = np if isinstance(h_freq, np.ndarray) else ops
    *leading, _, _, _, _, symbols, carriers = xp.shape(h_freq)
    one_link_per_draw = senders == 1 and bool(leading) and not (h_freq.shape[-7] or 0) % users
    if relays * antennas != m or not (one_link_per_draw or senders == users):
        expected = f"{m} receive antennas in all, and {users} transmitters or draws per network"
        raise ArgumentError("h_freq", expected, checks.shape_of(h_freq))
    if one_link_per_draw:
        leading[-1] = leading[-1] // users
    order = "bumnsf" if one_link_per_draw else "bmunsf"
    sizes = {"b": -1, "m": m, "u": users, "n": n, "s": symbols, "f": carriers}
    h = xp.einsum(f"{order}->bsfmun", xp.reshape(h_freq, [sizes[axis] for axis in order]))
    return xp.reshape(h, [*leading, symbols, carriers, m, users, n])


def _joined(first: Tensor, second: Tensor) -> Tensor:
    """Return two real arrays as the parts of one, and two complex ones as two draws."""
    if list(first.shape) != list(second.shape):
        raise ArgumentError("h_freq", "two parts of one shape", [first.shape, second.shape])
    if "complex" in str(first.dtype):
        return [first, second]
    return ops.join_parts(first, second) if ops.is_tensor(first) else first + 1j * second
