"""The users' receivers behind a decode-and-forward relay."""

from typing import Any

from ..common import checks
from ..model.modulation import modulation_of
from ..model.reception import receive_multicast
from ..model.routing import routing_of
from ..options import USUAL_BITS
from ..schemes.decode_forward import DecodeAndForward
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock
from .support.demapping import demapped, demapper_for
from .support.inputs import check_axes, check_leading


class DFReceiver(SystemBlock):
    """The receivers of a :class:`DFRelay`: each user combines its antennas by MMSE, demaps its
    pair's XOR, and undoes that with its own bits.

    The LLRs take the other pairs' beams as Gaussian noise, and know nothing of the relay's errors.

    Parameters
    ----------
    num_bits_per_symbol, modulation, demapping_method
        As for :class:`UserReceiver`.

    Input
    -----
    y : [..., U, N, T], complex
    bits : [..., S, T * num_bits_per_symbol], real
        The bits that the users have sent; with a code, their codewords.
    h, w : [..., M, U, N], [..., M, G], complex
        The downlink, and the relay's beams.
    no : real, broadcasts to [...]

    Output
    ------
    llr : [..., S, T * num_bits_per_symbol], real
        Row i is what user i makes of its partner's bits, as from :class:`UserReceiver`.
    """

    def __init__(
        self,
        system: System,
        num_bits_per_symbol: int = USUAL_BITS,
        demapping_method: str = "app",
        *,
        modulation: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(system, **kwargs)
        DecodeAndForward().check(system)
        modulation = modulation_of(num_bits_per_symbol, modulation)
        self.num_bits_per_symbol, self._beams = modulation.bits, len(routing_of(system).exchanges)
        self._demapper = demapper_for(self, modulation, demapping_method)

    def call(self, y: Any, bits: Any, h: Any, w: Any, no: Any) -> Tensor:
        y, bits = self._input("y", y, self._users, self._n, "T"), self._real(bits)
        h, w, model = self._channel(h), self._input("w", w, self._m, self._beams), self._model
        check_axes(
            "bits", bits, model.streams, (y.shape[-1] or 0) * self.num_bits_per_symbol or "n"
        )
        if ops.has_values() and ops.to_numpy((bits != 0) & (bits != 1)).any():
            raise checks.refuse("bits", "0 or 1", checks.Described("other values"))
        others = ("y", y, 3), ("h", h, 3), ("w", w, 2)
        check_leading(*others, ("bits", bits, 2))
        sigma = self._complex(model.noise_amplitude(h, self._variance("no", no, *others)))
        taps, variance = model.unbiased(receive_multicast(model, h / sigma[..., None], w), sigma)
        estimates = ops.total(taps[..., None] * model.of_receivers(y, axis=-3), -2)
        of_xor = demapped(self._demapper, self.num_bits_per_symbol, estimates, variance)
        return of_xor * (1 - 2 * bits)
