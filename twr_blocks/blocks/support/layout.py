"""Rearranging tensors: from Sionna's OFDM channels to ``h``, and between partners."""

from typing import Any

import numpy as np

from ... import routes
from ...common import checks
from ...common.checks import ArgumentError
from ...model.routing import routing_of
from ...system import System, check_system
from .. import ops
from ..ops import Tensor
from .inputs import as_array, check_axes, known_size


def from_partner(tensor: Tensor, system: System | None = None) -> Tensor:
    """Swap each user's row with its partner's, which gives what each user should have received.

    Input and output are [..., S, num_bits], as tensors or as NumPy arrays. For anything but
    two-way pairs with one stream each, give the ``system``: the rows then go from the order in
    which its streams are sent to that in which they are decoded.
    """
    tensor = as_array("tensor", tensor)
    if system is None:
        check_axes("tensor", tensor, "U", "num_bits")
        users = known_size("tensor", tensor.shape, -2, "number of users")
        if users % 2:
            expected = "shape [..., U, num_bits] with an even U, or the system beside it"
            raise ArgumentError("tensor", expected, checks.shape_of(tensor))
        return rows_of(tensor, [source for _, source in routes.all_streams(None, users, 1)])
    routing = routing_of(check_system(system))
    check_axes("tensor", tensor, routing.size, "num_bits")
    return rows_of(tensor, routing.sources.tolist())


def rows_of(tensor: Tensor, users: list[int]) -> Tensor:
    """Return these users' rows of a tensor or an array [..., U, num_bits]."""
    if isinstance(tensor, np.ndarray):
        return tensor[..., users, :]
    return ops.concat([tensor[..., user : user + 1, :] for user in users], -2)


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
    h_freq = _joined(h_freq)
    check_axes(
        "h_freq", h_freq, "num_rx", "num_rx_ant", "num_tx", n, "num_ofdm_symbols", "fft_size"
    )
    relays, antennas, senders = (
        known_size("h_freq", h_freq.shape, axis, "number of antennas, receivers and transmitters")
        for axis in (-6, -5, -4)
    )
    xp: Any = np if isinstance(h_freq, np.ndarray) else ops
    *leading, _, _, _, _, symbols, carriers = xp.shape(h_freq)
    one_link_per_draw = senders == 1 and bool(leading) and not (h_freq.shape[-7] or 0) % users
    if relays * antennas != m or not (one_link_per_draw or senders == users):
        expected = (
            f"{m} receive antennas in all, and {users} transmitters or {users} draws per network"
        )
        raise ArgumentError("h_freq", expected, checks.shape_of(h_freq))
    if one_link_per_draw:
        leading[-1] = leading[-1] // users
    order = "bumnsf" if one_link_per_draw else "bmunsf"
    sizes = {"b": -1, "m": m, "u": users, "n": n, "s": symbols, "f": carriers}
    h = xp.einsum(f"{order}->bsfmun", xp.reshape(h_freq, [sizes[axis] for axis in order]))
    return xp.reshape(h, [*leading, symbols, carriers, m, users, n])


def _joined(h_freq: Any) -> Any:
    """Return ``h_freq`` as one array, also if it is a pair of real and imaginary parts."""
    if isinstance(h_freq, tuple | list) and len(h_freq) == 2:
        real, imag = (as_array("h_freq", part) for part in h_freq)
        if list(real.shape) != list(imag.shape):
            got = checks.Described(f"the shapes {list(real.shape)} and {list(imag.shape)}")
            raise ArgumentError("h_freq", "a frequency response, or its two parts", got)
        if isinstance(real, np.ndarray) and not np.iscomplexobj(real):
            return real + 1j * imag
        if ops.is_tensor(real) and not ops.is_complex(real):
            return ops.join_parts(real, imag)
    return as_array("h_freq", h_freq)
