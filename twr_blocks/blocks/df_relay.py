"""The decode-and-forward relay."""

from typing import Any

from sionna.phy.mapping import Constellation, Mapper

from ..common import checks
from ..common.checks import ArgumentError
from ..model.modulation import modulation_of
from ..model.routing import routing_of
from ..options import LINK_OPTIONS, USUAL_BITS
from ..schemes.decode_forward import DecodeAndForward
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock
from .support.coding import Code
from .support.scheme_settings import settings_of
from .support.xor_detection import XORDetector


class DFRelay(SystemBlock):
    """The relay of physical-layer network coding: it decides each pair's XOR, and broadcasts it.

    Each bit of the XOR is decided by its posterior over the users' joint symbols. Where those are
    more than 4,096, the other pairs count as Gaussian noise. Its errors go out with the rest.
    There are G XORs: one per pair, or per stream of a pair.

    Parameters
    ----------
    num_bits_per_symbol, modulation
        The constellation of both slots, as for :class:`UserTransmitter`.
    encoder, decoder, num_symbols
        The users' code, as for :class:`TwoWayRelayLink`. The relay decodes the XOR and encodes it
        again, so the code must be linear and the same for all.
    return_error
        Whether to return ``relay_error`` too.

    Input
    -----
    y_r : [..., M, T], complex
    h, u : [..., M, U, N], [..., S, N], complex
        The uplink, and the users' beams.
    w : [..., M, G], complex
        The relay's beams, which carry its power. :meth:`beams` gives ``w`` and ``u``.
    no : real, broadcasts to [...]

    Output
    ------
    x_r : [..., M, T], complex
    relay_error : [..., G, num_bits_per_symbol], real
        For :class:`DFReceiver`: the probability that a bit in this place of a symbol is wrong, as
        the mean of the posteriors over the draw. It is zero with a code, since the users then
        decode the codeword that the relay has chosen.
    """

    def __init__(
        self,
        system: System,
        num_bits_per_symbol: int = USUAL_BITS,
        *,
        modulation: Any = None,
        encoder: Any = None,
        decoder: Any = None,
        num_symbols: int = 64,
        return_error: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(system, **kwargs)
        modulation, like = modulation_of(num_bits_per_symbol, modulation), ops.settings(self)
        DecodeAndForward(modulation=modulation).check_link(system)
        if (encoder is None) != (decoder is None):
            raise ArgumentError("encoder and decoder", "both or neither", checks.Described("one"))
        self.num_bits_per_symbol, self._routing = modulation.bits, routing_of(system)
        self._mapper = Mapper(constellation=Constellation(**modulation.in_sionna, **like), **like)
        self._detect = XORDetector(self, self._routing, modulation)
        self._returns_error = checks.flag("return_error", return_error)
        self.encoder, self.decoder = encoder, decoder
        self._code: Code | None = None
        if encoder is not None:
            self._take_code(LINK_OPTIONS["num_symbols"].checked(num_symbols))

    def _take_code(self, num_symbols: int) -> None:
        code = Code(self, num_symbols, self.num_bits_per_symbol)
        if (offset := ops.eagerly(code.common_offset)) is None:
            expected = (
                "a linear code that all users share, with the same scrambling, since the relay of "
                "df decodes their XOR; a DFRelay without a code forwards its decisions of any other"
            )
            raise ArgumentError("encoder", expected, checks.Described("another code"))
        self._code, self._offset = code, self._real(offset)

    def beams(self, h: Any, no: Any, h_down: Any = None) -> tuple[Tensor, Tensor]:
        """Return the multicast beams ``w`` with the best least SINR, and the users' beams ``u``."""
        h = self._channel(h)
        no = self._variance("no", no, ("h", h, 3))[..., 0, 0]
        hops = [h] if h_down is None else [h, self._downlink(h_down, ("h", h, 3))]
        return tuple(settings_of(self, DecodeAndForward(), hops, no))

    def call(self, y_r: Any, h: Any, u: Any, w: Any, no: Any) -> Tensor | tuple[Tensor, Tensor]:
        y_r, h, u = self._input("y_r", y_r, self._m, "T"), self._channel(h), self._beams_of(u)
        w = self._input("w", w, self._m, len(self._routing.exchanges))
        others = ("y_r", y_r, 2), ("h", h, 3), ("u", u, 2), ("w", w, 2)
        llr = self._detect(y_r, h, u, self._variance("no", no, *others))
        x_r = w @ self._mapper(self._real(llr > 0) if self._code is None else self._decoded(llr))
        if not self._returns_error:
            return x_r
        return x_r, self._detect.error_probability(llr) * float(self._code is None)

    def _decoded(self, llr: Tensor) -> Tensor:
        """Return the nearest XOR of two codewords. In that, a scrambler's offset has cancelled."""
        assert self._code is not None
        if llr.shape[-1] not in (None, self._code.num_sent):
            expected = f"the symbols of one codeword, {self._code.num_sent} bits"
            raise ArgumentError("y_r", expected, checks.Described(f"{llr.shape[-1]} bits"))
        bits = self._real(self._code.decode(llr * (1 - 2 * self._offset)) > 0)
        return abs(self._code.encode(bits) - self._offset)
