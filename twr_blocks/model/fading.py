"""The fading laws."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class FadingLaw(ABC):
    """A map from independent CN(0, 1) numbers to channels. Its fields are stored with the results.

    Seeds, outdated CSI, a non-reciprocal channel and importance sampling all act on those numbers,
    so every law has them.
    """

    @abstractmethod
    def channels(self, z: Any, xp: Any) -> Any:
        """Return the channels [..., M, U, N] for the numbers ``z`` of that shape, by ``xp``.

        In a sweep, ``z`` is zero for the antennas that a user lacks.
        """


@dataclass(frozen=True)
class Rayleigh(FadingLaw):
    """Independent entries, each CN(0, 1)."""

    def channels(self, z: Any, xp: Any) -> Any:
        return z
