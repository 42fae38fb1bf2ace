"""The users' transmitters."""

import numpy as np
from sionna.phy.mapping import Constellation

from ..common import ArgumentError, checks
from ..model import Modulation, modulation_of
from ..options import DEFAULT_BITS
from ..system import System
from . import ops
from .base import SystemBlock, TensorModel
from .ops import Tensor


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
        num_bits_per_symbol: int = DEFAULT_BITS,
        *,
        modulation: object = None,
        **kwargs: str | None,
    ) -> None:
        super().__init__(system, **kwargs)
        self._mapper = Mapper(self._model, modulation_of(num_bits_per_symbol, modulation))
        self.num_bits_per_symbol = self._mapper.width

    def call(self, bits: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
        bits, u = self._checked(bits=bits, u=u)
        if (bits.shape[-1] or 0) % self.num_bits_per_symbol:
            expected = f"a multiple of {self.num_bits_per_symbol} bits per user"
            raise ArgumentError("bits", expected, checks.shape_of(bits))
        s, model = self._mapper(bits), self._model
        if model.is_one_each:  # the same product, without its zeros
            return u[..., None] * s[..., None, :], s
        return model.by_antenna(model.sent_by_users(u) @ s), s


class Mapper:
    """From bits [..., T * width] to symbols [..., T], in a fifth of the time of Sionna's."""

    def __init__(self, model: TensorModel, modulation: Modulation) -> None:
        self.points = Constellation(**modulation.in_sionna, **ops.settings(model.block))()
        self.width = modulation.bits
        self._place_values = model.as_real(2.0 ** np.arange(self.width)[::-1, None])

    def __call__(self, bits: Tensor) -> Tensor:
        *leading, length = ops.shape(bits)
        labels = ops.integers(ops.reshape(bits, [-1, self.width]) @ self._place_values)
        return ops.reshape(ops.gather(self.points, labels), [*leading, length // self.width])
