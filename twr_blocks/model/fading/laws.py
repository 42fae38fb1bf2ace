"""The fading laws, as users give them. ``small_scale`` has their formulas."""

import math
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ...common import ArgumentError, Array, Described, Operations, adjoint, as_tuples, checks
from ..signal_model import Values

#: A correlation's entries may be rounded to two decimals. That moves an eigenvalue by up to about
#: twice as much times the root of the matrix's size.
_ROUNDING = 0.005


@runtime_checkable
class Distribution(Protocol):
    """The quantiles of a frozen distribution of ``scipy.stats``, from below and from above."""

    def ppf(self, q: Array, /) -> Array: ...
    def isf(self, q: Array, /) -> Array: ...


@dataclass(frozen=True)
class FadingLaw:
    """The base of all fading laws. They have unit mean power, before their ``path_gain``.

    For a law of your own, write a frozen dataclass with :meth:`power_distribution` or with
    :meth:`coefficients`, as :class:`Nakagami` is. Its fields are stored with the results, and
    ``vary`` takes them.

    Parameters
    ----------
    path_gain
        The mean power gain, linear: one number, one per user, or [M, U].
    direct_gain
        The mean power gain between any two users, for a direct path or the scheme ``direct``: one
        number, or a symmetric [U, U]. In a :class:`Geometry`, it is a factor on their path gain.
    """

    path_gain: ArrayLike = field(default=1.0, kw_only=True)
    direct_gain: ArrayLike | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set("path_gain", as_tuples(checks.not_all_zero("path_gain", self.path_gain)))
        if self.direct_gain is not None:
            gains = checks.not_all_zero("direct_gain", self.direct_gain)
            if gains.ndim not in (0, 2) or not np.array_equal(gains, gains.T):
                raise ArgumentError("direct_gain", "one number, or a symmetric [U, U]", gains)
            self._set("direct_gain", as_tuples(gains))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def power_distribution(self) -> Distribution | None:
        """Return the distribution of each entry's power, with SciPy's ``ppf`` and ``isf``. The
        phase is uniform, and the entries are independent. None is the exponential one."""
        return None

    def coefficients(self, z: Values, xp: Operations) -> Values:
        """Return the channels [..., M, U, N] for independent CN(0, 1) numbers ``z`` of that shape.

        ``z`` is an array or a tensor. Use arithmetic, ``abs``, and the functions of ``xp``:
        ``real``, ``imag``, ``conj``, ``sqrt``, ``exp``, ``log``, ``where``, and
        ``scaled(z, factor)``, which multiplies complex numbers by real ones. ``z`` is zero at the
        antennas that a user lacks. If the law has a power distribution too, ``z`` has that.
        """
        return z


@dataclass(frozen=True)
class GaussianLaw(FadingLaw):
    """A law whose scattered part is Gaussian, and may be correlated by the Kronecker model."""

    relay_correlation: ArrayLike = field(default=0.0, kw_only=True)
    user_correlation: ArrayLike = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("relay_correlation", "user_correlation"):
            self._set(name, as_tuples(_checked_correlation(name, getattr(self, name))))


@dataclass(frozen=True)
class Rayleigh(GaussianLaw):
    """Rayleigh fading: each entry is CN(0, 1).

    Parameters
    ----------
    path_gain, direct_gain
        The mean power gains, as for any :class:`FadingLaw`.
    relay_correlation, user_correlation
        The correlation between the relay's antennas, and between those of each user. Give a
        matrix, one matrix per user, or the r of the exponential model, R[i, j] = r^(i - j).
    """


@dataclass(frozen=True)
class Rician(GaussianLaw):
    """Rician fading: ``sqrt(K / (K + 1))`` times a line of sight, plus Rayleigh fading with the
    rest of the power.

    Parameters
    ----------
    k_factor
        K, linear and not in dB. 0 is Rayleigh fading, and infinity has no scattering.
    angles
        Each user's direction, in radians from the broadside of the relay's array. All arrays are
        parallel lines with half a wavelength between antennas, so the line of sight from antenna n
        to antenna m is ``exp(j pi (m + n) sin(angle))``. By default, each draw has its own
        directions at both ends, and its own phase.
    path_gain, direct_gain, relay_correlation, user_correlation
        As for :class:`Rayleigh`. The correlations are those of the scattered part.
    """

    k_factor: float
    angles: ArrayLike | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not np.array_equal(self.k_factor, math.inf):
            expected = "one number of at least 0 (linear, not in dB)"
            self._set("k_factor", checks.within("k_factor", self.k_factor, 0, math.inf, expected))
        if self.angles is not None:
            angles = checks.finite("angles", self.angles)
            if angles.ndim > 1 or np.abs(angles).max(initial=0) > 2 * math.pi:
                raise ArgumentError("angles", "one per user, in radians and not in degrees", angles)
            self._set("angles", as_tuples(angles))


@dataclass(frozen=True)
class Nakagami(FadingLaw):
    """Nakagami-m fading: each entry's power has a gamma distribution, and its phase is uniform.

    Parameters
    ----------
    m
        The shape, from 0.5 up. 1 is Rayleigh fading, and a larger one fades less.
    path_gain, direct_gain
        As for :class:`Rayleigh`.
    """

    m: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("m", checks.within("m", self.m, 0.5, 1e6))

    def power_distribution(self) -> Distribution | None:
        from scipy.stats import gamma  # slow to import

        return gamma(self.m, scale=1 / self.m)


LAWS: dict[str, type[FadingLaw]] = {"rayleigh": Rayleigh, "rician": Rician, "nakagami": Nakagami}


def _checked_correlation(name: str, value: ArrayLike) -> Array:
    """Check and return a coefficient, a correlation matrix, or one such matrix per user."""
    given = checks.finite(name, value, complex)
    given = given if given.imag.any() else given.real
    if not given.ndim:
        if abs(given) > 1:
            raise ArgumentError(name, "a coefficient of magnitude at most 1, or a matrix", value)
        return given
    if given.ndim not in (2, 3) or not 0 < given.shape[-1] == given.shape[-2] or not given.size:
        expected = "a coefficient, a square matrix, or one matrix per user"
        raise ArgumentError(name, expected, checks.shape_of(given))
    if np.abs(given - adjoint(given)).max() > _ROUNDING:
        fault = "one that is not Hermitian"
    elif np.abs(np.diagonal(given, 0, -1, -2) - 1).max() > _ROUNDING:
        fault = "one without ones on its diagonal; path_gain sets the powers"
    elif (least := np.linalg.eigvalsh(given).min()) < -2 * _ROUNDING * len(given.T) ** 0.5:
        fault = f"one with the negative eigenvalue {least:.3g}"
    else:
        return given
    raise ArgumentError(name, "a correlation matrix", Described(fault))
