"""The signal model on tensors: SINR, relay power and equalisers of given designs.

``twr_blocks/signal_model.py`` has the same formulas in NumPy. Here the inputs are in their own
units and may have any leading axes, and ``no`` and ``err_var`` are [..., 1, 1]. Nothing forms a
covariance or calls a solver, so single precision suffices at any amplitude and SNR, XLA can
compile it all, and gradients pass.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model import derived
from ...model.signal_model import NO_SIGNAL, NOISE_FLOOR
from ...system import System
from .. import ops
from ..ops import Tensor

#: By precision: the least noise, as a share of the strongest link's power, since rounding error
#: is noise too; and the least SINR, whose square and reciprocal are still ordinary numbers.
_NOISE_FLOOR = {"single": 1e-12, "double": NOISE_FLOOR}
_NO_SIGNAL = {"single": 1e-18, "double": NO_SIGNAL}


class Reception(NamedTuple):
    """What each user gets, once it has cancelled its own signal."""

    sinr: Tensor  #: [..., U]
    taps: Tensor  #: [..., U, N]: applied to ``y``, they give the partner's symbol times the SINR
    echo: Tensor  #: [..., U, N]: the gain of the user's own symbol in ``y``


class Equaliser(NamedTuple):
    """``taps . (y - echo s)`` is the partner's symbol, with an error of this variance."""

    taps: Tensor  #: [..., U, N]
    echo: Tensor  #: [..., U, N]
    variance: Tensor  #: [..., U]


def arrivals(h: Tensor, u: Tensor) -> Tensor:
    """[..., M, U]: each user's channel through its beam."""
    return ops.total(h * u[..., None, :, :], -1)


class SignalModel:
    """The formulas for one system, in a block's precision and on its device."""

    def __init__(self, block: Any, system: System) -> None:
        self.block, (_, self.users, self.n) = block, system.channel_shape
        self.relay_noise_root = self._complex(derived.relay_noise_root(system))
        self.user_noise_roots = self._complex(derived.user_noise_roots(system))
        self.limit_shares = ops.convert(block, derived.limit_shares(system), complex_valued=False)
        self.identity = self._complex(np.eye(self.n))
        # Masks [U, 1, U] of whose symbols each user hears.
        own = np.eye(self.users)[:, None]
        self.own, self.partner = self._complex(own), self._complex(own[derived.partners(system)])
        self.others = self._complex(derived.interferers(system)[:, None])
        self.floor = float(np.sqrt(derived.strongest_power(system) * _NOISE_FLOOR[block.precision]))

    def _complex(self, value: Any) -> Tensor:
        return ops.convert(self.block, value, complex_valued=True)

    def flat(self, h: Tensor) -> Tensor:
        """``h`` as [..., M, U N]."""
        return ops.reshape(h, [*ops.shape(h)[:-2], self.users * self.n])

    def per_user(self, stacked: Tensor) -> Tensor:
        """[..., U N, T] as [..., U, N, T]."""
        sizes = ops.shape(stacked)
        return ops.reshape(stacked, [*sizes[:-2], self.users, self.n, sizes[-1]])

    def downlink(self, h: Tensor) -> Tensor:
        """[..., U N, M]: the transpose of the uplink, not conjugated."""
        return ops.transpose(self.flat(h))

    def noise_amplitude(self, h: Tensor, no: Tensor) -> Tensor:
        """[..., 1, 1]: sqrt(no), raised to the noise floor."""
        floor = self.floor * ops.largest(abs(ops.stop_gradient(self.flat(h))), (-2, -1))
        amplitude = ops.maximum(ops.sqrt(no), floor[..., None, None])
        return ops.where(amplitude > 0, amplitude, ops.ones_like(amplitude))

    def antenna_powers(self, h: Tensor, a: Tensor, u: Tensor, no: Tensor) -> Tensor:
        """[..., M]: the diagonal of A (sum_j h_j h_j^H + relay noise covariance) A^H."""
        noise = a @ self.relay_noise_root * self._complex(ops.sqrt(no))
        return ops.energy(a @ arrivals(h, u)) + ops.energy(noise)

    def load(self, powers: Tensor) -> Tensor:
        """[...]: the largest share of any relay power limit that the antennas' powers use."""
        return ops.largest(ops.total(self.limit_shares * powers[..., None, :], -1), -1)

    def receive(
        self,
        h: Tensor,
        a: Tensor,
        u: Tensor,
        no: Tensor,
        err_var: Tensor = None,
        h_down: Tensor = None,
    ) -> Reception:
        """SINR_i = s^H C^-1 s, for the partner's signal s and the covariance C of all else but
        the echo. It works in units of the noise, and with a root of C: the ``sources``."""
        amplitude = self.noise_amplitude(h, no)
        if h_down is not None:
            amplitude = ops.maximum(amplitude, self.noise_amplitude(h_down, no))
        sigma = self._complex(amplitude)
        heard = self.downlink(h if h_down is None else h_down) @ a
        arriving = arrivals(h, u) * (1 / sigma)
        gains = self.per_user(heard @ arriving)  # [..., U, N, U]
        forwarded = self.per_user(heard @ self.relay_noise_root)  # [..., U, N, M]
        sources = [gains * self.others, forwarded, self.user_noise_roots]
        if err_var is not None:
            # To first order, errors in h act as more noise at the relay and at each user.
            error, root = self._complex(ops.sqrt(err_var)), self.relay_noise_root
            sent = ops.transpose(root) @ a @ _side_by_side(arriving, root)
            sources.append(forwarded * (error / sigma * self._norm(u))[..., None])
            sources.append(self.identity * (error * self._norm(sent))[..., None])

        whitener = self._whitener(sources)
        signal = ops.total(gains * self.partner, -1)
        white = ops.total(whitener * signal[..., None, :], -1)
        return Reception(
            sinr=ops.energy(white),
            taps=ops.total(ops.conj(white)[..., None] * whitener, -2) * (1 / sigma),
            echo=ops.total(gains * self.own, -1) * sigma,
        )

    def equaliser(
        self,
        h: Tensor,
        a: Tensor,
        u: Tensor,
        no: Tensor,
        err_var: Tensor = None,
        h_down: Tensor = None,
    ) -> Equaliser:
        """The MMSE combiners, scaled to unit gain for the partner."""
        sinr, taps, echo = self.receive(h, a, u, no, err_var, h_down)
        variance = 1 / (sinr + _NO_SIGNAL[self.block.precision])
        return Equaliser(taps * self._complex(variance)[..., None], echo, variance)

    def _whitener(self, sources: list[Tensor]) -> Tensor:
        """[..., U, N, N]. Gram-Schmidt on the rows of [sources | I] leaves it in place of I."""
        stacked, n = _side_by_side(*sources, self.identity), self.n
        rows: list[Tensor] = []
        for antenna in range(n):
            row = stacked[..., antenna, :]
            for done in rows:
                overlap = ops.total((row * ops.conj(done))[..., :-n], -1)
                row = row - overlap[..., None] * done
            rows.append(row * self._complex(ops.energy(row[..., :-n]) ** -0.5)[..., None])
        return ops.concat([row[..., None, -n:] for row in rows], -2)

    def _norm(self, matrices: Tensor) -> Tensor:
        """The Frobenius norm as [..., 1, 1], with a gradient at zero too."""
        return self._complex(ops.sqrt(ops.total(ops.energy(matrices), -1) + 1e-30))[..., None, None]


def _side_by_side(*parts: Tensor) -> Tensor:
    """Join tensors along their last axis, broadcasting the others."""
    zero = 0 * parts[0][..., :1]
    for part in parts[1:]:
        zero = zero + 0 * part[..., :1]
    return ops.concat([part + zero for part in parts], -1)
