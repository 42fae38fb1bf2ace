"""Rayleigh fading between the users and the relay."""

from numbers import Integral
from typing import Any

import numpy as np

from .. import checks
from ..system import System, antenna_mask
from . import ops
from .base import SystemBlock
from .ops import Tensor


class RayleighChannel(SystemBlock):
    """Draws channels whose entries are CN(0, path_gain) and, by default, independent.

    Parameters
    ----------
    spatial_corr
        A model from ``sionna.phy.channel``, such as ``KroneckerModel`` or ``PerColumnModel``.
        It acts on the M x UN matrix of all users' antennas, user by user.
    path_gain
        Mean power gain, linear: one number, or one per user.
    user_ant
        How many of its N antennas each user has. The other columns are zero.

    Input
    -----
    batch_size : int, or a list of them for several leading axes

    Output
    ------
    h : [batch_size, M, U, N], complex
    """

    def __init__(
        self,
        system: System,
        spatial_corr: Any = None,
        path_gain: Any = 1.0,
        user_ant: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(system, **kwargs)
        if spatial_corr is not None and not callable(spatial_corr):
            raise checks.refuse(
                "spatial_corr", "a spatial correlation model of Sionna", spatial_corr
            )
        self.spatial_corr = spatial_corr
        gains = checks.positive("path_gain", path_gain, or_zero=True)
        gains = checks.one_or_each("path_gain", gains, self._users, "user")
        present = antenna_mask(system, user_ant)
        self._amplitudes = self._complex(np.sqrt(gains)[:, None] * present)

    def call(self, batch_size: Any) -> Tensor:
        leading = list(batch_size) if isinstance(batch_size, list | tuple) else [batch_size]
        for size in leading:
            if isinstance(size, Integral | float | str):
                checks.count("batch_size", size, 0)
        h = ops.white_noise(self, [*leading, self._m, self._users * self._n])
        if self.spatial_corr is not None:
            h = self.spatial_corr(h)
        return ops.reshape(h, [*ops.shape(h)[:-1], self._users, self._n]) * self._amplitudes
