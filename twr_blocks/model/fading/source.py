"""A channel model on one system, ready to turn Gaussian numbers into channels. What a user's own
law does not state, such as its moments, comes from trial draws."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...common import ArgumentError, Array, Described, OnArrays, checks, energy
from ...system import System, antenna_mask
from ..csi import Channels, Correlations
from ..estimation import Moments, Prior
from ..relay import relay_of
from ..signal_model import SignalModel, Values, model_of
from .geometry import Geometry, LargeScale
from .laws import LAWS, FadingLaw, GaussianLaw, Rayleigh, Rician
from .small_scale import SmallScale

ChannelModel = FadingLaw | Geometry
_STANDARD_ERRORS = 5  # what chance explains in a trial
_POWER_ROUNDING = 0.01  # a mean power this near to 1 moves the SNR by under 0.05 dB


def law_of(model: ChannelModel) -> FadingLaw:
    return model.fading if isinstance(model, Geometry) else model


def users_code_in(model: ChannelModel) -> dict[str, object]:
    """Return, by name, the parts of a model that a user has written."""
    parts = vars(model) if isinstance(model, Geometry) else {"fading": model}
    laws = {name: law for name, law in parts.items() if isinstance(law, FadingLaw)}
    own_laws = {name: law for name, law in laws.items() if type(law) not in LAWS.values()}
    return own_laws | {name: part for name, part in parts.items() if callable(part)}


class ChannelSource:
    """The model's constants for one system, as arrays or as a block's tensors, whichever the
    ``backend`` computes with. Making it checks that the model fits the system.

    Attributes
    ----------
    static_counts
        By name, how many static numbers each user needs. A draw's have the shape [count, U].
    gains
        The path gains [M, U] without shadowing; of dropped users, the median over the disc.
    """

    def __init__(
        self, model: ChannelModel, backend: SignalModel, user_ant: ArrayLike | None = None
    ) -> None:
        self.model, self.law, self._backend = model, law_of(model), backend
        self.small_scale = SmallScale(self.law, backend)
        self.large_scale = LargeScale(model, backend) if isinstance(model, Geometry) else None
        self.static_counts = dict(self.small_scale.static_counts)
        gains, links = np.asarray(self.law.path_gain, float), (backend.m, backend.users)
        if gains.shape not in ((), (backend.users,), links):
            expected = f"one number, {backend.users} (one per user), or [M, U] = {list(links)}"
            raise ArgumentError("path_gain", expected, checks.shape_of(gains))
        self.gains = np.broadcast_to(gains, links)
        self._law_gains = backend.as_real(self.gains)
        self.has_path_loss = self.large_scale is not None or bool((self.gains != 1).any())
        self._antennas = present = antenna_mask(backend.system, user_ant)
        amplitudes = np.sqrt(self.gains)[..., None] * present
        self._present = None if present.all() else backend.as_complex(present)
        self._amplitudes = None if (amplitudes == 1).all() else backend.as_complex(amplitudes)
        if self.large_scale is not None:
            self.static_counts |= self.large_scale.static_counts
            self.gains = self.gains * self.large_scale.median_gains
        self._path_gain = backend.as_real(self.gains)
        check_own_law(self.law, backend.system, present)

    def channel(self, z: Values, static: dict[str, Values]) -> Values:
        """Return the channels [..., M, U, N] for the numbers ``z`` of that shape."""
        h = self.small_scale.channels(z if self._present is None else z * self._present, static)
        if self.large_scale is not None:
            h = self._backend.xp.scaled(h, self.large_scale.amplitudes(static))
        return h if self._amplitudes is None else h * self._amplitudes

    def channels(
        self,
        correlations: Correlations,
        z: Values,
        draw: Callable[[int], Values],
        static: dict[str, Values],
    ) -> Channels:
        """Return all channels of a link. Their numbers are mixed before the model acts."""
        drawn = correlations.channels(z, draw).mapped(lambda mixed: self.channel(mixed, static))
        if not (self.has_random_loss or (correlations.csi < 1 and self.has_path_loss)):
            return drawn._replace(path_gain=self._path_gain)
        xp, m = self._backend.xp, self._backend.m
        gains = self._law_gains * xp.ones_like(xp.real(z[..., 0]))
        if self.large_scale is not None:
            gains = gains * self.large_scale.amplitudes(static)[..., 0] ** 2
        per_user = xp.total(gains, -2) / m
        per_site = gains if relay_of(self._backend.system).sites > 1 else per_user[..., None, :]
        return drawn._replace(gains=[per_site], changes=drawn.ageing * per_user, path_gain=gains)

    @property
    def has_random_loss(self) -> bool:
        """Whether each draw has its own path loss, by a drop or by shadowing."""
        return self.large_scale is not None and bool(self.large_scale.static_counts)

    def prior(self, backend: SignalModel) -> Prior:
        """Return the channels' mean and covariance, in the form that ``backend`` computes with."""
        if type(self.law).coefficients is FadingLaw.coefficients:
            moments = SmallScale(self.law, model_of(backend.system)).moments()
        else:
            moments = _moments_by_trial(self.law, backend.system)
        return Prior(backend, moments, self.gains, self._antennas)

    def with_ageing(self, correlations: Correlations) -> Correlations:
        """Return the correlations with this model's ``ageing``. A line of sight does not age, and
        for a law that is not Gaussian, a trial tells how much the channel changes."""
        if correlations.csi == 1:
            return correlations
        if type(self.law) in (Rayleigh, Rician):
            ageing = 2 * (1 - correlations.csi) * self.small_scale.scattered
        else:
            now, earlier = _trial(self.law, self._backend.system, correlations.csi)
            ageing = float(np.mean(np.abs(now - earlier) ** 2) / np.mean(np.abs(now) ** 2))
        return correlations._replace(ageing=ageing)

    @property
    def is_white_rayleigh(self) -> bool:
        """Whether each user's entries are independent and CN(0, g), with a fixed g."""
        is_white = self.small_scale.relay_root is None and self.small_scale.user_root is None
        is_fixed = not self.static_counts and not np.ptp(self.gains, 0).any()
        return type(self.law) is Rayleigh and is_white and is_fixed

    def without_effect(self) -> set[str]:
        """Return the correlations that are set for an array of one antenna."""
        sizes = {"relay_correlation": self._backend.m, "user_correlation": self._backend.n}
        return {name for name in sizes if sizes[name] == 1 and np.any(getattr(self.law, name, 0))}


def _trial(law: FadingLaw, system: System, csi: float = 1.0, draws: int = 0) -> list[Array]:
    """Return some draws of a law, which are always the same; and their outdated CSI, if its
    correlation ``csi`` is below 1."""
    fading, rng = SmallScale(law, model_of(system)), np.random.default_rng(0)
    draws = draws or max(2**17 // math.prod(system.channel_shape), 8)

    def normals(*shape: int) -> Array:
        return rng.normal(scale=np.sqrt(0.5), size=(draws, *shape, 2)).view(complex)[..., 0]

    static = {name: normals(rows, system.num_users) for name, rows in fading.static_counts.items()}
    z = normals(*system.channel_shape)
    numbers = Correlations(csi=csi).channels(z, lambda _: normals(*system.channel_shape))
    return [fading.channels(mixed, static) for mixed in numbers.hops]


def _moments_by_trial(law: FadingLaw, system: System) -> Moments:
    """Return a law's moments. A mean or a correlation that chance explains is taken as none."""
    draws = max(2**19 // math.prod(system.channel_shape), 256)
    (h,), by_chance = _trial(law, system, draws=draws), _STANDARD_ERRORS / math.sqrt(draws)
    mean = h.mean(0) * (abs(h.mean(0)).max() > by_chance)
    covariance = Moments.from_sources((h - mean) / math.sqrt(draws)).covariance
    (m, _, n), variance = system.channel_shape, np.mean(abs(h - mean) ** 2)
    excess = covariance - variance * np.eye(m * n).reshape(m, n, m, n)
    if abs(excess).max() < by_chance * variance:
        return Moments(mean, variance * Moments.white(n).covariance)
    return Moments(mean, covariance)


def check_own_law(law: FadingLaw, system: System, present: Array) -> None:
    """Refuse a user's law that would give wrong figures without failing."""
    if type(law) in LAWS.values():
        return
    kind, name = type(law), f"{type(law).__name__}.coefficients"
    has_own = kind.coefficients is not FadingLaw.coefficients
    if not (has_own or isinstance(law, GaussianLaw) or law.power_distribution() is not None):
        got = Described(f"{kind.__name__}, which has neither")
        raise ArgumentError("fading law", "one with power_distribution or coefficients", got)
    z = np.full((2, *system.channel_shape), 0.6 + 0.3j) * present
    h, again = (checks.finite(name, law.coefficients(z, OnArrays), complex) for _ in range(2))
    if h.shape != z.shape:
        raise ArgumentError(name, f"the shape of z, {list(z.shape)}", checks.shape_of(h))
    if not np.array_equal(h, again):
        got = Described("one that draws random numbers, which no seed would repeat")
        raise ArgumentError(name, "a function of z alone", got)
    h = checks.finite(name, _trial(law, system)[0], complex)
    powers = energy(h.reshape(len(h), -1)) / h[0].size
    by_chance = _STANDARD_ERRORS * powers.std(ddof=1) / math.sqrt(len(h))
    if abs(powers.mean() - 1) > _POWER_ROUNDING + by_chance:
        got = Described(
            f"{kind.__name__}, which has about {powers.mean():.3g}; divide its power by that, and "
            "give any gain that is meant as its path_gain"
        )
        raise ArgumentError("fading law", "one of unit mean power, as the SNR assumes", got)
