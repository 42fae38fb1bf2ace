"""Channel estimation from pilots."""

from typing import Any

from ..common import checks
from ..common.checks import ArgumentError
from ..model.estimation import Prior
from ..model.fading import ChannelModel, ChannelSource
from ..model.pilots import Pilots
from ..model.signal_model import model_of
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock
from .support.inputs import check_axes, check_leading


class ChannelEstimator(SystemBlock):
    """An estimator of ``h``, which sends orthogonal pilots over the uplink.

    Each of the U N user antennas sends U N pilot symbols, all at once. The estimate is taken to be
    known to every node. Columns of ``h`` that are exactly zero stand for absent antennas, and stay
    zero. The pilots meet the same distortion as the data.

    Parameters
    ----------
    pilot_power
        The power of each antenna's pilots, in the units of ``user_power``.
    prior
        A channel model, such as ``Rayleigh()``, for the LMMSE estimate with its mean and
        covariance. Without one, the estimate is that of least squares.

    Input
    -----
    h : [..., M, U, N], complex
    no : real, broadcasts to [...]
    noise : [..., M, U * N], complex, optional
        White noise of unit variance to use in place of a fresh draw.
    distortion : [..., U * N + M, U * N], complex, optional
        The same for the distortion.
    path_gain : [..., relays, U], real, optional
        Each draw's own path gains, in place of the prior's. A prior with drops or shadowing needs
        them; :meth:`FadingChannel.with_path_gain` has them.

    Output
    ------
    h_hat : [..., M, U, N], complex
    err_var : real
        The variance of the errors, in units of ``relay_noise_cov``. For least squares it is
        ``no / (U N pilot_power)``, and distortion adds its mean power to ``no``. With a prior, it
        has the shape of ``h``.
    """

    def __init__(
        self,
        system: System,
        pilot_power: float = 1.0,
        prior: ChannelModel | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(system, **kwargs)
        self._pilot_power = checks.number("pilot_power", pilot_power)
        self._pilots, self.prior = Pilots(self._model, self._pilot_power), prior
        self._prior: Prior | None = None
        self._needs_gains = False
        if prior is not None:
            if not isinstance(prior, ChannelModel):
                raise ArgumentError("prior", "a fading law or a Geometry", prior)
            source = ChannelSource(prior, model_of(system))
            self._prior, self._needs_gains = source.prior(self._model), source.has_random_loss

    def call(
        self, h: Any, no: Any, noise: Any = None, distortion: Any = None, path_gain: Any = None
    ) -> tuple[Tensor, Tensor]:
        h, length = self._channel(h), self._users * self._n
        no, gains = self._variance("no", no, ("h", h, 3)), self._checked_gains(path_gain, h)
        noise = self._unit_noise(noise, self._model.flat(h), self._complex(no), self._m)
        if distortion is not None:
            distortion = self._input("distortion", distortion, length + self._m, length)
        elif any(self._model.uplink_evm):
            leading = ops.shape(self._model.flat(h) + noise)[:-2]
            distortion = ops.white_noise(self, [*leading, length + self._m, length])
        h_hat, err_var = self._pilots.least_squares(h, no[..., 0, 0], noise, distortion)
        if self._prior is None:
            return h_hat, err_var
        posterior = self._prior.posterior(h_hat, err_var, gains)
        return posterior.mean, self._prior.err_var(posterior)

    def _checked_gains(self, path_gain: Any, h: Tensor) -> Tensor:
        if path_gain is None:
            if self._needs_gains:
                expected = "each draw's own, from FadingChannel.with_path_gain, for this prior"
                raise ArgumentError("path_gain", expected, None)
            return None
        if self._prior is None:
            raise ArgumentError("path_gain", "none without a prior", checks.Described("some"))
        gains = self._variance("path_gain", path_gain)[..., 0, 0]
        check_axes("path_gain", gains, self._m if self.system.distributed else 1, self._users)
        check_leading(("h", h, 3), ("path_gain", gains, 2))
        return gains
