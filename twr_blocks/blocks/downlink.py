"""The second time slot: the relay broadcasts."""

from typing import Any

from ..common import checks
from ..common.checks import ArgumentError
from . import ops
from .ops import Tensor
from .support.hardware import HopBlock


class Downlink(HopBlock):
    """The downlink ``y_i = H_i^T x_r + n_i``, with noise covariance ``no * user_noise_cov[i]``.

    It adds the distortion of the relay's transmitter and of the users' receivers.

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
    a, u, h_up : [..., M, M], [..., S, N], [..., M, U, N], complex, optional
        The design, and the uplink if it is not ``h``. They give the distortion its power. Without
        them, that is measured on ``x_r``.
    distortion : [..., M + U * N, T], complex, optional
        White noise for the distortion, in place of a fresh draw.

    Output
    ------
    y : [..., U, N, T], complex
    """

    def call(
        self,
        x_r: Any,
        h: Any,
        no: Any,
        noise: Any = None,
        a: Any = None,
        u: Any = None,
        h_up: Any = None,
        distortion: Any = None,
    ) -> Tensor:
        x_r, h = self._input("x_r", x_r, self._m, "T"), self._channel(h)
        no = self._variance("no", no, ("h", h, 3), ("x_r", x_r, 2))
        amplitude = self._complex(ops.sqrt(no))[..., None]
        signal = self._model.by_antenna(self._model.downlink(h) @ x_r)
        noise = self._unit_noise(noise, signal, amplitude, self._users, self._n)
        if self.system.user_noise_cov is not None:
            noise = self._model.user_noise_roots @ noise
        y = signal + amplitude * noise
        if not any(self._model.downlink_evm):
            return y
        if a is None and u is None and h_up is None:
            sent = self._as_measured(x_r, "a and u")
        elif a is None or u is None:
            raise ArgumentError("a and u", "both or neither", checks.Described("not both"))
        else:
            design = self._design(h if h_up is None else h_up, a, u, no[..., 0, 0])
            sent = self._model.in_noise_units(*design)[0].sent()
        hop = self._model.downlink_distortion(h)
        return y + self._model.by_antenna(self._distortion(hop, sent, distortion, y[..., 0, :]))
