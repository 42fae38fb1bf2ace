"""MMSE combining after self-interference cancellation, for the receiver and the SINR block."""

from typing import Any, NamedTuple

import numpy as np

from ..system import System
from . import ops
from .base import SystemBlock, arrivals, side_by_side
from .ops import Tensor


class Combining(NamedTuple):
    """Each user's view of one design."""

    sinr: Tensor  #: [..., U]
    taps: Tensor  #: [..., U, N]: applied to ``y``, they give the partner's symbol times the SINR
    echo: Tensor  #: [..., U, N]: the gain of the user's own symbol in ``y``


class CombiningBlock(SystemBlock):
    """Works in units of the noise and never forms a covariance, so that single precision
    suffices at any channel amplitude and SNR. It needs no solver, so XLA can compile it."""

    def __init__(self, system: System, **kwargs: Any) -> None:
        super().__init__(system, **kwargs)
        own = np.eye(self._users)[:, None]
        self._own, self._partner = self._complex(own), self._complex(own[system._partners])
        self._others = self._complex(system._interferers[:, None])
        self._identity = self._complex(np.eye(self._n))
        # Rounding error is noise too: less noise than this counts as this much.
        power = max(system._user_powers.max(), system._total_power)
        self._floor = float(np.sqrt(power)) * (1e-6 if self.precision == "single" else 1e-14)

    def _combine(self, h: Tensor, a: Tensor, u: Tensor, no: Tensor, err_var: Tensor) -> Combining:
        floor = self._floor * ops.largest(abs(ops.stop_gradient(self._flat(h))), (-2, -1))
        sigma = ops.maximum(ops.sqrt(no), floor[..., None, None])
        sigma = self._complex(ops.where(sigma > 0, sigma, ops.ones_like(sigma)))
        heard, arriving = ops.transpose(self._flat(h)) @ a, arrivals(h, u) * (1 / sigma)
        gains, forwarded = (
            self._per_user(heard @ arriving),
            self._per_user(heard @ self._relay_root),
        )
        sources = [gains * self._others, forwarded, self._user_roots]
        if err_var is not None:
            # To first order, errors in h act as more noise at the relay and at each user.
            error = self._complex(ops.sqrt(err_var))
            sent = ops.transpose(self._relay_root) @ a @ side_by_side(arriving, self._relay_root)
            sources.append(forwarded * (error / sigma * self._norm(u))[..., None])
            sources.append(self._identity * (error * self._norm(sent))[..., None])

        # Gram-Schmidt on the rows of [sources | I] leaves the whitening matrix in place of I.
        stacked, rows = side_by_side(*sources, self._identity), list[Tensor]()
        for n in range(self._n):
            row = stacked[..., n, :]
            for done in rows:
                overlap = ops.total((row * ops.conj(done))[..., : -self._n], -1)
                row = row - overlap[..., None] * done
            rows.append(row * self._complex(ops.energy(row[..., : -self._n]) ** -0.5)[..., None])
        whitener = ops.concat([row[..., None, -self._n :] for row in rows], -2)
        white = ops.total(whitener * ops.total(gains * self._partner, -1)[..., None, :], -1)
        taps = ops.total(ops.conj(white)[..., None] * whitener, -2) * (1 / sigma)
        return Combining(ops.energy(white), taps, ops.total(gains * self._own, -1) * sigma)

    def _norm(self, matrices: Tensor) -> Tensor:
        """The Frobenius norm as [..., 1, 1], with a gradient at zero too."""
        return self._complex(ops.sqrt(ops.total(ops.energy(matrices), -1) + 1e-30))[..., None, None]
