"""The users' receiver behind a relay that decodes."""

import numpy as np

from ..common import ArgumentError, Described
from ..model import (
    CSI,
    ChannelState,
    FirstSlot,
    Reception,
    check_has_direct,
    equal_powers,
    modulation_of,
    routing_of,
)
from ..model.reception import receive_multicast
from ..options import DEFAULT_BITS
from ..precoders.schemes.decode_forward import DecodeAndForward
from ..system import System
from . import ops
from .base import SystemBlock
from .df_relay import settings_of
from .layout import check_axes
from .ops import Tensor
from .receiver import Demapper, combined
from .xor_detector import XORDetector

#: The range of the relay's error probability in which its LLR is finite and positive.
_LEAST_ERROR, _MOST_ERROR = 1e-30, 0.499


class DFReceiver(SystemBlock):
    """The receivers of a :class:`DFRelay`: each user combines its antennas by MMSE, demaps its
    pair's XOR, and undoes that with its own bits.

    One-way, there is no XOR to undo, and a user combines any direct path with the relay's signal.
    The LLRs take the other pairs' beams as Gaussian noise, and allow for the relay's errors.

    Parameters
    ----------
    num_bits_per_symbol, modulation, demapping_method
        As for :class:`UserReceiver`.

    Input
    -----
    y : [..., U, N, T], complex
    bits : [..., S, T * num_bits_per_symbol], real
        The bits that the users have sent; with a code, their codewords. One-way, it is None.
    h, w : [..., M, U, N], [..., M, G], complex
        The downlink, and the relay's beams.
    no : real, broadcasts to [...]
    relay_error : optional, real, broadcasts to [..., G, num_bits_per_symbol]
        The probability that the relay sends a wrong bit, as from ``DFRelay(return_error=True)``.
        By default it is estimated for an uncoded relay whose uplink is ``h``, and users with the
        beams of :meth:`DFRelay.beams`. That takes as long as the relay's own detection. With a
        direct path the default is zero, which is maximum-ratio combining.
    y_direct, h_direct, u : [..., U, N, T], [..., U, N, U, N], [..., S, N], complex
        With a direct path: the output of :class:`DirectPath`, its channels, and the users' beams.

    Output
    ------
    llr : [..., S, T * num_bits_per_symbol], real
        Row i is what user i makes of its partner's bits, as from :class:`UserReceiver`.
    """

    def __init__(
        self,
        system: System,
        num_bits_per_symbol: int = DEFAULT_BITS,
        demapping_method: str = "app",
        *,
        modulation: object = None,
        **kwargs: str | None,
    ) -> None:
        super().__init__(system, **kwargs)
        modulation = modulation_of(num_bits_per_symbol, modulation)
        self.num_bits_per_symbol = self._sizes["num_bits_per_symbol"] = modulation.bits
        self._at_relay = XORDetector(self._model, modulation)
        self._demapper = Demapper(self._model, modulation, demapping_method)
        self._exchanges = routing_of(system).group_mask.argmax(1).tolist()
        self._beams = self._complex(np.sqrt(equal_powers(system))[:, None])
        self._no_error = self._real(np.zeros((self._sizes["G"], modulation.bits)))

    def call(
        self,
        y: Tensor,
        bits: Tensor,
        h: Tensor,
        w: Tensor,
        no: Tensor,
        relay_error: Tensor = None,
        y_direct: Tensor = None,
        h_direct: Tensor = None,
        u: Tensor = None,
    ) -> Tensor:
        if (bits is None) != routing_of(self.system).is_one_way:
            expected = "the users' own for two-way pairs, and None for one-way ones"
            raise ArgumentError("bits", expected, None if bits is None else Described("some"))
        check_has_direct(self.system, "u", u)
        h, y, bits, w, no, error, y_direct, h_direct, u = self._checked(
            h=h,
            y=y,
            bits=bits,
            w=w,
            no=no,
            relay_error=relay_error,
            y_direct=y_direct,
            h_direct=h_direct,
            u=u,
        )
        model, n = self._model, self._model.n
        if bits is not None and y.shape[-1] is not None:
            check_axes("bits", bits, [model.streams, y.shape[-1] * self.num_bits_per_symbol])
        if error is not None and ops.has_values() and ops.to_numpy(error > 0.5001).any():
            raise ArgumentError("relay_error", "numbers from 0 to 0.5", Described("others"))
        hops, sigma = model.scaled_hops(ChannelState.of(h, None, h_direct), no)
        y = model.by_receiver(y, axis=-3)

        def llrs(reception: Reception, *slots: Tensor) -> Tensor:
            taps, variance = model.unbiased(reception)
            of_slots = (taps[..., k * n : (k + 1) * n] / sigma for k in range(len(slots)))
            return self._demapper(sum(map(combined, of_slots, slots)), variance)

        both = receive_multicast(model, hops, w, u)
        if (first := FirstSlot.of(model, hops, u)) is None:
            error = self._error(h, w, no) if error is None else error
            llr = self._behind_relay(llrs(both, y), error)
            return llr if bits is None else llr * (1 - 2 * bits)
        y_direct = model.by_receiver(y_direct, axis=-3)
        if error is None:
            return llrs(both, y_direct, y)
        alone = llrs(first.alone, y_direct)
        return alone + self._behind_relay(llrs(both, y_direct, y) - alone, error)

    def _error(self, h: Tensor, w: Tensor, no: Tensor) -> Tensor:
        u, csi = self._beams, CSI.perfect(ChannelState.of(h))
        if self._model.n > 1:
            _, u = settings_of(self._model, DecodeAndForward(), csi, no)
        return self._at_relay.expected_error(h, u, w, no)

    def _behind_relay(self, llr: Tensor, error: Tensor) -> Tensor:
        """Return the LLRs [..., S, T * width] of the bits that the relay should have sent: the
        box-plus of the broadcast's LLRs and those of the relay being right. It keeps each sign."""
        *leading, length = ops.shape(llr)
        error = self._model.rows(error + self._no_error, self._exchanges)
        width, error = self.num_bits_per_symbol, ops.clip(error, _LEAST_ERROR, _MOST_ERROR)
        llr = ops.reshape(llr, [*leading, length // width, width])
        heard, right = abs(llr), (ops.log(1 - error) - ops.log(error))[..., None, :]
        weaker = -ops.maximum(-heard, -right)
        loss = ops.log((1 + ops.exp(-abs(heard - right))) / (1 + ops.exp(-heard - right)))
        both = ops.sign(llr) * ops.maximum(weaker - loss, 1e-3 * weaker)  # against rounding
        return ops.reshape(both, [*ops.shape(both)[:-2], length])
