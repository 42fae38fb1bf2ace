"""The users' transmitters."""

from typing import Any

import numpy as np
from sionna.phy.mapping import Constellation

from ..common import checks
from ..common.checks import ArgumentError
from ..model.modulation import modulation_of
from ..options import USUAL_BITS
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock
from .support.inputs import check_axes, check_leading


class UserTransmitter(SystemBlock):
    """The transmitters: each user maps bits to unit-energy symbols, and sends ``x_i = u_i s_i``.

    The S streams go by rising source; for two-way pairs, row i is user i. A user with several
    streams sends their sum.

    Parameters
    ----------
    num_bits_per_symbol
        1 for BPSK, 2 for QPSK, 4 for 16-QAM, and so on.
    modulation
        Any constellation in place of that: a name such as ``"8psk"``, its points in the order of
        their labels, or Sionna's ``Constellation``. Points are scaled to unit mean energy.

    Input
    -----
    bits : [..., S, T * num_bits_per_symbol], 0 or 1
    u : [..., S, N], complex
        The beams, which carry the users' powers.

    Output
    ------
    x : [..., U, N, T], complex
    s : [..., S, T], complex
        The symbols, which each receiver needs to cancel its own signal.
    """

    def __init__(
        self,
        system: System,
        num_bits_per_symbol: int = USUAL_BITS,
        *,
        modulation: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(system, **kwargs)
        modulation = modulation_of(num_bits_per_symbol, modulation)
        self.num_bits_per_symbol = modulation.bits
        self._constellation = Constellation(**modulation.in_sionna, **ops.settings(self))
        self._place_values = self._real(2.0 ** np.arange(self.num_bits_per_symbol)[::-1, None])

    def call(self, bits: Any, u: Any) -> tuple[Tensor, Tensor]:
        bits, u = self._real(bits), self._beams_of(u)
        check_axes("bits", bits, self._model.streams, "num_bits")
        check_leading(("bits", bits, 2), ("u", u, 2))
        if (bits.shape[-1] or 0) % self.num_bits_per_symbol:
            expected = f"a multiple of {self.num_bits_per_symbol} bits per user"
            raise ArgumentError("bits", expected, checks.shape_of(bits))
        if ops.has_values() and ops.to_numpy((bits != 0) & (bits != 1)).any():
            raise ArgumentError("bits", "0 or 1", checks.Described("other values"))
        *leading, _, length = ops.shape(bits)
        width = self.num_bits_per_symbol
        # A symbol's bits are its index, in binary. Sionna's Mapper takes five times as long.
        indices = ops.integers(ops.reshape(bits, [-1, width]) @ self._place_values)
        s = ops.gather(self._constellation(), indices)
        s = ops.reshape(s, [*leading, self._model.streams, length // width])
        if self._model.is_one_each:  # the same product, without its zeros
            return u[..., None] * s[..., None, :], s
        return self._model.by_antenna(self._model.sent_by_users(u) @ s), s
