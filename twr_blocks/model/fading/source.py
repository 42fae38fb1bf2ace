"""A channel model on one system, ready to turn Gaussian numbers into channels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common import checks, doubts
from ...common.arrays import Array, OnArrays
from ...system import System, antenna_mask
from ..csi import Channels, Correlations
from ..signal_model import SignalModel, Values, model_of
from .geometry import Geometry
from .large_scale import LargeScale
from .laws import LAWS, FadingLaw, Rayleigh, Rician
from .small_scale import SmallScale

ChannelModel = FadingLaw | Geometry
_TRIAL_ENTRIES, _FEWEST_TRIAL_DRAWS = 2**15, 2
_FAR_FROM_ONE_DB = 1.5  # a law's trial has a mean power nearer to 1 than this, or gets a warning


def law_of(model: ChannelModel) -> FadingLaw:
    return model.fading if isinstance(model, Geometry) else model


def users_code_in(model: ChannelModel) -> dict[str, Any]:
    """Return, by name, the parts of a model that a user has written."""
    law, code = law_of(model), dict[str, Any]()
    if type(law) not in LAWS.values():
        code["fading"] = law
    if isinstance(model, Geometry) and model.path_loss is not None:
        code["path_loss"] = model.path_loss
    return code


class ChannelSource:
    """The model's constants for one system, as arrays or as a block's tensors, whichever ``like``
    computes with. Making it checks that the model fits the system.

    Attributes
    ----------
    lasting
        By name, how many lasting numbers each user needs. A draw's have the shape [count, U].
    gains
        The path gains [M, U] without shadowing; of dropped users, the median over the disc.
    """

    def __init__(self, model: ChannelModel, like: SignalModel, user_ant: Any = None) -> None:
        self.model, self._like, law = model, like, law_of(model)
        self.small_scale = SmallScale(law, like)
        self.large_scale = LargeScale(model, like) if isinstance(model, Geometry) else None
        self.lasting = dict(self.small_scale.lasting)
        self.gains = _path_gains(law, like.system)
        self._law_gains = like.as_real(self.gains)
        self.has_path_loss = self.large_scale is not None or bool((self.gains != 1).any())
        present = antenna_mask(like.system, user_ant)
        amplitudes = np.sqrt(self.gains)[..., None] * present
        self._present = None if present.all() else like.as_complex(present)
        self._amplitudes = None if (amplitudes == 1).all() else like.as_complex(amplitudes)
        if self.large_scale is not None:
            self.lasting |= self.large_scale.lasting
            self.gains = self.gains * self.large_scale.median_gains
        if "fading" in users_code_in(model):
            _check_own_law(law, like, present)

    def channel(self, z: Values, lasting: dict[str, Values]) -> Values:
        """Return the channels [..., M, U, N] for the numbers ``z`` of that shape."""
        h = self.small_scale.channels(z if self._present is None else z * self._present, lasting)
        if self.large_scale is not None:
            h = self._like.xp.scaled(h, self.large_scale.amplitudes(lasting))
        return h if self._amplitudes is None else h * self._amplitudes

    def channels(
        self,
        correlations: Correlations,
        z: Values,
        further: Callable[[int], Values],
        lasting: dict[str, Values],
    ) -> Channels:
        """Return all channels of a link. Their numbers are mixed before the model acts."""
        drawn = correlations.channels(z, further).mapped(lambda mixed: self.channel(mixed, lasting))
        if not (drawn.earlier and self.has_path_loss):
            return drawn
        xp = self._like.xp
        gains = self._law_gains * xp.ones_like(xp.real(z[..., 0]))
        if self.large_scale is not None:
            gains = gains * self.large_scale.amplitudes(lasting)[..., 0] ** 2
        return drawn._replace(gains=xp.total(gains, -2) / self._like.m)

    def with_ageing(self, correlations: Correlations) -> Correlations:
        """Return the correlations with this model's ``ageing``. A line of sight does not age, and
        for a law that is not Gaussian, a trial tells how much the channel changes."""
        law = law_of(self.model)
        if correlations.csi == 1:
            return correlations
        if type(law) in (Rayleigh, Rician):
            ageing = 2 * (1 - correlations.csi) * self.small_scale.scattered
        else:
            now, earlier = _trial(law, self._like.system, correlations.csi).in_order()
            ageing = float(np.mean(np.abs(now - earlier) ** 2) / np.mean(np.abs(now) ** 2))
        return correlations._replace(ageing=ageing)

    @property
    def is_white_rayleigh(self) -> bool:
        """Whether each user's entries are independent and CN(0, g), with a fixed g."""
        fading, is_rayleigh = self.small_scale, type(law_of(self.model)) is Rayleigh
        is_white = fading.relay_root is None and fading.user_root is None
        return is_rayleigh and is_white and not self.lasting and not np.ptp(self.gains, 0).any()

    def without_effect(self) -> set[str]:
        """Return the correlations that are set for an array of one antenna."""
        sizes = {"relay_correlation": self._like.m, "user_correlation": self._like.n}
        law = law_of(self.model)
        return {name for name in sizes if sizes[name] == 1 and np.any(getattr(law, name, 0))}


def warn_of_no_effect(names: set[str]) -> None:
    for name in sorted(names):
        doubts.warn(f"{name} has no effect, since that array has only one antenna")


def _path_gains(law: FadingLaw, system: System) -> Array:
    (m, users, _), gains = system.channel_shape, checks.not_all_zero("path_gain", law.path_gain)
    if gains.shape not in ((), (users,), (m, users)):
        expected = f"one number, {users} (one per user), or [M, U] = {[m, users]}"
        raise checks.refuse("path_gain", expected, checks.shape_of(gains))
    return np.broadcast_to(gains, (m, users))


def _trial(law: FadingLaw, system: System, csi_correlation: float = 1.0) -> Channels:
    """Return some draws of a law, which are always the same."""
    fading, rng = SmallScale(law, model_of(system)), np.random.default_rng(0)
    draws = max(_TRIAL_ENTRIES // math.prod(system.channel_shape), _FEWEST_TRIAL_DRAWS)

    def normals(*shape: int) -> Array:
        return rng.normal(scale=np.sqrt(0.5), size=(draws, *shape, 2)) @ [1, 1j]

    lasting = {name: normals(count, system.num_users) for name, count in fading.lasting.items()}
    z = normals(*system.channel_shape)
    numbers = Correlations(csi=csi_correlation).channels(z, lambda _: normals(*z.shape[1:]))
    return numbers.mapped(lambda mixed: fading.channels(mixed, lasting))


def _check_own_law(law: FadingLaw, like: SignalModel, present: Array) -> None:
    """Try a user's law, so that a fault in it is named before any work."""
    system, kind, name = like.system, type(law), f"{type(law).__name__}.coefficients"
    has_own = kind.coefficients is not FadingLaw.coefficients
    if not (has_own or isinstance(law, Rayleigh | Rician) or law.power_distribution() is not None):
        got = checks.Described(f"{kind.__name__}, which has neither")
        raise checks.refuse("fading law", "one with power_distribution or coefficients", got)
    z = np.full((_FEWEST_TRIAL_DRAWS, *system.channel_shape), 0.6 + 0.3j) * present
    h, again = (checks.finite(name, law.coefficients(z, OnArrays), complex) for _ in range(2))
    if h.shape != z.shape:
        raise checks.refuse(name, f"the shape of z, {list(z.shape)}", checks.shape_of(h))
    if not np.array_equal(h, again):
        got = checks.Described("one that draws random numbers, which no seed would repeat")
        raise checks.refuse(name, "a function of z alone", got)
    try:
        law.coefficients(like.as_complex(z), like.xp)
    except Exception as error:  # each framework has its own
        expected = "one that takes tensors: use xp, and xp.scaled to mix real and complex numbers"
        raise checks.refuse(name, expected, checks.Described(repr(error))) from error
    power = np.mean(np.abs(checks.finite(name, _trial(law, system).now[0], complex)) ** 2)
    if not power or abs(10 * np.log10(power)) > _FAR_FROM_ONE_DB:
        doubts.warn(
            f"{kind.__name__} has a mean power of about {power:.2g}, which the SNRs leave out; "
            "scale it to 1, and give the rest as its path_gain"
        )
