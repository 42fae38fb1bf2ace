"""The posterior of each exchange's XOR, from what the relay receives."""

from typing import Any

import numpy as np
from sionna.phy.mapping import SymbolLogits2LLRs

from ...model.modulation import Modulation
from ...model.routing import Routing
from ...schemes.decode_forward import exchanges_detected_together
from .. import ops
from ..ops import Tensor


class XORDetector:
    """The LLRs of the XORs' bits. Sionna's detectors give each stream's marginal, from which the
    XOR's does not follow: one antenna often cannot tell two symbols apart, but can tell their XOR.

    It sums over the joint symbols of all streams if they are few enough. Otherwise it takes one
    exchange at a time, behind the linear MMSE filter that takes the others as Gaussian noise.
    """

    def __init__(self, block: Any, routing: Routing, modulation: Modulation, points: Tensor):
        self._model, self._width = block._model, modulation.bits  # noqa: SLF001
        self._together = together = exchanges_detected_together(routing, modulation)
        self._groups = routing.exchanges.reshape(-1, 2 * together).tolist()
        # The labels [C, A, exchange] of the two streams, for each value C of the XORs.
        labels = np.indices([2**modulation.bits] * together).reshape(together, -1).T
        first, xors = np.broadcast_arrays(labels, labels[:, None])
        joint = np.stack([first, first ^ xors], -1).reshape(-1, 2 * together)
        self._symbols, self._values = ops.gather(points, joint.T.copy()), len(labels)
        self._to_llrs = SymbolLogits2LLRs("app", together * self._width, **ops.settings(block))

    def __call__(self, y: Tensor, arriving: Tensor) -> Tensor:
        """Return the LLRs [..., G, T * width] for the samples [..., M, T] and the symbols' gains
        [..., M, S], both in units of white noise."""
        return ops.concat([self._of_group(y, arriving, group) for group in self._groups], -2)

    def _of_group(self, y: Tensor, arriving: Tensor, streams: list[int]) -> Tensor:
        if others := sorted(set(range(self._model.streams)) - set(streams)):
            y, arriving = self._without(others, y, arriving)
        # The log of each hypothesis x's likelihood is 2 Re(y^H x) - |x|^2, but for a constant.
        gains = self._model.rows(arriving, streams, -1)
        energies = ops.energy(ops.transpose(gains @ self._symbols))
        matched = ops.transpose(ops.conj(y)) @ gains
        parts = ops.concat([ops.real(matched), -ops.imag(matched)], -1)
        of_symbols = ops.concat([ops.real(self._symbols), ops.imag(self._symbols)], 0)
        logits = 2 * parts @ of_symbols - energies[..., None, :]

        *leading, length, _ = ops.shape(logits)
        logits = ops.reshape(logits, [*leading, length, self._values, self._values])
        peak = ops.stop_gradient(ops.largest(logits, -1))
        llr = self._to_llrs(peak + ops.log(ops.total(ops.exp(logits - peak[..., None]), -1)))
        llr = ops.reshape(llr, [-1, length, self._together, self._width])
        by_exchange = ops.einsum("btgw->bgtw", llr)
        return ops.reshape(by_exchange, [*leading, self._together, length * self._width])

    def _without(self, others: list[int], y: Tensor, arriving: Tensor) -> tuple[Tensor, Tensor]:
        """Whiten against the other streams. Each gets a further row for its Gaussian prior, and is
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
