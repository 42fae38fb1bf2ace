"""The relay that decodes."""

import math
from collections.abc import Callable

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..model import CSI, ChannelState, modulation_of, routing_of
from ..options import DEFAULT_BITS
from ..precoders.schemes.base import SchemeWithLink
from ..precoders.schemes.decode_forward import DecodeAndForward
from ..system import System
from . import ops
from .base import SystemBlock, TensorModel
from .coding import Code, code_of
from .ops import Tensor
from .transmitter import Mapper
from .xor_detector import XORDetector


class DFRelay(SystemBlock):
    """The relay of physical-layer network coding: it decides each pair's XOR, and broadcasts it.

    Each bit of the XOR is decided by its posterior over the users' joint symbols. Where those are
    more than 4,096, the other pairs count as Gaussian noise. Its errors go out with the rest.
    There are G XORs: one per pair, or per stream of a pair. One-way, each of the G = S streams is
    forwarded as it is. Of distributed relays, only the one with a beam listens and sends.

    Parameters
    ----------
    num_bits_per_symbol, modulation
        The constellation of both slots, as for :class:`UserTransmitter`.
    encoder, decoder, num_symbols
        The users' code, as for :class:`TwoWayRelayLink`. The relay decodes the XOR and encodes it
        again, so the code of two-way pairs must be linear and the same for all.
    return_error
        Whether to return ``relay_error`` too.
    selective
        With a direct path: forward only the streams that have no error, as behind an ideal CRC.

    Input
    -----
    y_r : [..., M, T], complex
    h, u : [..., M, U, N], [..., S, N], complex
        The uplink, and the users' beams.
    w : [..., M, G], complex
        The relay's beams, which carry its power. :meth:`beams` gives ``w`` and ``u``.
    no : real, broadcasts to [...]
    bits : [..., S, T * num_bits_per_symbol], real
        For a selective relay: the bits or codewords that were sent, which stand for that CRC.

    Output
    ------
    x_r : [..., M, T], complex
    w : [..., M, G], complex
        From a selective relay: the beams, with zeros for the streams on which it stays silent.
    relay_error : [..., G, num_bits_per_symbol], real
        For :class:`DFReceiver`: the probability that a bit in this place of a symbol is wrong, as
        the mean of the posteriors over the draw. It is zero with a code, since the users then
        decode the codeword that the relay has chosen.
    """

    def __init__(
        self,
        system: System,
        num_bits_per_symbol: int = DEFAULT_BITS,
        *,
        modulation: object = None,
        encoder: Callable[[Tensor], Tensor] | None = None,
        decoder: Callable[[Tensor], Tensor] | None = None,
        num_symbols: int = 64,
        return_error: bool = False,
        selective: bool = False,
        **kwargs: str | None,
    ) -> None:
        super().__init__(system, **kwargs)
        modulation, model = modulation_of(num_bits_per_symbol, modulation), self._model
        self.num_bits_per_symbol, self.encoder, self.decoder = modulation.bits, encoder, decoder
        self._detector, self._mapper = XORDetector(model, modulation), Mapper(model, modulation)
        self._returns_error = checks.flag("return_error", return_error)
        self._is_selective = checks.flag("selective", selective)
        is_one_way = routing_of(system).is_one_way
        DecodeAndForward(selective=selective).check(system)
        if selective and return_error:
            expected = "none beside selective, which sends no errors"
            raise ArgumentError("return_error", expected, True)
        self._code, self._offset = code_of(model, num_symbols, modulation.bits), 0.0
        if self._code is not None and not is_one_way:
            self._offset = self._real(ops.eagerly(self._code.common_offset))

    def beams(
        self, h: Tensor, no: Tensor, h_down: Tensor = None, h_direct: Tensor = None
    ) -> tuple[Tensor, Tensor]:
        """Return the relay's beams ``w`` with the best least SINR, and the users' beams ``u``."""
        h, no, *others = self._checked(h=h, no=no, h_down=h_down, h_direct=h_direct)
        scheme = DecodeAndForward(selective=self._is_selective)
        csi = CSI.perfect(ChannelState.of(h, *others))
        return tuple(settings_of(self._model, scheme, csi, no))

    def call(
        self, y_r: Tensor, h: Tensor, u: Tensor, w: Tensor, no: Tensor, bits: Tensor = None
    ) -> Tensor:
        if (bits is None) == self._is_selective:
            expected = "those that were sent if the relay is selective, and otherwise none"
            raise ArgumentError("bits", expected, None if bits is None else Described("some"))
        h, y_r, u, w, no, bits = self._checked(h=h, y_r=y_r, u=u, w=w, no=no, bits=bits)
        llr = self._detector(y_r, h, u, w, no)
        decided = self._real(llr > 0) if self._code is None else self._decoded(self._code, llr)
        if self._is_selective:
            w = ops.scaled(w, 1 - ops.largest(abs(decided - bits), -1)[..., None, :])
            return w @ self._mapper(decided), w
        x_r = w @ self._mapper(decided)
        if not self._returns_error:
            return x_r
        return x_r, self._detector.error_probability(llr) * float(self._code is None)

    def _decoded(self, code: Code, llr: Tensor) -> Tensor:
        """Return the nearest codeword, or XOR of two, in which a scrambler's offset cancels."""
        if llr.shape[-1] not in (None, code.num_sent):
            expected = f"the symbols of one codeword, {code.num_sent} bits"
            raise ArgumentError("y_r", expected, Described(f"{llr.shape[-1]} bits"))
        bits = self._real(code.decode(llr * (1 - 2 * self._offset)) > 0)
        return abs(code.encode(bits) - self._offset)


def settings_of(model: TensorModel, scheme: SchemeWithLink, csi: CSI, no: Tensor) -> list[Tensor]:
    """Return a scheme's settings for channels that are tensors, with their leading axes."""
    system, shapes = model.system, scheme.shapes_of_settings(model.system)

    def design(arrays: CSI, no: Array) -> list[Array]:
        leading = arrays.true.up.shape[:-3]
        if not math.prod(leading):
            return [np.zeros((*leading, *shape), complex) for shape in shapes]
        batch = arrays.mapped(ChannelState.as_batch)
        each_no = np.broadcast_to(no, leading).astype(float).ravel()
        settings = scheme(system, batch, each_no, np.ones(model.streams)).settings
        return [part.reshape(*leading, *part.shape[1:]).astype(complex) for part in settings]

    in_full = [(*csi.true.up.shape[:-3], *shape) for shape in shapes]
    return model.in_numpy(design, csi, [no], in_full)
