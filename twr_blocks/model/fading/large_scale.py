"""Path loss and shadowing: the amplitude of each link, which both hops share."""

import math
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array, OnArrays
from ...common.checks import ArgumentError
from ..signal_model import SignalModel, Values
from .geometry import Geometry, distances, in_space, loss_db
from .table import Table

DROP, SHADOWING = "drop", "shadowing"  #: the names of the lasting numbers
NEAREST = 0.01  # the least distance of a dropped user, as a share of the radius
_NEPERS_PER_DB = math.log(10) / 20
_PLACES = 10_000  # the evenly spread places in the disc, from which the median loss comes
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class LargeScale:
    """A geometry on one system, whose R relays are one array or M distributed ones.

    Attributes
    ----------
    lasting
        By name, how many lasting numbers each user needs.
    median_gains
        The gains [R or 1, U or 1] without shadowing; of dropped users, the median over the disc.
    """

    def __init__(self, geometry: Geometry, like: SignalModel) -> None:
        self._like, self._radius, self._shadowing_db = like, geometry.radius, geometry.shadowing_db
        relays = like.m if like.system.distributed else 1
        _check_rows(geometry, relays, like.users)
        self.lasting = {SHADOWING: relays} if geometry.shadowing_db else {}
        if geometry.radius is None:
            median_db = loss_db(geometry, distances(geometry.relays, geometry.users))
            self._loss_db = like.as_real(median_db)
        else:
            self.lasting[DROP] = 1
            median_db = self._prepare_drops(geometry, geometry.radius)
        self.median_gains: Array = 10 ** (-median_db / 10)

    def _prepare_drops(self, geometry: Geometry, radius: float) -> Array:
        """Tabulate the loss over the log of the distance, and return each relay's median loss."""
        relays, nearest = in_space(geometry.relays), NEAREST * radius
        self._relays = [self._like.as_real(axis[:, None] / radius) for axis in relays.T]
        farthest = radius + np.linalg.norm(relays, axis=1).max()
        ends = math.log(NEAREST), math.log(farthest / radius)

        def loss_at(log_of_radii: Array) -> Array:
            return loss_db(geometry, radius * np.exp(log_of_radii))

        self._loss_db_at = table = Table(loss_at, *ends, self._like)
        count = np.arange(_PLACES)
        places = radius * np.sqrt((count + 0.5) / _PLACES) * np.exp(1j * _GOLDEN_ANGLE * count)
        metres = np.maximum(distances(relays, np.c_[places.real, places.imag]), nearest)
        losses = np.interp(np.log(metres / radius), table.nodes, table.values)
        return np.median(losses, axis=1, keepdims=True)

    def amplitudes(self, lasting: dict[str, Values]) -> Values:
        """Return the roots of the gains, which broadcast to the channels [..., M, U, N]."""
        xp = self._like.xp
        loss = self._loss_db if self._radius is None else self._loss_of_drop(lasting[DROP])
        if self._shadowing_db:
            loss = loss + self._shadowing_db * math.sqrt(2) * xp.real(lasting[SHADOWING])
        return xp.exp(-_NEPERS_PER_DB * loss)[..., None]

    def _loss_of_drop(self, w: Values) -> Values:
        """Return the loss of the users whom these numbers drop. Lengths are in radii here."""
        xp = self._like.xp
        place = places_in_disc(w, xp)
        x, y, z = self._relays
        squared_distance = (xp.real(place) - x) ** 2 + (xp.imag(place) - y) ** 2 + z**2
        return self._loss_db_at(xp.log(xp.clip(squared_distance, NEAREST**2, math.inf)) / 2)


def places_in_disc(w: Values, xp: Any = OnArrays) -> Values:
    """Place each user in the direction of its number w, in the complex unit disc. The share of the
    disc that lies nearer to the centre is 1 - exp(-|w|^2), which is uniform."""
    squared = abs(w) ** 2 + 1e-30
    return xp.scaled(w, xp.sqrt((1 - xp.exp(-squared)) / squared))


def _check_rows(geometry: Geometry, relays: int, users: int) -> None:
    if len(geometry.relays) not in (1, relays):
        expected = f"one row, or {relays}" if relays > 1 else "one row, unless they are distributed"
        raise ArgumentError("relays", expected, checks.Described(f"{len(geometry.relays)} rows"))
    if geometry.users is not None and len(geometry.users) != users:
        got = checks.Described(f"{len(geometry.users)} rows")
        raise ArgumentError("users", f"{users} rows, one per user of the system", got)
