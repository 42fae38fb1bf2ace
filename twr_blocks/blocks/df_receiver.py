"""The users' receivers behind a decode-and-forward relay."""

from typing import Any

import numpy as np

from ..common import checks
from ..common.checks import ArgumentError
from ..model.modulation import modulation_of
from ..model.reception import receive_multicast
from ..model.routing import equal_powers, routing_of
from ..options import USUAL_BITS
from ..schemes.decode_forward import DecodeAndForward
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock
from .support.demapping import demapped, demapper_for
from .support.inputs import check_axes, check_leading
from .support.scheme_settings import settings_of
from .support.xor_detection import XORDetector

#: The range of the relay's error probability in which its LLR is finite and positive.
_LEAST_ERROR, _MOST_ERROR = 1e-30, 0.499


class DFReceiver(SystemBlock):
    """The receivers of a :class:`DFRelay`: each user combines its antennas by MMSE, demaps its
    pair's XOR, and undoes that with its own bits.

    The LLRs take the other pairs' beams as Gaussian noise, and allow for the relay's errors.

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
    relay_error : optional, real, broadcasts to [..., G, num_bits_per_symbol]
        The probability that the relay sends a wrong bit, as from ``DFRelay(return_error=True)``.
        By default it is estimated for an uncoded relay whose uplink is ``h``, and users with the
        beams of :meth:`DFRelay.beams`. That takes as long as the relay's own detection.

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
        modulation, routing = modulation_of(num_bits_per_symbol, modulation), routing_of(system)
        DecodeAndForward(modulation=modulation).check_link(system)
        self.num_bits_per_symbol, self._beams = modulation.bits, len(routing.exchanges)
        self._exchanges = routing.of_exchanges.argmax(1).tolist()
        self._amplitudes = self._complex(np.sqrt(equal_powers(system))[:, None])
        self._at_relay = XORDetector(self, routing, modulation)
        self._demapper = demapper_for(self, modulation, demapping_method)

    def call(self, y: Any, bits: Any, h: Any, w: Any, no: Any, relay_error: Any = None) -> Tensor:
        y, bits = self._input("y", y, self._users, self._n, "T"), self._real(bits)
        h, w, model = self._channel(h), self._input("w", w, self._m, self._beams), self._model
        check_axes(
            "bits", bits, model.streams, (y.shape[-1] or 0) * self.num_bits_per_symbol or "n"
        )
        if ops.has_values() and ops.to_numpy((bits != 0) & (bits != 1)).any():
            raise ArgumentError("bits", "0 or 1", checks.Described("other values"))
        others = ("y", y, 3), ("h", h, 3), ("w", w, 2)
        check_leading(*others, ("bits", bits, 2))
        no = self._variance("no", no, *others)
        sigma = self._complex(model.noise_amplitude(h, no))
        taps, variance = model.unbiased(receive_multicast(model, h / sigma[..., None], w), sigma)
        estimates = ops.total(taps[..., None] * model.of_receivers(y, axis=-3), -2)
        of_xor = demapped(self._demapper, self.num_bits_per_symbol, estimates, variance)
        error = self._expected_error(h, no) if relay_error is None else self._checked(relay_error)
        check_leading(*others, ("relay_error", error, 2))
        return self._behind_relay(of_xor, model.rows(error, self._exchanges)) * (1 - 2 * bits)

    def _expected_error(self, h: Tensor, no: Tensor) -> Tensor:
        u = self._amplitudes
        if self._n > 1:
            _, u = settings_of(self, DecodeAndForward(), [h], no[..., 0, 0])
        return self._at_relay.expected_error(h, u, no)

    def _checked(self, relay_error: Any) -> Tensor:
        error, shape = self._real(relay_error), (self._beams, self.num_bits_per_symbol)
        if any(n not in (1, size) for n, size in zip(error.shape[::-1], shape[::-1], strict=False)):
            expected = f"a shape that broadcasts to [..., {shape[0]}, {shape[1]}]"
            raise ArgumentError("relay_error", expected, checks.shape_of(error))
        if ops.has_values() and not ops.to_numpy((error >= 0) & (error <= 0.5001)).all():
            raise ArgumentError("relay_error", "numbers from 0 to 0.5", checks.Described("others"))
        return error + self._real(np.zeros(shape))

    def _behind_relay(self, llr: Tensor, error: Tensor) -> Tensor:
        """Return the LLRs [..., S, T * width] of the bits that the relay should have sent: the
        box-plus of the broadcast's LLRs and those of the relay being right. It keeps each sign."""
        *leading, length = ops.shape(llr)
        width, error = self.num_bits_per_symbol, ops.clip(error, _LEAST_ERROR, _MOST_ERROR)
        llr = ops.reshape(llr, [*leading, length // width, width])
        heard, right = abs(llr), (ops.log(1 - error) - ops.log(error))[..., None, :]
        weaker = -ops.maximum(-heard, -right)
        loss = ops.log((1 + ops.exp(-abs(heard - right))) / (1 + ops.exp(-heard - right)))
        both = ops.sign(llr) * ops.maximum(weaker - loss, 1e-3 * weaker)  # against rounding
        return ops.reshape(both, [*ops.shape(both)[:-2], length])
