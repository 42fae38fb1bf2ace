"""The first time slot: all users send to the relay at once."""

from typing import Any

from . import ops
from .ops import Tensor
from .support.hardware import HopBlock
from .support.inputs import check_leading


class Uplink(HopBlock):
    """The uplink ``y_r = sum_i H_i x_i + n``, with noise covariance ``no * relay_noise_cov``.

    It adds the distortion of the users' transmitters and of the relay's receiver.

    Input
    -----
    x : [..., U, N, T], complex
    h : [..., M, U, N], complex
    no : real, broadcasts to [...]
        The noise variance per complex sample.
    noise : [..., M, T], complex, optional
        White noise of unit variance in place of a fresh draw, so that schemes can share noise.
    u : [..., S, N], complex, optional
        The beams, which give the distortion its power. Without them, that is measured on ``x``.
    distortion : [..., U * N + M, T], complex, optional
        White noise for the distortion, in place of a fresh draw.

    Output
    ------
    y_r : [..., M, T], complex
    """

    def call(
        self, x: Any, h: Any, no: Any, noise: Any = None, u: Any = None, distortion: Any = None
    ) -> Tensor:
        x, h = self._input("x", x, self._users, self._n, "T"), self._channel(h)
        amplitude = self._complex(ops.sqrt(self._variance("no", no, ("h", h, 3), ("x", x, 3))))
        sizes = ops.shape(x)
        x = ops.reshape(x, [*sizes[:-3], self._users * self._n, sizes[-1]])
        signal = self._model.flat(h) @ x
        noise = self._unit_noise(noise, signal, amplitude, self._m)
        if self.system.relay_noise_cov is not None:
            noise = self._model.relay_noise_root @ noise
        y_r = signal + amplitude * noise
        if not any(self._model.uplink_evm):
            return y_r
        if u is None:
            sent = self._as_measured(x, "u")
        else:
            u = self._beams_of(u)
            check_leading(("x", x, 2), ("h", h, 3), ("u", u, 2))
            sent = self._model.sent_by_users(u)
        return y_r + self._distortion(self._model.uplink_distortion(h), sent, distortion, y_r)
