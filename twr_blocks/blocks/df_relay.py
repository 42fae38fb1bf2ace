"""The relay that decodes, and its detection of each pair's XOR."""

import math
from collections.abc import Callable

import numpy as np
from sionna.phy.mapping import SymbolLogits2LLRs

from ..common import ArgumentError, Array, Described, checks
from ..model import ChannelState, Modulation, derived, modulation_of, routing_of
from ..options import DEFAULT_BITS
from ..precoders.schemes.base import SchemeWithLink
from ..precoders.schemes.decode_forward import DecodeAndForward, exchanges_detected_together
from ..system import System
from . import ops
from .base import SystemBlock, TensorModel
from .coding import Code, code_of
from .ops import Tensor
from .transmitter import Mapper

_TRIAL_SYMBOLS = 64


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
        num_bits_per_symbol: int = DEFAULT_BITS,
        *,
        modulation: object = None,
        encoder: Callable[[Tensor], Tensor] | None = None,
        decoder: Callable[[Tensor], Tensor] | None = None,
        num_symbols: int = 64,
        return_error: bool = False,
        **kwargs: str | None,
    ) -> None:
        super().__init__(system, **kwargs)
        modulation, model = modulation_of(num_bits_per_symbol, modulation), self._model
        self.num_bits_per_symbol, self.encoder, self.decoder = modulation.bits, encoder, decoder
        self._detector, self._mapper = XORDetector(model, modulation), Mapper(model, modulation)
        self._returns_error = checks.flag("return_error", return_error)
        self._code = code_of(model, num_symbols, modulation.bits)
        if self._code is not None:
            self._offset = self._real(ops.eagerly(self._code.common_offset))

    def beams(self, h: Tensor, no: Tensor, h_down: Tensor = None) -> tuple[Tensor, Tensor]:
        """Return the multicast beams ``w`` with the best least SINR, and the users' beams ``u``."""
        h, no, h_down = self._checked(h=h, no=no, h_down=h_down)
        return tuple(settings_of(self._model, DecodeAndForward(), ChannelState.of(h, h_down), no))

    def call(self, y_r: Tensor, h: Tensor, u: Tensor, w: Tensor, no: Tensor) -> Tensor:
        h, y_r, u, w, no = self._checked(h=h, y_r=y_r, u=u, w=w, no=no)
        llr = self._detector(y_r, h, u, no)
        xor = self._real(llr > 0) if self._code is None else self._decoded(self._code, llr)
        x_r = w @ self._mapper(xor)
        if not self._returns_error:
            return x_r
        return x_r, self._detector.error_probability(llr) * float(self._code is None)

    def _decoded(self, code: Code, llr: Tensor) -> Tensor:
        """Return the nearest XOR of two codewords. In that, a scrambler's offset has cancelled."""
        if llr.shape[-1] not in (None, code.num_sent):
            expected = f"the symbols of one codeword, {code.num_sent} bits"
            raise ArgumentError("y_r", expected, Described(f"{llr.shape[-1]} bits"))
        bits = self._real(code.decode(llr * (1 - 2 * self._offset)) > 0)
        return abs(code.encode(bits) - self._offset)


def settings_of(
    model: TensorModel, scheme: SchemeWithLink, channels: ChannelState, no: Tensor
) -> list[Tensor]:
    """Return a scheme's settings for channels that are tensors, with their leading axes."""
    system, shapes = model.system, scheme.shapes_of_settings(model.system)

    def design(no: Array, *hops: Array) -> list[Array]:
        leading = hops[0].shape[:-3]
        if not math.prod(leading):
            return [np.zeros((*leading, *shape), complex) for shape in shapes]
        flat = ChannelState.of(*(h.reshape(-1, *h.shape[-3:]).astype(complex) for h in hops))
        each_no = np.broadcast_to(no, leading).astype(float).ravel()
        settings = scheme(system, flat, each_no, np.ones(model.streams)).settings
        return [part.reshape(*leading, *part.shape[1:]) for part in settings]

    whole = [(*channels.up.shape[:-3], *shape) for shape in shapes]
    return ops.in_numpy(model.block, design, [no, *channels.hops], whole)


class XORDetector:
    """The LLRs of the XORs' bits. Sionna's detectors give each stream's marginal, from which the
    XOR's does not follow: one antenna often cannot tell two symbols apart, but can tell their XOR.

    It sums over the joint symbols of all streams if they are few enough. Otherwise it takes one
    exchange at a time, behind the linear MMSE filter that takes the others as Gaussian noise.
    """

    def __init__(self, model: TensorModel, modulation: Modulation) -> None:
        DecodeAndForward(modulation=modulation).check_link(model.system)
        self._model, self._width, routing = model, modulation.bits, routing_of(model.system)
        self._whitener = model.as_complex(derived.relay_whitener(model.system))
        self._together = together = exchanges_detected_together(routing, modulation)
        self._groups = routing.exchanges.reshape(-1, 2 * together).tolist()
        points, like = Mapper(model, modulation).points, ops.settings(model.block)
        # The labels [C, A, exchange] of the two streams, for each value C of the XORs.
        labels = np.indices([2**modulation.bits] * together).reshape(together, -1).T
        first, xors = np.broadcast_arrays(labels, labels[:, None])
        joint = np.stack([first, first ^ xors], -1).reshape(-1, 2 * together)
        self._symbols, self._values = ops.gather(points, joint.T.copy()), len(labels)
        self._to_llrs = SymbolLogits2LLRs("app", together * self._width, **like)
        rng = np.random.default_rng(0)
        sent = rng.integers(2**self._width, size=(routing.size, _TRIAL_SYMBOLS))
        noise = rng.normal(size=(model.m, _TRIAL_SYMBOLS, 2)) @ [1, 1j]
        noise /= np.sqrt(np.mean(np.abs(noise) ** 2))
        self._trial = ops.gather(points, sent), model.as_complex(noise)

    def __call__(self, y_r: Tensor, h: Tensor, u: Tensor, no: Tensor) -> Tensor:
        """Return the LLRs [..., G, T * width] for the samples [..., M, T]."""
        whitener = self._for_white_noise(h, no)
        return self._llrs(whitener @ y_r, whitener @ self._model.arriving(h, u))

    def error_probability(self, llr: Tensor) -> Tensor:
        """Return the mean probability [..., G, width] that a decision by these LLRs is wrong."""
        *leading, bits = ops.shape(llr)
        odds = ops.exp(-abs(ops.reshape(llr, [*leading, bits // self._width, self._width])))
        return ops.total(odds / (1 + odds), -2) / ops.total(ops.ones_like(odds), -2)

    def expected_error(self, h: Tensor, u: Tensor, no: Tensor) -> Tensor:
        """Return the :meth:`error_probability` of fixed trial symbols and noise on this uplink."""
        symbols, noise = self._trial
        arriving = self._for_white_noise(h, no) @ self._model.arriving(h, u)
        return self.error_probability(self._llrs(arriving @ symbols + noise, arriving))

    def _for_white_noise(self, h: Tensor, no: Tensor) -> Tensor:
        return self._whitener / self._model.as_complex(self._model.noise_amplitude(h, no))

    def _llrs(self, y: Tensor, arriving: Tensor) -> Tensor:
        """Detect from the samples and the symbols' gains [..., M, S], in units of white noise."""
        return ops.concat([self._for_group(y, arriving, group) for group in self._groups], -2)

    def _for_group(self, y: Tensor, arriving: Tensor, streams: list[int]) -> Tensor:
        if others := sorted(set(range(self._model.streams)) - set(streams)):
            y, arriving = self._without(others, y, arriving)
        # The log of each hypothesis x's likelihood is 2 Re(y^H x) - |x|^2, but for a constant.
        gains = self._model.rows(arriving, streams, -1)
        energies = ops.energy(ops.transpose(gains @ self._symbols))
        matched = ops.transpose(ops.conj(y)) @ gains
        parts = ops.concat([ops.real(matched), -ops.imag(matched)], -1)
        symbol_parts = ops.concat([ops.real(self._symbols), ops.imag(self._symbols)], 0)
        logits = 2 * parts @ symbol_parts - energies[..., None, :]

        *leading, length, _ = ops.shape(logits)
        logits = ops.reshape(logits, [*leading, length, self._values, self._values])
        peak = ops.stop_gradient(ops.largest(logits, -1))
        llr = self._to_llrs(peak + ops.log(ops.total(ops.exp(logits - peak[..., None]), -1)))
        llr = ops.reshape(llr, [-1, length, self._together, self._width])
        by_exchange = ops.einsum("btgw->bgtw", llr)
        return ops.reshape(by_exchange, [*leading, self._together, length * self._width])

    def _without(self, others: list[int], y: Tensor, arriving: Tensor) -> tuple[Tensor, Tensor]:
        """Whiten against the other streams. Each gets another row for its Gaussian prior, and is
        then projected out. No covariance is formed, so single precision suffices at any SNR."""
        size, model = self._model.streams, self._model
        columns = model.side_by_side(arriving, y)
        prior = model.as_complex(np.eye(size)[others])
        prior = model.side_by_side(prior, prior[:, :1] * 0 * y[..., :1, :])
        columns = ops.concat([columns, prior + 0 * columns[..., :1, :]], -2)
        for stream in others:
            column = columns[..., stream]
            unit = (column / model.norm(column)[..., None])[..., None]
            columns = columns - unit @ (ops.transpose(ops.conj(unit)) @ columns)
        return columns[..., size:], columns[..., :size]
