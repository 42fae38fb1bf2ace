"""Rayleigh fading between the users and the relay."""

import copy
from typing import Any

import numpy as np
from sionna.phy.channel import KroneckerModel, PerColumnModel

from ..common import checks
from ..common.checks import ArgumentError
from ..model.estimation import Moments, Prior
from ..model.fading import Rayleigh
from ..model.signal_model import SignalModel
from ..system import System, antenna_mask
from . import ops
from .fading_channel import FadingChannel
from .ops import Tensor
from .support.inputs import check_axes


class RayleighChannel(FadingChannel):
    """A source of channels whose entries are CN(0, path_gain) and, by default, independent.

    Parameters
    ----------
    spatial_corr
        A model from ``sionna.phy.channel``, such as ``KroneckerModel`` or ``PerColumnModel``.
        It acts on the M x UN matrix of all users' antennas, user by user.
    path_gain
        Mean power gain, linear: one number, or one per user.
    user_ant
        The number of its N antennas that each user has. The other columns are zero.

    Input
    -----
    batch_size : int, or a list of them for several leading axes

    Output
    ------
    h : [batch_size, M, U, N], complex
    """

    _antennas: Any = None  #: how many each user has

    def __init__(
        self,
        system: System,
        spatial_corr: Any = None,
        path_gain: Any = 1.0,
        user_ant: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(system, Rayleigh(), **kwargs)
        if spatial_corr is not None and not callable(spatial_corr):
            raise ArgumentError(
                "spatial_corr", "a spatial correlation model of Sionna", spatial_corr
            )
        self.spatial_corr = spatial_corr
        if isinstance(spatial_corr, KroneckerModel | PerColumnModel):
            self._check_correlation("r_rx", self._m)
            self._check_correlation("r_tx", self._users * self._n)
        gains = checks.positive("path_gain", path_gain, or_zero=True)
        gains = checks.one_or_each("path_gain", gains, self._users, "user")
        present = antenna_mask(system, user_ant)
        self._gains, self._present, self._antennas = gains, present, present.sum(1)
        self._amplitudes = self._complex(np.sqrt(gains)[:, None] * present)

    def call(self, batch_size: Any) -> Tensor:
        return self._shaped(super().call(batch_size))

    def _prior_for(self, like: SignalModel) -> Prior | None:
        """Return the prior, unless the correlation differs between draws or is of a user's kind."""
        moments, model = Moments.white(self._n), self.spatial_corr
        most_axes = {KroneckerModel: 2, PerColumnModel: 3}.get(type(model), -1)
        axes = max(len(np.shape(getattr(model, name, ()))) for name in ("r_rx", "r_tx"))
        if type(self).call is not RayleighChannel.call or (model is not None and axes > most_axes):
            return None
        if model is None:
            return Prior(like, moments, self._gains, self._present)
        units = np.eye(self._m * self._users * self._n).reshape(-1, *self.system.channel_shape)
        return Prior(like, Moments.of_sources(ops.to_numpy(self._shaped(self._complex(units)))))

    def _shaped(self, white: Tensor) -> Tensor:
        h = self._model.flat(white)
        if self.spatial_corr is not None:
            h = self._complex(self._correlation_model()(h))
        return ops.reshape(h, [*ops.shape(h)[:-1], self._users, self._n]) * self._amplitudes

    def _correlation_model(self) -> Any:
        """Return ``spatial_corr`` in the block's precision; Sionna 1 does not cast its matrices."""
        if ops.TORCH or not isinstance(self.spatial_corr, KroneckerModel | PerColumnModel):
            return self.spatial_corr
        model = copy.copy(self.spatial_corr)
        for name in ("r_rx", "r_tx"):
            if getattr(model, name, None) is not None:
                setattr(model, name, self._complex(getattr(model, name)))
        return model

    def _check_correlation(self, name: str, size: int) -> None:
        """Refuse a singular matrix, whose Cholesky factor in Sionna is NaN or silently wrong."""
        if (matrix := getattr(self.spatial_corr, name, None)) is None:
            return
        matrix = self._complex(matrix)
        check_axes(f"spatial_corr.{name}", matrix, size, size)
        try:
            if ops.has_values():
                np.linalg.cholesky(ops.to_numpy(matrix))
        except np.linalg.LinAlgError:
            got = checks.Described("one that is not; add a little to its diagonal")
            raise ArgumentError(f"spatial_corr.{name}", "a positive definite matrix", got) from None
