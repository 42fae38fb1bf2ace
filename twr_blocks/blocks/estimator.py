"""Channel estimation from pilots."""

import dataclasses
from typing import Any

import numpy as np

from ..common import checks
from ..model import derived
from ..model.csi import pilot_energy
from ..system import System
from . import ops
from .ops import Tensor
from .support.hardware import HopBlock
from .uplink import Uplink


class ChannelEstimator(HopBlock):
    """A least-squares estimator of ``h``, which sends orthogonal pilots over the uplink.

    Each of the U N user antennas sends U N pilot symbols, all at once. The estimate needs no
    knowledge of the channel's statistics, and is taken to be known to every node. Columns of
    ``h`` that are exactly zero stand for absent antennas, and stay zero. The pilots meet the
    same distortion as the data.

    Parameters
    ----------
    pilot_power
        The power of each antenna's pilots, in the units of ``user_power``.

    Input
    -----
    h : [..., M, U, N], complex
    no : real, broadcasts to [...]
    noise : [..., M, U * N], complex, optional
        White noise of unit variance to use in place of a fresh draw.
    distortion : [..., U * N + M, U * N], complex, optional
        The same for the distortion.

    Output
    ------
    h_hat : [..., M, U, N], complex
    err_var : real, the shape of ``no``
        ``no / (U N pilot_power)``. A column's error covariance is this times ``relay_noise_cov``.
        With distortion, ``no`` grows by its mean power, so each draw has a value of its own.
    """

    def __init__(self, system: System, pilot_power: float = 1.0, **kwargs: Any) -> None:
        super().__init__(system, **kwargs)
        length = self._users * self._n
        self._pilot_power = power = checks.number("pilot_power", pilot_power)
        pilots = np.sqrt(power) * np.fft.fft(np.eye(length))
        self._pilots = self._complex(pilots.reshape(self._users, self._n, length))
        self._inverse = self._complex(np.linalg.inv(pilots))
        self._energy = pilot_energy(system, power)
        self._uplink = Uplink(
            dataclasses.replace(system, relay_evm=0, user_evm=0), **ops.settings(self)
        )

    def call(
        self, h: Any, no: Any, noise: Any = None, distortion: Any = None
    ) -> tuple[Tensor, Tensor]:
        h, model = self._channel(h), self._model
        received, disturbance = self._uplink(self._pilots, h, no, noise), self._real(no)
        if any(model.uplink_evm):
            hop = model.uplink_distortion(h)
            received = received + self._distortion(hop, self._sent(), distortion, received)
        flat = received @ self._inverse
        estimate = ops.reshape(flat, [*ops.shape(flat)[:-1], self._users, self._n])
        present = self._complex(self._real(ops.total(abs(ops.stop_gradient(h)), -3) > 0))
        estimate = estimate * present[..., None, :, :]
        if any(model.uplink_evm):  # the nodes can tell its power from the estimate alone
            gains = model.uplink_distortion(estimate).received(self._sent(), model.uplink_sources)
            white = self._complex(derived.relay_whitener(self.system)) @ gains
            disturbance = disturbance + ops.total(ops.energy(white), -1) / self._m
        return estimate, disturbance / self._energy

    def _sent(self) -> Tensor:
        """Return the gains of independent sources that have the pilots' powers."""
        return self._complex(np.sqrt(self._pilot_power) * np.eye(self._users * self._n))
