"""Positions, path loss and shadowing: the amplitude of each link, which both hops share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common import ArgumentError, Array, Described, OnArrays, Operations, as_tuples, checks
from ..relay import relay_of
from ..signal_model import SignalModel, Values
from .laws import FadingLaw, Rayleigh
from .small_scale import Table

DROP, SHADOWING = "drop", "shadowing"  #: the names of the static numbers
NEAREST = 0.01  # the least distance of a dropped user, as a share of the radius
_SAME_PLACE = 1e-9  # in metres
NEPERS_PER_DB = math.log(10) / 20
_PLACES = 10_000  # the evenly spread places in the disc, from which the median loss comes
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True)
class Geometry:
    """Users and relays at positions, with path loss, shadowing and fading on each link.

    The loss in dB over d metres is ``reference_loss_db + 10 * path_loss_exponent * log10(d)``.
    Path loss and shadowing are the same on both hops, and do not age.

    Parameters
    ----------
    users
        One row [x, y] or [x, y, z] per user, in metres.
    relays
        One such row, or one per distributed relay. A number is a relay at that x.
    radius
        In place of ``users``: drop them anew in every draw, uniformly in this disc around the
        origin. A distance below a hundredth of the radius counts as that much.
    path_loss_exponent, reference_loss_db
        The defaults are 3, and 0 dB at one metre.
    path_loss
        In place of those two: your function from a distance in metres to the loss in dB.
    shadowing_db
        The standard deviation of log-normal shadowing, which is independent for each link.
    fading
        The :class:`FadingLaw` of all links.
    direct_fading, direct_path_loss_exponent, direct_path_loss
        The law and the loss of the links between users, where these differ from the others.

    Examples
    --------
    >>> Geometry(users=[[0, 0], [100, 0]], relays=30, path_loss_exponent=3.5).relays
    ((30.0, 0.0),)
    """

    users: Sequence[Sequence[float]] | Array | None = None
    relays: Any = 0.0
    radius: float | None = field(default=None, kw_only=True)
    path_loss_exponent: float | None = field(default=None, kw_only=True)
    reference_loss_db: float | None = field(default=None, kw_only=True)
    path_loss: Callable[[float], float] | None = field(default=None, kw_only=True)
    shadowing_db: float = field(default=0.0, kw_only=True)
    fading: FadingLaw = field(default=Rayleigh(), kw_only=True)
    direct_fading: FadingLaw | None = field(default=None, kw_only=True)
    direct_path_loss_exponent: float | None = field(default=None, kw_only=True)
    direct_path_loss: Callable[[float], float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._check_positions()
        for name, function, least, most in (
            ("path_loss_exponent", "path_loss", 0, 10),
            ("reference_loss_db", "path_loss", -300, 300),
            ("direct_path_loss_exponent", "direct_path_loss", 0, 10),
        ):
            value, loss = getattr(self, name), getattr(self, function)
            if loss is not None and not callable(loss):
                raise ArgumentError(function, "a function from metres to dB", loss)
            if value is not None and loss is not None:
                raise ArgumentError(name, f"none beside {function}", value)
            if value is not None:
                self._set(name, checks.within(name, value, least, most))
        self._set("shadowing_db", checks.within("shadowing_db", self.shadowing_db, 0, 30))
        for name in ["fading"] + ["direct_fading"] * (self.direct_fading is not None):
            if not isinstance(law := getattr(self, name), FadingLaw):
                raise ArgumentError(name, "a fading law, such as Rician(k_factor=4)", law)

    def _check_positions(self) -> None:
        relays = checks.finite("relays", self.relays)
        relays = np.atleast_2d(relays if relays.ndim else [relays, 0])
        self._set_positions("relays", relays)
        if self.radius is not None:
            if self.users is not None:
                raise ArgumentError("radius", "none beside users", self.radius)
            self._set("radius", checks.number("radius", self.radius))
            return
        if self.users is None:
            raise ArgumentError("users", "their positions, or a radius to drop them in", None)
        self._set_positions("users", checks.finite("users", self.users))
        for relay, user in np.argwhere(distances(relays, self.users) < _SAME_PLACE):
            got = Described(f"user {user} on top of a relay, at {relays[relay].tolist()}")
            expected = "positions apart from the relays, which are at the origin unless given"
            raise ArgumentError("users", expected, got)

    def _set_positions(self, name: str, rows: Array) -> None:
        if rows.ndim != 2 or rows.shape[1] not in (2, 3) or not rows.size:
            raise ArgumentError(name, "rows of [x, y] or [x, y, z]", checks.shape_of(rows))
        self._set(name, as_tuples(rows))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


class LargeScale:
    """A geometry on one system, whose relay has R sites."""

    def __init__(self, geometry: Geometry, backend: SignalModel) -> None:
        self._geometry, self._backend, sites = geometry, backend, relay_of(backend.system).sites
        relays = _in_space(geometry.relays)
        if len(relays) not in (1, sites):
            expected = "one row, unless they are distributed and have one each"
            raise ArgumentError("relays", expected, Described(f"{len(relays)} rows"))
        self.static_counts = {SHADOWING: sites} if geometry.shadowing_db else {}
        if geometry.radius is not None:
            self.static_counts[DROP] = 1
            median_db = self._prepare_drops(relays, geometry.radius)
        elif len(users := _in_space(geometry.users)) == backend.users:
            median_db = loss_db(geometry, distances(relays, users))
            self._loss_db = backend.as_real(median_db)
        else:
            expected = f"{backend.users} rows, one per user of the system"
            raise ArgumentError("users", expected, Described(f"{len(users)} rows"))
        #: [R or 1, U or 1]: the gains without shadowing; of dropped users, the median over the disc
        self.median_gains: Array = 10 ** (-median_db / 10)

    def _prepare_drops(self, relays: Array, radius: float) -> Array:
        """Tabulate the loss, and return each relay's median loss."""
        self._relays = [self._backend.as_real(axis[:, None] / radius) for axis in relays.T]
        farthest = radius + np.linalg.norm(relays, axis=1).max()
        self._loss_db_at = table = loss_table(self._geometry, radius, farthest, self._backend)
        count = np.arange(_PLACES)
        places = radius * np.sqrt((count + 0.5) / _PLACES) * np.exp(1j * _GOLDEN_ANGLE * count)
        metres = np.maximum(distances(relays, np.c_[places.real, places.imag]), NEAREST * radius)
        losses = np.interp(np.log(metres / radius), table.nodes, table.values)
        return np.median(losses, axis=1, keepdims=True)

    def amplitudes(self, static: dict[str, Values]) -> Values:
        """Return the roots of the gains, which broadcast to the channels [..., M, U, N]."""
        xp, shadowing_db = self._backend.xp, self._geometry.shadowing_db
        if DROP in self.static_counts:  # lengths are in radii
            place, (x, y, z) = places_in_disc(static[DROP], xp), self._relays
            squared_distance = (xp.real(place) - x) ** 2 + (xp.imag(place) - y) ** 2 + z**2
            loss = self._loss_db_at(xp.log(xp.clip(squared_distance, NEAREST**2, math.inf)) / 2)
        else:
            loss = self._loss_db
        if shadowing_db:
            loss = loss + shadowing_db * math.sqrt(2) * xp.real(static[SHADOWING])
        return xp.exp(-NEPERS_PER_DB * loss)[..., None]


def loss_table(geometry: Geometry, radius: float, farthest: float, backend: SignalModel) -> Table:
    """Return the loss in dB over the log of the distance in radii, up to ``farthest`` metres."""
    ends = math.log(NEAREST), math.log(farthest / radius)
    return Table(lambda x: loss_db(geometry, radius * np.exp(x)), *ends, backend)


def places_in_disc(w: Values, xp: Operations = OnArrays) -> Values:
    """Place each user in the direction of its number w, in the complex unit disc. The share of the
    disc that lies nearer to the centre is 1 - exp(-|w|^2), which is uniform."""
    squared = abs(w) ** 2 + 1e-30
    return xp.scaled(w, xp.sqrt((1 - xp.exp(-squared)) / squared))


def _in_space(positions: ArrayLike | None) -> Array:
    """Return rows of [x, y, z]. A position without a height is on the ground."""
    rows = np.asarray(positions)
    return np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])


def distances(relays: ArrayLike, users: ArrayLike) -> Array:
    """Return the distances [relays, users]."""
    return np.linalg.norm(_in_space(relays)[:, None] - _in_space(users), axis=-1)


def loss_db(geometry: Geometry, metres: Array) -> Array:
    """Return the path loss at some distances. A user's function gets one at a time."""
    if (function := geometry.path_loss) is None:
        exponent = 3.0 if geometry.path_loss_exponent is None else geometry.path_loss_exponent
        return (geometry.reference_loss_db or 0) + 10 * exponent * np.log10(metres)
    losses = checks.finite("path_loss", [np.ravel(function(distance)) for distance in metres.flat])
    if losses.size != metres.size or losses[0] != function(metres.flat[0]):
        got = Described("several, or one with random numbers; use shadowing_db for those")
        raise ArgumentError("path_loss", "one loss in dB, from the distance alone", got)
    return losses.reshape(metres.shape)
