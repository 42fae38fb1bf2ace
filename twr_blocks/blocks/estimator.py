"""Channel estimation from pilots."""

from ..common import ArgumentError, Described, checks
from ..model import ChannelModel, ChannelSource, Moments, Pilots, Prior, model_of
from ..model.derived import overhearing
from ..system import System
from . import ops
from .base import AXES, SystemBlock
from .ops import Tensor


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

    _axes = AXES | {"noise": "M UN", "distortion": "M+UN UN"}

    def __init__(
        self,
        system: System,
        pilot_power: float = 1.0,
        prior: ChannelModel | None = None,
        **kwargs: str | None,
    ) -> None:
        super().__init__(system, **kwargs)
        self.pilot_power = checks.number("pilot_power", pilot_power)
        self._pilots, self.prior = Pilots(self._model, self.pilot_power), prior
        self._prior: Prior | None = None
        self.needs_path_gain = False
        if prior is not None:
            if not isinstance(prior, ChannelModel):
                raise ArgumentError("prior", "a fading law or a Geometry", prior)
            source = ChannelSource(prior, model_of(system))
            self._prior, self.needs_path_gain = source.prior(self._model), source.has_random_loss
        if system.direct_path:
            between = self._model.for_system(overhearing(system))
            self._overhearing = ChannelEstimator(between.system, pilot_power, **ops.settings(self))
            self._white_prior = Prior(between, Moments.white(between.n))

    def direct(
        self, h_direct: Tensor, no: Tensor, direct_gain: Tensor = None
    ) -> tuple[Tensor, Tensor]:
        """Return the listeners' estimate of ``h_direct`` from the same pilots, and its
        ``direct_var`` [..., U, U]. With the links' mean powers ``direct_gain``, one number or
        [..., U, U], it is each entry's LMMSE estimate; otherwise that of least squares."""
        if direct_gain is None and self.prior is not None:
            raise ArgumentError("direct_gain", "the direct links' mean powers beside a prior", None)
        model = self._model
        h_direct, no, gains = self._checked(h_direct=h_direct, no=no, direct_gain=direct_gain)
        h_hat, err_var = self._overhearing(model.stacked(h_direct), no)
        if gains is not None:
            gains = model.for_each_antenna(gains * ops.ones_like(ops.real(h_direct[..., 0, :, 0])))
            posterior = self._white_prior.posterior(h_hat, err_var, gains)
            h_hat, err_var = posterior.mean, self._white_prior.err_var(posterior)
        return model.unstacked(h_hat), model.by_link(err_var, h_hat)

    def call(
        self,
        h: Tensor,
        no: Tensor,
        noise: Tensor = None,
        distortion: Tensor = None,
        path_gain: Tensor = None,
    ) -> tuple[Tensor, Tensor]:
        if path_gain is None and self.needs_path_gain:
            expected = "each draw's own, from FadingChannel.with_path_gain, for this prior"
            raise ArgumentError("path_gain", expected, None)
        if path_gain is not None and self._prior is None:
            raise ArgumentError("path_gain", "none without a prior", Described("some"))
        inputs = self._checked(h=h, no=no, noise=noise, distortion=distortion, path_gain=path_gain)
        (h, no, noise, distortion, path_gain), model = inputs, self._model
        noise = self._white(noise, model.flat(h), self._complex(no)[..., None, None])
        if any(model.uplink_evm):
            distortion = self._white(distortion, model.flat(h) + noise, rows=self._sizes["M+UN"])
        h_hat, err_var = self._pilots.least_squares(h, no, noise, distortion)
        if self._prior is None:
            return h_hat, err_var
        posterior = self._prior.posterior(h_hat, err_var, path_gain)
        return posterior.mean, self._prior.err_var(posterior)
