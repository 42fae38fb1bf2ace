"""The signal model on a block's tensors.

Here the inputs are in their own units and may have any leading axes, and ``no`` is
[..., 1, 1]. Nothing forms a covariance or calls a solver, so single precision suffices at any
amplitude and SNR, XLA can compile it all, and gradients pass.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model import derived
from ...model.channel_errors import to_first_order
from ...model.channel_state import of_each_user
from ...model.disturbances import behind, in_receivers
from ...model.estimation import Posterior
from ...model.reception import NO_SIGNAL, Reception, equalised, receive
from ...model.routing import routing_of
from ...model.signal_model import NOISE_FLOOR, SignalModel, Signals
from ...model.soft_decisions import power_of_errors
from ...system import System
from .. import ops
from ..ops import Tensor

#: By precision: the least noise, as a share of the strongest link's power, since rounding error
#: is noise too; and the least SINR, whose square and reciprocal are still ordinary numbers.
_NOISE_FLOOR = {"single": 1e-12, "double": NOISE_FLOOR}
_NO_SIGNAL = {"single": 1e-18, "double": NO_SIGNAL}
_TINY = 1e-36  # added to a variance, so that its root has a gradient at zero too


class Equaliser(NamedTuple):
    """The filters for which ``taps . (y - sum of echo times own symbol)`` is the wanted symbol
    plus the least error."""

    taps: Tensor  #: [..., S, N]
    echoes: list[Tensor]  #: [..., S, N] each, as from ``Signals.echoes``
    variance: Tensor  #: [..., S]: that of the error
    impaired: Tensor  #: [..., S]: the part of it that arises in the receiver; None if none does


class TensorModel(SignalModel):
    """The formulas for one system, in a block's precision and on its device."""

    xp = ops

    def __init__(self, block: Any, system: System) -> None:
        self.block, routing = block, routing_of(system)
        super().__init__(system)
        self.sources, self.destinations = routing.sources.tolist(), routing.destinations.tolist()
        #: For each of the ``echoes``, the sent stream that is cancelled where each one is decoded.
        self.echoed = [mask.argmax(1).tolist() for mask in routing.echoes]
        self.user_noise_roots = self.as_complex(derived.user_noise_roots(system))
        self.floor = float(np.sqrt(derived.strongest_power(system) * _NOISE_FLOOR[block.precision]))

    def noise_amplitude(self, h: Tensor, no: Tensor) -> Tensor:
        """Return sqrt(no) as [..., 1, 1], raised to the noise floor."""
        floor = self.floor * ops.largest(abs(ops.stop_gradient(self.flat(h))), (-2, -1))
        amplitude = ops.maximum(ops.sqrt(no), floor[..., None, None])
        return ops.where(amplitude > 0, amplitude, ops.ones_like(amplitude))

    def in_noise_units(
        self, h: Tensor, a: Tensor, u: Tensor, no: Tensor, h_down: Tensor = None
    ) -> tuple[Signals, Tensor]:
        """Return the signals in units of the noise, and the noise's amplitude [..., 1, 1]."""
        amplitude = self.noise_amplitude(h, no)
        if h_down is not None:
            amplitude = ops.maximum(amplitude, self.noise_amplitude(h_down, no))
        sigma, per_sigma = self.as_complex(amplitude), self.as_complex(1 / amplitude)[..., None]
        up = h * per_sigma
        return self.signals(up, up if h_down is None else h_down * per_sigma, a * sigma, u), sigma

    def equaliser(
        self,
        h: Tensor,
        a: Tensor,
        u: Tensor,
        no: Tensor,
        err_var: Tensor,
        h_down: Tensor,
        posteriors: Sequence[Posterior],
    ) -> Equaliser:
        """Return the filters for the channels as the users know them, with any ``err_var`` for each
        entry. The ``posteriors`` of the hops correct their gain and the variance of their error."""
        (signals, sigma), of_errors = self.in_noise_units(h, a, u, no, h_down), []
        if err_var is not None:
            deviation = self.as_complex(ops.sqrt(of_each_user(err_var, ops) + _TINY))
            of_errors = to_first_order(signals, deviation / sigma[..., 0])
        taps, variance = self.unbiased(receive(signals, of_errors))
        if posteriors:
            taps, variance = self._as_expected(signals, taps, sigma, posteriors)
        terms = in_receivers(signals)
        impaired = behind(taps, terms, self) if terms else None
        echoes = [echo * sigma for echo in signals.echoes()]
        return Equaliser(taps * (1 / sigma), echoes, variance, impaired)

    def _as_expected(
        self, believed: Signals, taps: Tensor, sigma: Tensor, posteriors: Sequence[Posterior]
    ) -> tuple[Tensor, Tensor]:
        """Return taps that pass the wanted symbol with a mean gain of 1, and their mean error."""
        per_sigma, least = (1 / sigma)[..., None], _NO_SIGNAL[self.block.precision]
        hops = [
            Posterior(mean * per_sigma, directions, variances * ops.real(per_sigma) ** 2)
            for mean, directions, variances in posteriors
        ]
        expected = self.signals(hops[0].mean, hops[-1].mean, believed.a, believed.u)
        gains, noise = equalised(expected, believed, taps)
        wanted = ops.total(gains * self.wanted[:, 0], -1)
        rest = ops.energy(gains * (1 - self.wanted[:, 0])) + noise
        total, harmless = power_of_errors(expected, taps, hops)
        rest = rest + ops.maximum(total - harmless, total / 2)
        power = ops.energy(wanted[..., None])
        inverse = ops.scaled(ops.conj(wanted), 1 / (power + least))
        return taps * inverse[..., None], 1 / (power / (rest + _TINY) + least)

    def unbiased(self, reception: Reception, sigma: Tensor = 1) -> tuple[Tensor, Tensor]:
        """Return the taps [..., S, N] that pass the wanted symbol with unit gain, for samples whose
        noise has the amplitude ``sigma``; and the variance [..., S] of their error."""
        variance = 1 / (reception.sinr + _NO_SIGNAL[self.block.precision])
        taps = ops.conj(reception.matched) * (1 / sigma) * self.as_complex(variance)[..., None]
        return taps, variance

    def as_real(self, value: Any) -> Tensor:
        return ops.convert(self.block, value, complex_valued=False)

    def as_complex(self, value: Any) -> Tensor:
        return ops.convert(self.block, value, complex_valued=True)

    def rows(self, values: Tensor, indices: list[int], axis: int = -2) -> Tensor:
        if indices == list(range(values.shape[axis])):
            return values
        rest = (slice(None),) * (-axis - 1)
        return ops.concat([values[(..., slice(k, k + 1), *rest)] for k in indices], axis)

    def side_by_side(self, *parts: Tensor) -> Tensor:
        zero = 0 * parts[0][..., :1]
        for part in parts[1:]:
            zero = zero + 0 * part[..., :1]
        return ops.concat([part + zero for part in parts], -1)

    def picked(self, gains: Tensor, mask: Tensor) -> Tensor:
        return ops.total(gains * mask, -1)

    def norm(self, values: Tensor) -> Tensor:
        return self.as_complex(ops.sqrt(ops.energy(values) + 1e-30))  # with a gradient at zero too

    def whitener(self, sources: list[Tensor]) -> Tensor:
        """Run Gram-Schmidt on the rows of [sources | I], which leaves W in place of I."""
        stacked, n = self.side_by_side(*sources, self.identity), self.n
        rows: list[Tensor] = []
        for antenna in range(n):
            row = stacked[..., antenna, :]
            for done in rows:
                overlap = ops.total((row * ops.conj(done))[..., :-n], -1)
                row = row - overlap[..., None] * done
            rows.append(row * self.as_complex(ops.energy(row[..., :-n]) ** -0.5)[..., None])
        return ops.concat([row[..., None, -n:] for row in rows], -2)
