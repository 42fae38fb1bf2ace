"""The detection of each pair's XOR at a relay that decodes, or one-way of each stream."""

import numpy as np
from sionna.phy.mapping import SymbolLogits2LLRs

from ..common import ArgumentError, Described
from ..model import Modulation, relay_of, routing_of
from ..precoders.schemes.decode_forward import (
    DecodeAndForward,
    decoding_whitener,
    groups_detected_together,
)
from . import ops
from .base import TensorModel
from .ops import Tensor
from .transmitter import Mapper

_TRIAL_SYMBOLS = 64


class XORDetector:
    """The LLRs of the XORs' bits. Sionna's detectors give each stream's marginal, from which the
    XOR's does not follow: one antenna often cannot tell two symbols apart, but can tell their XOR.

    It sums over the joint symbols of all streams if they are few enough. Otherwise it takes one
    group at a time, behind the linear MMSE filter that takes the others as Gaussian noise.
    """

    def __init__(self, model: TensorModel, modulation: Modulation) -> None:
        DecodeAndForward(modulation=modulation).check_link(model.system)
        self._model, self._width, routing = model, modulation.bits, routing_of(model.system)
        self._whitener = model.as_complex(decoding_whitener(model.system))
        self._together = together = groups_detected_together(routing, modulation)
        self._groups = routing.groups.reshape(len(routing.groups) // together, -1).tolist()
        points, like = Mapper(model, modulation).points, ops.settings(model.block)
        # The labels [C, A, group] of each group's streams, for each value C of the XORs.
        labels = np.indices([2**modulation.bits] * together).reshape(together, -1).T
        joint = labels[:, None, :, None]
        if not routing.is_one_way:
            first, xors = np.broadcast_arrays(labels, labels[:, None])
            joint = np.stack([first, first ^ xors], -1)
        self._values, joint = joint.shape[:2], joint.reshape(-1, len(self._groups[0]))
        self._symbols = ops.gather(points, joint.T.copy())
        self._to_llrs = SymbolLogits2LLRs("app", together * self._width, **like)
        rng = np.random.default_rng(0)
        sent = rng.integers(2**self._width, size=(routing.size, _TRIAL_SYMBOLS))
        noise = rng.normal(size=(model.m, _TRIAL_SYMBOLS, 2)) @ [1, 1j]
        noise /= np.sqrt(np.mean(np.abs(noise) ** 2))
        self._trial = ops.gather(points, sent), model.as_complex(noise)

    def __call__(self, y_r: Tensor, h: Tensor, u: Tensor, w: Tensor, no: Tensor) -> Tensor:
        """Return the LLRs [..., G, T * width] for the samples [..., M, T]."""
        whitener = self._for_white_noise(h, w, no)
        return self._llrs(whitener @ y_r, whitener @ self._model.arriving(h, u))

    def error_probability(self, llr: Tensor) -> Tensor:
        """Return the mean probability [..., G, width] that a decision by these LLRs is wrong."""
        *leading, bits = ops.shape(llr)
        odds = ops.exp(-abs(ops.reshape(llr, [*leading, bits // self._width, self._width])))
        return ops.total(odds / (1 + odds), -2) / ops.total(ops.ones_like(odds), -2)

    def expected_error(self, h: Tensor, u: Tensor, w: Tensor, no: Tensor) -> Tensor:
        """Return the :meth:`error_probability` of fixed trial symbols and noise on this uplink."""
        symbols, noise = self._trial
        arriving = self._for_white_noise(h, w, no) @ self._model.arriving(h, u)
        return self.error_probability(self._llrs(arriving @ symbols + noise, arriving))

    def _for_white_noise(self, h: Tensor, w: Tensor, no: Tensor) -> Tensor:
        """Return the whitener [..., M, M], with zeros for distributed relays that have no beam."""
        model = self._model
        whitener = self._whitener / model.as_complex(model.noise_amplitude(h, no))
        if not relay_of(model.system).is_diagonal:
            return whitener
        listens = model.as_real(ops.energy(w) > 0)
        if ops.has_values() and ops.to_numpy(ops.total(listens, -1) > 1).any():
            raise ArgumentError("w", "beams at one of the distributed relays", Described("several"))
        return ops.scaled(whitener, listens[..., None])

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
        logits = ops.reshape(logits, [*leading, length, *self._values])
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
