"""The first time slot: all users send to the relay at once."""

from typing import Any

from . import ops
from .ops import Tensor
from .support.base import SystemBlock


class Uplink(SystemBlock):
    """The uplink ``y_r = sum_i H_i x_i + n``, with noise covariance ``no * relay_noise_cov``.

    Input
    -----
    x : [..., U, N, T], complex
    h : [..., M, U, N], complex
    no : real, broadcasts to [...]
        The noise variance per complex sample.
    noise : [..., M, T], complex, optional
        White noise of unit variance in place of a fresh draw, so that schemes can share noise.

    Output
    ------
    y_r : [..., M, T], complex
    """

    def call(self, x: Any, h: Any, no: Any, noise: Any = None) -> Tensor:
        x, h = self._input("x", x, self._users, self._n, "T"), self._channel(h)
        amplitude = self._complex(ops.sqrt(self._variance("no", no, ("h", h, 3), ("x", x, 3))))
        sizes = ops.shape(x)
        x = ops.reshape(x, [*sizes[:-3], self._users * self._n, sizes[-1]])
        signal = self._model.flat(h) @ x
        noise = self._unit_noise(noise, signal, amplitude, self._m)
        if self.system.relay_noise_cov is not None:
            noise = self._model.relay_noise_root @ noise
        return signal + amplitude * noise
