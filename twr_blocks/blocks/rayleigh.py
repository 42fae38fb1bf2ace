"""Rayleigh fading, also with Sionna's spatial correlation."""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy.channel import KroneckerModel, PerColumnModel

from ..common import ArgumentError, Described, checks
from ..model import Channels, Correlations, Moments, Prior, Rayleigh
from ..system import System, antenna_mask
from . import ops
from .base import TensorModel
from .fading_channel import FadingChannel, follows_its_model
from .layout import check_axes
from .ops import Tensor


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
    direct_gain
        The mean power gain between users, for a direct path: one number, or [U, U].

    Input
    -----
    batch_size : int, or a list of them for several leading axes

    Output
    ------
    h : [batch_size, M, U, N], complex
    h_direct : [batch_size, U, N, U, N], complex
        Only if the system has a direct path.
    """

    def __init__(
        self,
        system: System,
        spatial_corr: Callable[[Tensor], Tensor] | None = None,
        path_gain: ArrayLike = 1.0,
        user_ant: ArrayLike | None = None,
        direct_gain: ArrayLike | None = None,
        **kwargs: str | None,
    ) -> None:
        super().__init__(system, Rayleigh(direct_gain=direct_gain), **kwargs)
        self.spatial_corr = spatial_corr
        for name, matrix in self._matrices().items():
            _check_correlation(name, matrix, self._sizes["M" if name == "r_rx" else "UN"])
        gains = checks.positive("path_gain", path_gain, or_zero=True)
        self._gains = checks.one_or_each("path_gain", gains, system.num_users, "user")
        self._present = antenna_mask(system, user_ant)
        self.user_ant = self._present.sum(1)
        self._amplitudes = self._complex(np.sqrt(self._gains)[:, None] * self._present)

    def draw(self, batch_size: Tensor, correlations: Correlations) -> Channels:
        drawn = super().draw(batch_size, correlations).mapped(self._shaped)
        return drawn._replace(path_gain=self._real(self._gains))

    def prior(self, like: TensorModel) -> Prior | None:
        if not follows_its_model(self):
            return None
        if self.spatial_corr is None:
            return Prior(like, Moments.white(like.n), self._gains, self._present)
        most_axes = {KroneckerModel: 2, PerColumnModel: 3}.get(type(self.spatial_corr))
        if most_axes is None or any(len(r.shape) > most_axes for r in self._matrices().values()):
            return None  # the correlation is of a user's kind, or differs between draws
        units = np.eye(like.m * like.users * like.n).reshape(-1, *self.system.channel_shape)
        return Prior(like, Moments.from_sources(ops.to_numpy(self._shaped(self._complex(units)))))

    def _shaped(self, white: Tensor) -> Tensor:
        h, correlate = self._model.flat(white), self.spatial_corr
        if not ops.TORCH and (matrices := self._matrices()):  # Sionna 1 does not cast them
            correlate = copy.copy(correlate)
            for name, matrix in matrices.items():
                setattr(correlate, name, matrix)
        if correlate is not None:
            h = self._complex(ops.converted(correlate)(h))
        return ops.reshape(h, [*ops.shape(h)[:-1], *self._present.shape]) * self._amplitudes

    def _matrices(self) -> dict[str, Tensor]:
        """Return those that one of Sionna's correlation models has, in the block's precision."""
        if not isinstance(self.spatial_corr, KroneckerModel | PerColumnModel):
            return {}
        matrices = {name: getattr(self.spatial_corr, name, None) for name in ("r_rx", "r_tx")}
        return {name: self._complex(r) for name, r in matrices.items() if r is not None}


def _check_correlation(name: str, matrix: Tensor, size: int) -> None:
    """Refuse a singular matrix, whose Cholesky factor in Sionna is NaN or silently wrong."""
    check_axes(f"spatial_corr.{name}", matrix, [size, size])
    try:
        if ops.has_values():
            np.linalg.cholesky(ops.to_numpy(matrix))
    except np.linalg.LinAlgError:
        got = Described("one that is not; add a little to its diagonal")
        raise ArgumentError(f"spatial_corr.{name}", "a positive definite matrix", got) from None
