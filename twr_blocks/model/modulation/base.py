"""What all constellations offer."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...common.arrays import Array


class Modulation(ABC):
    """A constellation of unit mean energy, with decisions for the nearest point.

    A *pattern* is one choice of the symbols that reach a user at once. Its form is each
    constellation's own. ``others`` counts those beside the wanted one. With an ``estimated``
    channel, the wanted symbol's gain is not exactly 1.
    """

    bits: int  #: the bits of one symbol

    @property
    @abstractmethod
    def name(self) -> str:
        """Its name in a caption."""

    @property
    @abstractmethod
    def in_sionna(self) -> dict[str, Any]:
        """The arguments of Sionna's ``Constellation``."""

    @abstractmethod
    def error_rate(self, sinr: Array, *, symbols: bool = False) -> Array:
        """Return the BER or, with ``symbols``, the SER in Gaussian noise."""

    @abstractmethod
    def can_enumerate(self, others: int, *, estimated: bool) -> bool:
        """Return whether the patterns are few enough to sum a user's BER over them."""

    @abstractmethod
    def all_patterns(self, others: int, *, estimated: bool) -> Array | None:
        """Return every pattern; or None if they are too many."""

    @abstractmethod
    def patterns_at(self, uniform: Array, others: int, *, estimated: bool) -> Array:
        """Return random patterns, one for each row of ``uniform`` [..., 2 others + 1] in [0, 1)."""

    @abstractmethod
    def ber_among(
        self, wanted: Array, others: Array, noise: Array, patterns: Array | None, *, estimated: bool
    ) -> tuple[Array, Array]:
        """Return the BER [B] of a symbol with the gain ``wanted``, among symbols with the gains
        ``others`` [B, J] and in noise of this variance; and how many standard deviations beyond a
        boundary any symbol lies. The ``patterns`` serve all draws, or have a first axis of them.
        Without any, the other symbols count as Gaussian."""


def through_patterns(gains: Array, symbols: Array) -> Array:
    """Return the sums [B, P] for the gains [B, J] and the symbols [P, J] or [B, P, J]."""
    return gains @ symbols.T if symbols.ndim == 2 else (symbols @ gains[..., None])[..., 0]


def gray(index: Array) -> Array:
    """Return the labels of points in a row, so that neighbours differ in one bit."""
    return index ^ (index >> 1)


def pam_levels(count: int) -> Array:
    """Return the odd numbers of Sionna's Gray-labelled PAM, in the order of their labels."""
    place = np.argsort(gray(np.arange(count)) ^ (count // 2 - 1))  # counted from the top
    return count - 1.0 - 2 * place
