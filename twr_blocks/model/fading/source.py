"""A channel model on one system, ready to turn Gaussian numbers into channels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...common import checks, doubts
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...system import System, antenna_mask
from ..csi import Channels, Correlations
from ..estimation import Moments, Prior
from ..signal_model import SignalModel, Values, model_of
from .geometry import Geometry
from .large_scale import LargeScale
from .laws import LAWS, FadingLaw, Rayleigh, Rician
from .small_scale import SmallScale
from .trial import check_own_law, moments_by_trial, trial

ChannelModel = FadingLaw | Geometry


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
        self._antennas = present = antenna_mask(like.system, user_ant)
        amplitudes = np.sqrt(self.gains)[..., None] * present
        self._present = None if present.all() else like.as_complex(present)
        self._amplitudes = None if (amplitudes == 1).all() else like.as_complex(amplitudes)
        if self.large_scale is not None:
            self.lasting |= self.large_scale.lasting
            self.gains = self.gains * self.large_scale.median_gains
        if "fading" in users_code_in(model):
            check_own_law(law, like, present)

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
        if not (self.has_random_loss or (drawn.earlier and self.has_path_loss)):
            return drawn
        xp, m = self._like.xp, self._like.m
        gains = self._law_gains * xp.ones_like(xp.real(z[..., 0]))
        if self.large_scale is not None:
            gains = gains * self.large_scale.amplitudes(lasting)[..., 0] ** 2
        of_users = xp.total(gains, -2) / m
        of_links = gains if self._like.system.distributed else of_users[..., None, :]
        return drawn._replace(gains=[of_links], changes=correlations.change * of_users)

    @property
    def has_random_loss(self) -> bool:
        """Whether each draw has its own path loss, by a drop or by shadowing."""
        return self.large_scale is not None and bool(self.large_scale.lasting)

    def prior(self, like: SignalModel) -> Prior:
        """Return the channels' mean and covariance, in the form that ``like`` computes with."""
        law, system = law_of(self.model), like.system
        if type(law).coefficients is not FadingLaw.coefficients:
            moments = moments_by_trial(law, system)
        elif isinstance(law, Rayleigh | Rician):
            moments = SmallScale(law, model_of(system)).moments()
        else:
            moments = Moments.white(like.n)
        return Prior(like, moments, self.gains, self._antennas)

    def with_ageing(self, correlations: Correlations) -> Correlations:
        """Return the correlations with this model's ``ageing``. A line of sight does not age, and
        for a law that is not Gaussian, a trial tells how much the channel changes."""
        law = law_of(self.model)
        if correlations.csi == 1:
            return correlations
        if type(law) in (Rayleigh, Rician):
            ageing = 2 * (1 - correlations.csi) * self.small_scale.scattered
        else:
            now, earlier = trial(law, self._like.system, correlations.csi).in_order()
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
        raise ArgumentError("path_gain", expected, checks.shape_of(gains))
    return np.broadcast_to(gains, (m, users))
