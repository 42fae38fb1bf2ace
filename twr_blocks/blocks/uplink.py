"""The hop from the users to the relay."""

from ..common import ArgumentError, Described, checks
from . import ops
from .base import AXES, SystemBlock
from .ops import Tensor

_FEWEST_SAMPLES = 32  # with so many, measuring the power moves a BER by under 1%


class Uplink(SystemBlock):
    """The uplink ``y_r = sum_i H_i x_i + n``, with noise covariance ``no * relay_noise_cov``.

    It adds the distortion of the users' transmitters and of the relay's receiver, and the noise of
    any loop. A passive surface has no noise.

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
    a : [..., M, M], complex
        With a ``loop_gain``: the relay matrix, which with ``u`` gives the loop its power.

    Output
    ------
    y_r : [..., M, T], complex
    """

    _axes = AXES | {"noise": "M T", "distortion": "M+UN T"}

    def call(
        self,
        x: Tensor,
        h: Tensor,
        no: Tensor,
        noise: Tensor = None,
        u: Tensor = None,
        distortion: Tensor = None,
        a: Tensor = None,
    ) -> Tensor:
        inputs = self._checked(h=h, x=x, no=no, noise=noise, u=u, distortion=distortion, a=a)
        (h, x, no, noise, u, distortion, a), model = inputs, self._model
        *leading, users, n, length = ops.shape(x)
        x = ops.reshape(x, [*leading, users * n, length])
        signal, sigma = model.flat(h) @ x, self._complex(ops.sqrt(no))[..., None, None]
        if model.relay.is_passive:
            if noise is not None:
                raise ArgumentError("noise", "none for a passive surface", Described("some"))
            return signal
        if self.system.loop_gain:
            if a is None or u is None:
                raise ArgumentError("a and u", "both beside a loop_gain", Described("not both"))
            level = no[..., None] + model.returned(h, a, u, sigma)
            sigma = self._complex(ops.sqrt(level))[..., None]
        noise = self._white(noise, signal, sigma)
        if self.system.relay_noise_cov is not None:
            noise = model.relay_noise_root @ noise
        y_r = signal + sigma * noise
        if not any(model.uplink_evm):
            return y_r
        sent = as_measured(x, "Uplink", "u") if u is None else model.sent_by_users(u)
        distortion = self._white(distortion, y_r, rows=self._sizes["M+UN"])
        return y_r + model.uplink_distortion(h).received(sent, distortion)


def as_measured(samples: Tensor, hop: str, remedy: str) -> Tensor:
    """Return samples [..., T] as the gains of T sources that have the same mean powers."""
    if (samples.shape[-1] or _FEWEST_SAMPLES) < _FEWEST_SAMPLES:
        expected = f"{remedy} beside an EVM, or at least {_FEWEST_SAMPLES} samples to measure"
        raise ArgumentError(hop, expected, checks.shape_of(samples))
    count = ops.total(ops.ones_like(ops.real(samples[..., :1, :])), -1)
    return ops.scaled(samples, count[..., None] ** -0.5)
