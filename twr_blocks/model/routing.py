"""Who sends to whom, and what each user cancels."""

import functools

import numpy as np

from ..common.arrays import Array
from ..system import System
from .derived import once_per_system, user_powers


def partners(num_users: int) -> list[int]:
    """Return each user's partner: users 0 and 1 form a pair, users 2 and 3 the next, and so on."""
    return [user ^ 1 for user in range(num_users)]


class Routing:
    """The streams' routes: each user sends one, decodes that of another, and cancels its own. In
    each mask [U, U], row i is what user i receives, and column j is what user j sends."""

    def __init__(self, sources: list[int]) -> None:
        self.sources = np.array(sources)  #: [U]: the user whose stream each user decodes
        self.destinations = np.argsort(sources)  #: [U]: the user who decodes each user's stream
        self.echoes = np.arange(len(sources))  #: [U]: the stream that each user cancels

    @functools.cached_property
    def wanted(self) -> Array:
        """The mask of the stream that each user decodes."""
        return np.eye(len(self.sources))[self.sources]

    @functools.cached_property
    def cancelled(self) -> Array:
        """The mask of the stream that each user knows, and so subtracts."""
        return np.eye(len(self.sources))[self.echoes]

    @functools.cached_property
    def interfering(self) -> Array:
        """The mask of all other streams."""
        return 1 - self.wanted - self.cancelled

    @functools.cached_property
    def pairs(self) -> list[list[int]]:
        """The users who exchange data with each other, two by two."""
        sources = self.sources.tolist()
        return [[i, j] for i, j in enumerate(sources) if i < j and sources[j] == i]


@once_per_system
def routing_of(system: System) -> Routing:
    return Routing(partners(system.num_users))


@once_per_system
def is_sent_to(system: System) -> Array:
    """Return the mask [U] of users whose source has power. Only their SINRs and errors count."""
    return user_powers(system)[routing_of(system).sources] > 0
