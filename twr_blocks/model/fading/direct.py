"""The channels from user to user, which only the scheme without a relay uses."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...common import ArgumentError, Array, Described, checks
from ...system import System, antenna_mask
from ..signal_model import model_of
from .geometry import DROP, NEAREST, Geometry, distances, loss_db, places_in_disc
from .laws import FadingLaw, GaussianLaw, Rician
from .small_scale import LINE_OF_SIGHT, SmallScale
from .source import ChannelModel, law_of

#: The names of the numbers that these channels have to themselves.
DIRECT_STREAMS = FADING, SIGHT, SHADOWING = "direct fading", "direct sight", "direct shadowing"


class DirectChannels:
    """A channel model between the users of one system. Making it checks that it has such links."""

    def __init__(
        self, model: ChannelModel, system: System, user_ant: ArrayLike | None = None
    ) -> None:
        law, (_, users, n) = law_of(model), system.channel_shape
        self._geometry = geometry = model if isinstance(model, Geometry) else None
        if geometry is None and law.direct_gain is None:
            expected = "a Geometry, or a law with direct_gain, since direct needs a direct channel"
            raise ArgumentError("channels", expected, Described("no such channel"))
        gains = np.asarray(1.0 if law.direct_gain is None else law.direct_gain)
        if gains.shape not in ((), (users, users)):
            expected = f"one number, or [U, U] = {[users, users]}"
            raise ArgumentError("direct_gain", expected, checks.shape_of(gains))
        present, self._links = antenna_mask(system, user_ant), np.triu_indices(users, 1)
        self._present = present[:, :, None, None] * present
        self._gains = np.broadcast_to(gains, (users, users))[self._links]
        self._at_users = _fading_at_users(law, system)

        #: By name, the shape of the CN(0, 1) numbers that a draw needs.
        self.shapes: dict[str, tuple[int, ...]] = {FADING: (users, n, users, n)}
        if isinstance(law, Rician):
            self.shapes[SIGHT] = (3, users, users)
        if geometry is not None and geometry.shadowing_db:
            self.shapes[SHADOWING] = (len(self._gains),)
        if geometry is not None and geometry.radius is not None:
            self.shapes[DROP] = (1, users)
        elif geometry is not None and geometry.users is not None:
            metres = distances(geometry.users, geometry.users)[self._links]
            if not metres.all():
                got = Described("two at one place, whose direct channel has no path loss")
                raise ArgumentError("users", "positions apart from each other", got)
            self._gains = self._gains * 10 ** (-loss_db(geometry, metres) / 10)

    def channels(self, numbers: dict[str, Array], correlation: float) -> Array:
        """Return the channels [B, U N, U, N] to every user's antennas, from each user's. The two
        directions of a link have this correlation, and the same path loss and shadowing."""
        z = numbers[FADING]
        draws, users, n = z.shape[:3]
        is_forward = np.tri(users, dtype=bool)
        backward = correlation * z.transpose(0, 3, 4, 1, 2) + math.sqrt(1 - correlation**2) * z
        z = np.where(is_forward[:, None, :, None], z, backward) * self._present
        sight = numbers.get(SIGHT, np.zeros((draws, 3, users, users)))
        sight = np.where(is_forward, sight, sight[:, [0, 2, 1]].swapaxes(2, 3))  # the ends swap
        fading = [
            at_user.channels(z[:, user], {LINE_OF_SIGHT: sight[:, :, user]})
            for user, at_user in enumerate(self._at_users)
        ]
        gains = np.zeros((draws, users, users))
        gains[:, *self._links] = self._gains * 10 ** (-self._random_loss_db(numbers) / 10)
        amplitudes = np.sqrt(gains + gains.swapaxes(1, 2))[:, :, None, :, None] * self._present
        return (np.stack(fading, 1) * amplitudes).reshape(draws, users * n, users, n)

    def _random_loss_db(self, numbers: dict[str, Array]) -> Array:
        loss, geometry = np.zeros(len(self._gains)), self._geometry
        if geometry is not None and geometry.radius is not None:
            places = places_in_disc(numbers[DROP][:, 0])
            radii = np.abs(places[:, self._links[0]] - places[:, self._links[1]])
            loss = loss_db(geometry, geometry.radius * np.maximum(radii, NEAREST))
        if geometry is not None and geometry.shadowing_db:
            loss = loss + geometry.shadowing_db * math.sqrt(2) * numbers[SHADOWING].real
        return loss


def _fading_at_users(law: FadingLaw, system: System) -> list[SmallScale]:
    """Return the fading with each user's array in the place of the relay's. The ``angles`` of a
    line of sight are those to the relay, so a direct one has random directions."""
    n = system.num_user_ant
    backend = model_of(
        replace(system, num_relay_ant=n, distributed=False, relay_power=1.0, relay_noise_cov=None)
    )
    if isinstance(law, Rician):
        law = replace(law, angles=None)
    laws = [law]
    if isinstance(law, GaussianLaw):
        given = np.asarray(law.user_correlation)
        per_user = given if given.ndim == 3 else [given]
        laws = [replace(law, relay_correlation=each) for each in per_user]
    return [SmallScale(each, backend) for each in laws] * (system.num_users // len(laws))
