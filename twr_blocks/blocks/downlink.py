"""The hop from the relay to the users."""

from ..common import ArgumentError, Described
from . import ops
from .base import AXES, SystemBlock
from .ops import Tensor
from .uplink import as_measured


class Downlink(SystemBlock):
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
    x, h_direct : [..., U, N, T], [..., U, N, U, N], complex
        With a direct path and one slot: what the users send, and their channels to each other.

    Output
    ------
    y : [..., U, N, T], complex
    """

    _axes = AXES | {"noise": "U N T", "distortion": "M+UN T"}

    def call(
        self,
        x_r: Tensor,
        h: Tensor,
        no: Tensor,
        noise: Tensor = None,
        a: Tensor = None,
        u: Tensor = None,
        h_up: Tensor = None,
        distortion: Tensor = None,
        x: Tensor = None,
        h_direct: Tensor = None,
    ) -> Tensor:
        h, x_r, no, noise, a, u, h_up, distortion = self._checked(
            h=h, x_r=x_r, no=no, noise=noise, a=a, u=u, h_up=h_up, distortion=distortion
        )
        model, sigma = self._model, self._complex(ops.sqrt(no))[..., None, None, None]
        signal = model.by_antenna(model.downlink(h) @ x_r)
        is_coherent = self.system.direct_path and self.system.slots == 1
        if (x is not None, h_direct is not None) != (is_coherent, is_coherent):
            expected = "both with a direct_path and slots of 1, and otherwise neither"
            raise ArgumentError("x and h_direct", expected, Described("others"))
        if is_coherent:
            _, h_direct, x, _ = self._checked(h=h, h_direct=h_direct, x=x, x_r=x_r)
            signal = signal + model.over_direct_path(h_direct, x)
        y = signal + sigma * model.at_users(self._white(noise, signal, sigma))
        if not any(model.downlink_evm):
            return y
        if a is None and u is None and h_up is None:
            sent = as_measured(x_r, "Downlink", "a and u")
        elif a is None or u is None:
            raise ArgumentError("a and u", "both or neither", Described("not both"))
        else:
            sent = model.in_noise_units(h if h_up is None else h_up, a, u, no)[0].sent()
        distortion = self._white(distortion, y[..., 0, :], rows=self._sizes["M+UN"])
        return y + model.by_antenna(model.downlink_distortion(h).received(sent, distortion))
