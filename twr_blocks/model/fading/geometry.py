"""The positions of users and relays, as users give them. ``large_scale`` has the formulas."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array, as_tuples
from ...common.checks import ArgumentError
from .laws import FadingLaw, Rayleigh

USUAL_EXPONENT = 3.0
_LARGEST_EXPONENT, _LARGEST_LOSS_DB, _LARGEST_SHADOWING_DB = 10, 300, 30
_SAME_PLACE = 1e-9  # in metres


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

    Examples
    --------
    >>> Geometry(users=[[0, 0], [100, 0]], relays=30, path_loss_exponent=3.5).relays
    ((30.0, 0.0),)
    """

    users: Any = None
    relays: Any = 0.0
    radius: float | None = field(default=None, kw_only=True)
    path_loss_exponent: float | None = field(default=None, kw_only=True)
    reference_loss_db: float | None = field(default=None, kw_only=True)
    path_loss: Callable[[float], float] | None = field(default=None, kw_only=True)
    shadowing_db: float = field(default=0.0, kw_only=True)
    fading: FadingLaw = field(default=Rayleigh(), kw_only=True)

    def __post_init__(self) -> None:
        self._check_positions()
        for name, least, most in (
            ("path_loss_exponent", 0, _LARGEST_EXPONENT),
            ("reference_loss_db", -_LARGEST_LOSS_DB, _LARGEST_LOSS_DB),
        ):
            if (value := getattr(self, name)) is not None:
                if self.path_loss is not None:
                    raise ArgumentError(name, "none beside path_loss", value)
                self._set(name, checks.within(name, value, least, most))
        if self.path_loss is not None and not callable(self.path_loss):
            raise ArgumentError("path_loss", "a function from metres to dB", self.path_loss)
        shadowing_db = checks.within("shadowing_db", self.shadowing_db, 0, _LARGEST_SHADOWING_DB)
        self._set("shadowing_db", shadowing_db)
        if not isinstance(self.fading, FadingLaw):
            raise ArgumentError("fading", "a fading law, such as Rician(k_factor=4)", self.fading)

    def _check_positions(self) -> None:
        relays = checks.finite("relays", self.relays)
        relays = np.atleast_2d(relays if relays.ndim else [relays, 0])
        self._set("relays", as_tuples(_checked_rows("relays", relays)))
        if self.radius is not None:
            if self.users is not None:
                raise ArgumentError("radius", "none beside users", self.radius)
            self._set("radius", checks.number("radius", self.radius))
            return
        if self.users is None:
            raise ArgumentError("users", "their positions, or a radius to drop them in", None)
        self._set("users", as_tuples(_checked_rows("users", checks.finite("users", self.users))))
        for relay, user in np.argwhere(distances(self.relays, self.users) < _SAME_PLACE):
            got = checks.Described(f"user {user} on top of a relay, at {list(self.relays[relay])}")
            expected = "positions apart from the relays, which are at the origin unless given"
            raise ArgumentError("users", expected, got)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


def _checked_rows(name: str, positions: Array) -> Array:
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not positions.size:
        raise ArgumentError(name, "rows of [x, y] or [x, y, z]", checks.shape_of(positions))
    return positions


def in_space(positions: Any) -> Array:
    """Return rows of [x, y, z]. A position without a height is on the ground."""
    rows = np.asarray(positions)
    return np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])


def distances(relays: Any, users: Any) -> Array:
    """Return the distances [relays, users]."""
    return np.linalg.norm(in_space(relays)[:, None] - in_space(users), axis=-1)


def loss_db(geometry: Geometry, metres: Array) -> Array:
    """Return the path loss at some distances. A user's function gets one at a time."""
    if (function := geometry.path_loss) is None:
        exponent = geometry.path_loss_exponent
        exponent = USUAL_EXPONENT if exponent is None else exponent
        return (geometry.reference_loss_db or 0) + 10 * exponent * np.log10(metres)
    checks.takes("path_loss", function, ["metres"])
    losses = [_checked_loss(function, distance) for distance in metres.flat]
    if losses[0] != _checked_loss(function, metres.flat[0]):
        got = checks.Described("one that draws random numbers; use shadowing_db for those")
        raise ArgumentError("path_loss", "a function of the distance alone", got)
    return np.reshape(losses, metres.shape)


def _checked_loss(function: Callable[[float], float], metres: float) -> float:
    loss = np.asarray(function(metres))
    if loss.size != 1 or loss.dtype.kind not in "iuf" or not math.isfinite(loss.item()):
        got = checks.Described(f"{loss} at {metres:g} m")
        raise ArgumentError("path_loss", "one finite loss in dB", got)
    return float(loss.item())
