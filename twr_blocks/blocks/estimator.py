"""Channel estimation from pilots."""

from typing import Any

import numpy as np

from ..common import checks
from ..model.csi import pilot_energy
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock
from .uplink import Uplink


class ChannelEstimator(SystemBlock):
    """A least-squares estimator of ``h``, which sends orthogonal pilots over the uplink.

    Each of the U N user antennas sends U N pilot symbols, all at once. The estimate needs no
    knowledge of the channel's statistics, and is taken to be known to every node. Columns of
    ``h`` that are exactly zero stand for absent antennas, and stay zero.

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

    Output
    ------
    h_hat : [..., M, U, N], complex
    err_var : real, the shape of ``no``
        ``no / (U N pilot_power)``. A column's error covariance is this times ``relay_noise_cov``.
    """

    def __init__(self, system: System, pilot_power: float = 1.0, **kwargs: Any) -> None:
        super().__init__(system, **kwargs)
        length = self._users * self._n
        self._pilot_power = power = checks.number("pilot_power", pilot_power)
        pilots = np.sqrt(power) * np.fft.fft(np.eye(length))
        self._pilots = self._complex(pilots.reshape(self._users, self._n, length))
        self._inverse = self._complex(np.linalg.inv(pilots))
        self._energy = pilot_energy(system, power)
        self._uplink = Uplink(system, **ops.settings(self))

    def call(self, h: Any, no: Any, noise: Any = None) -> tuple[Tensor, Tensor]:
        h = self._channel(h)
        flat = self._uplink(self._pilots, h, no, noise) @ self._inverse
        estimate = ops.reshape(flat, [*ops.shape(flat)[:-1], self._users, self._n])
        present = self._complex(self._real(ops.total(abs(ops.stop_gradient(h)), -3) > 0))
        return estimate * present[..., None, :, :], self._real(no) / self._energy
