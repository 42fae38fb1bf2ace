"""From the layout of Sionna's OFDM channels to ``h``."""

import numpy as np

from .. import checks
from ..system import System, check_system
from . import ops
from .base import check_axes
from .ops import Tensor


def from_ofdm_channel(system: System, h_freq: Tensor) -> Tensor:
    """Rearrange the output of Sionna's ``GenerateOFDMChannel``, or of the ray tracer's ``cfr``.

    The receivers are the relay, or the distributed relays, and the transmitters are the users.
    Models of a single link, such as TDL and CDL, have one transmitter: draw U times the batch
    size from them, and every U adjacent draws become the users of one network.

    Input
    -----
    h_freq : [..., num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]
        A tensor or a NumPy array.

    Output
    ------
    h : [..., num_ofdm_symbols, fft_size, M, U, N]
    """
    m, users, n = check_system(system).channel_shape
    check_axes(
        "h_freq", h_freq, "num_rx", "num_rx_ant", "num_tx", n, "num_ofdm_symbols", "fft_size"
    )
    xp = np if isinstance(h_freq, np.ndarray) else ops
    *leading, relays, antennas, senders, _, symbols, carriers = xp.shape(h_freq)
    if senders == 1 and leading and not (isinstance(leading[-1], int) and leading[-1] % users):
        leading[-1], order = leading[-1] // users, "bumnsf"
    else:
        order = "bmunsf"
    if relays * antennas != m or (order == "bmunsf" and senders != users):
        expected = (
            f"{m} receive antennas in all, and {users} transmitters or {users} draws per network"
        )
        raise checks.refuse("h_freq", expected, checks.shape_of(h_freq))
    sizes = {"b": -1, "m": m, "u": users, "n": n, "s": symbols, "f": carriers}
    h = xp.einsum(f"{order}->bsfmun", xp.reshape(h_freq, [sizes[axis] for axis in order]))
    return xp.reshape(h, [*leading, symbols, carriers, m, users, n])
