"""Fading with any distribution of the power, and a uniform phase."""

import functools
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ..signal_model import SignalModel, Values
from .table import Table

#: The range of log |z|^2 that a distribution is asked for: all but 1e-20 below and 1e-13 above.
_LOG_RANGE = (-46.0, 3.4)
_TINY = 1e-30  # it keeps the logarithm finite at the antennas that a user lacks


class Powers:
    """The map that keeps the phase of z ~ CN(0, 1), and turns |z|^2 into a power that is as rare.

    ``name`` is that of the ``distribution`` in an error.
    """

    def __init__(self, name: str, distribution: Any, like: SignalModel) -> None:
        if not hasattr(distribution, "ppf") or not hasattr(distribution, "isf"):
            raise ArgumentError(name, "a frozen distribution of scipy.stats", distribution)
        self._like = like
        self._table = Table(functools.partial(_log_powers, name, distribution), *_LOG_RANGE, like)
        #: False if some power has a probability of its own, as zero has under blockage.
        self.can_invert = bool((np.diff(self._table.values) > 0).all())

    def channels(self, z: Values) -> Values:
        xp = self._like.xp
        log_of_z = xp.log(abs(z) ** 2 + _TINY)
        return xp.scaled(z, xp.exp((self._table(log_of_z) - log_of_z) / 2))

    def numbers_of(self, h: Array) -> Array:
        """Return the z of some channels. This and the next need arrays, and ``can_invert``."""
        log_of_h = np.log(np.abs(h) ** 2 + _TINY)
        return h * np.exp((self._table.inverse(log_of_h) - log_of_h) / 2)

    def log_density(self, z: Array) -> Array:
        """Return the log of pi times the density in the complex plane, at the channels of z."""
        log_of_z = np.log(np.abs(z) ** 2 + _TINY)
        log_stretch = self._table(log_of_z) - log_of_z + np.log(self._table.slope(log_of_z))
        return -np.exp(log_of_z) - log_stretch


def _log_powers(name: str, distribution: Any, log_of_z: Array) -> Array:
    """Ask for each tail from its own side, to keep its digits. |z|^2 is exponential."""
    low, high = np.split(np.exp(log_of_z), [np.searchsorted(log_of_z, 0)])
    powers = np.r_[distribution.ppf(-np.expm1(-low)), distribution.isf(np.exp(-high))]
    return np.log(np.maximum(checks.positive(name, powers, or_zero=True), 1e-300))
