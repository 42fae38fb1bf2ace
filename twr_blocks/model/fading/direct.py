"""A channel model between the users, for a direct path or for the scheme without a relay."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...common import ArgumentError, Described, checks
from ...system import antenna_mask
from ..csi import Channels, Correlations
from ..derived import overhearing
from ..routing import hears_directly, routing_of
from ..signal_model import SignalModel, Values
from . import geometry as large_scale
from .geometry import DROP, NEAREST, NEPERS_PER_DB, Geometry
from .laws import FadingLaw, GaussianLaw, Rician
from .small_scale import LINE_OF_SIGHT, SmallScale
from .source import ChannelModel, check_own_law, law_of

#: The names of the numbers that these channels have to themselves.
FADING, EARLIER = "direct fading", "earlier direct fading"
SIGHT, SHADOWING = "direct sight", "direct shadowing"
_OF_A_GEOMETRY = ("direct_fading", "direct_path_loss_exponent", "direct_path_loss")


def set_between_users(model: ChannelModel) -> list[str]:
    """Return the fields that a model has been given for these links alone."""
    given = [name for name in _OF_A_GEOMETRY if getattr(model, name, None) is not None]
    return given + ["direct_gain"] * (law_of(model).direct_gain is not None)


class DirectChannels:
    """A channel model between the users of one system. Making it checks that it has such links.

    The two directions of a link have the same path loss and shadowing. Its ``static_counts`` are
    like those of a ``ChannelSource``, with which it shares a drop.
    """

    def __init__(
        self, model: ChannelModel, backend: SignalModel, user_ant: ArrayLike | None = None
    ) -> None:
        geometry, users = model if isinstance(model, Geometry) else None, backend.users
        if geometry is None and law_of(model).direct_gain is None:
            expected = "a Geometry, or a law with direct_gain, for the channels between the users"
            raise ArgumentError("channels", expected, Described("no gain for those"))
        law = _own_law(geometry) or law_of(model)
        gains = 1 - np.eye(users)
        if (given := law.direct_gain or law_of(model).direct_gain) is not None:
            if np.shape(given) not in ((), (users, users)):
                expected = f"one number, or [U, U] = {[users, users]}"
                raise ArgumentError("direct_gain", expected, checks.shape_of(np.asarray(given)))
            gains = gains * np.asarray(given)
        routing = routing_of(backend.system)
        listeners = routing.receivers[hears_directly(backend.system)]
        is_heard = gains[np.ix_(listeners, routing.senders)].any()
        if backend.system.direct_path and not is_heard:
            expected = "one above 0 from a user who sends to one who listens"
            raise ArgumentError("direct_gain", expected, np.asarray(given))
        self._backend, self._at_users = backend, _fading_at_users(law, backend)
        self._is_forward = backend.as_real(np.tri(users))
        present = antenna_mask(backend.system, user_ant)
        self._present = backend.as_complex(1.0 * present[:, :, None, None] * present)

        self.static_counts = {SIGHT: 3 * users} if isinstance(law, Rician) else {}
        self._shadowing_db = 0.0 if geometry is None else geometry.shadowing_db
        if self._shadowing_db:
            self.static_counts[SHADOWING] = users
        if geometry is not None:
            gains = gains * self._prepare_loss(_with_direct_loss(geometry))
        self.gains = backend.as_real(gains)  #: [U, U]: the mean powers, without drops or shadowing

    def _prepare_loss(self, geometry: Geometry) -> Values:
        """Tabulate the loss of dropped users, or return the gains [U, U] of fixed ones."""
        if (radius := geometry.radius) is not None:
            self.static_counts[DROP] = 1
            self._loss_db_at = large_scale.loss_table(geometry, radius, 2 * radius, self._backend)
            return 1.0
        assert geometry.users is not None
        metres = large_scale.distances(geometry.users, geometry.users) + np.eye(len(geometry.users))
        if not metres.all():
            got = Described("two at one place, whose direct channel has no path loss")
            raise ArgumentError("users", "positions apart from each other", got)
        return 10 ** (-large_scale.loss_db(geometry, metres) / 10)

    def fading_counts(self, correlations: Correlations) -> dict[str, int]:
        """Return by name how many numbers each user needs for each channel of a draw."""
        names = [FADING] if correlations.csi == 1 else [FADING, EARLIER]
        return dict.fromkeys(names, self._backend.users * self._backend.n**2)

    def channels(self, correlations: Correlations, numbers: Mapping[str, Values]) -> Channels:
        """Return the channels as an uplink [..., U N, U, N], for the numbers [..., count, U]."""
        backend, xp = self._backend, self._backend.xp
        gains, sight = self.gains * self._random_gains(numbers), numbers.get(SIGHT)
        if sight is not None:  # on the way back, the directions at the two ends swap
            sight = xp.reshape(sight, [*xp.shape(sight)[:-2], 3, backend.users, backend.users])
            back = xp.transpose(backend.rows(sight, [0, 2, 1], -3))
            sight = xp.einsum("...kij->...ikj", self._one_way_or(sight, back, self._is_forward))

        def channel(z: Values) -> Values:
            z = xp.reshape(z, [*xp.shape(z)[:-2], *self._present.shape])
            rho, turned = correlations.downlink, xp.einsum("...iajb->...jbia", z)
            back = rho * turned + math.sqrt(1 - rho**2) * z
            z = self._one_way_or(z, back, self._is_forward[:, None, :, None]) * self._present
            h = xp.scaled(self._fading(z, sight), xp.sqrt(gains)[..., None, :, None])
            return backend.stacked(h * self._present)

        mixing = Correlations(csi=correlations.csi)
        drawn = mixing.channels(numbers[FADING], lambda _: numbers[EARLIER]).mapped(channel)
        ageing = drawn.ageing * self._at_users[0].scattered
        return drawn._replace(gains=[backend.for_each_antenna(gains)], ageing=ageing)

    def _one_way_or(self, forward: Values, back: Values, is_forward: Values) -> Values:
        xp = self._backend.xp
        return xp.scaled(forward, is_forward) + xp.scaled(back, 1 - is_forward)

    def _fading(self, z: Values, sight: Values) -> Values:
        """Return the fading of the numbers [..., U, N, U, N]. Listeners are a leading axis here."""
        if len(self._at_users) == 1:
            return self._at_users[0].channels(z, {LINE_OF_SIGHT: sight})
        each = (fading.channels(z, {LINE_OF_SIGHT: sight}) for fading in self._at_users)
        return self._backend.xp.concat([h[..., k : k + 1, :, :, :] for k, h in enumerate(each)], -4)

    def _random_gains(self, numbers: Mapping[str, Values]) -> Values:
        xp, loss = self._backend.xp, 0 * self.gains
        if DROP in self.static_counts:  # lengths are in radii
            places = large_scale.places_in_disc(numbers[DROP], xp)
            radii = xp.clip(abs(places - xp.transpose(places)), NEAREST, math.inf)
            loss = self._loss_db_at(xp.log(radii))
        if self._shadowing_db:
            normal = math.sqrt(2) * xp.real(numbers[SHADOWING]) * self._is_forward
            loss = loss + self._shadowing_db * (normal + xp.transpose(normal))
        return xp.exp(-2 * NEPERS_PER_DB * loss)


def _own_law(geometry: Geometry | None) -> FadingLaw | None:
    """Return any ``direct_fading``, unless it has a field that is about the relay."""
    if geometry is None or (law := geometry.direct_fading) is None:
        return None
    for name in checks.fields_set_beyond(law, ()):
        if name in ("path_gain", "relay_correlation", "angles"):
            expected = "a law without fields of the relay's links; direct_gain sets its gain"
            raise ArgumentError("direct_fading", expected, Described(f"one with {name}"))
    return law


def _with_direct_loss(geometry: Geometry) -> Geometry:
    """Return a geometry whose loss is that of the links between users."""
    if (function := geometry.direct_path_loss) is not None:
        return replace(
            geometry, path_loss=function, path_loss_exponent=None, reference_loss_db=None
        )
    if (exponent := geometry.direct_path_loss_exponent) is not None:
        return replace(geometry, path_loss=None, path_loss_exponent=exponent)
    return geometry


def _fading_at_users(law: FadingLaw, backend: SignalModel) -> list[SmallScale]:
    """Return the fading with a user's array in the place of the relay's: one for all users, or one
    each. The ``angles`` of a line of sight are those to the relay, so these are random."""
    system = replace(
        overhearing(backend.system),
        num_relay_ant=backend.n,
        distributed=False,
        relay_noise_cov=None,
    )
    check_own_law(law, system, antenna_mask(system, None))
    if isinstance(law, Rician):
        law = replace(law, angles=None)
    laws = [law]
    if isinstance(law, GaussianLaw):
        given = np.asarray(law.user_correlation)
        per_user = given if given.ndim == 3 else [given]
        laws = [replace(law, relay_correlation=each) for each in per_user]
    return [SmallScale(each, backend.for_system(system)) for each in laws]
