"""The second time slot: the relay broadcasts."""

from typing import Any

from . import ops
from .ops import Tensor
from .support.base import SystemBlock


class Downlink(SystemBlock):
    """The downlink ``y_i = H_i^T x_r + n_i``, with noise covariance ``no * user_noise_cov[i]``.

    Input
    -----
    x_r : [..., M, T], complex
    h : [..., M, U, N], complex
        The channel in the uplink's layout: the signal meets its transpose, not conjugated.
        Pass ``h_down`` here if the channel is non-reciprocal.
    no : real, broadcasts to [...]
        The noise variance per complex sample.
    noise : [..., U, N, T], complex, optional
        White noise of unit variance to use in place of a fresh draw.

    Output
    ------
    y : [..., U, N, T], complex
    """

    def call(self, x_r: Any, h: Any, no: Any, noise: Any = None) -> Tensor:
        x_r, h = self._input("x_r", x_r, self._m, "T"), self._channel(h)
        no = self._variance("no", no, ("h", h, 3), ("x_r", x_r, 2))
        amplitude = self._complex(ops.sqrt(no))[..., None]
        signal = self._model.per_user(self._model.downlink(h) @ x_r)
        noise = self._unit_noise(noise, signal, amplitude, self._users, self._n)
        if self.system.user_noise_cov is not None:
            noise = self._model.user_noise_roots @ noise
        return signal + amplitude * noise
