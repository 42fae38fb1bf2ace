"""The correlation between the antennas of an array."""

from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from ...common import checks
from ...common.arrays import Array, adjoint, triangle
from ...common.checks import ArgumentError

#: Entries may be rounded to two decimals. That moves an eigenvalue by up to about twice as much
#: times the root of the matrix's size.
_ROUNDING = 0.005


def checked_correlation(name: str, value: Any) -> Array:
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
    raise ArgumentError(name, "a correlation matrix", checks.Described(fault))


def correlation_roots(name: str, value: Any, antennas: int, users: int) -> Array | None:
    """Return each user's L [U, antennas, antennas] with the correlation L L^H, or None if there is
    none. L is lower triangular, so an array's first antennas do not depend on the others."""
    matrices = np.asarray(value)
    if not matrices.ndim:
        if value == 0 or antennas == 1:
            return None
        matrices = toeplitz(value ** np.arange(antennas))
    if matrices.shape not in ((antennas, antennas), (users, antennas, antennas)):
        expected = f"shape {[antennas] * 2}, or {[users, antennas, antennas]} for one per user"
        raise ArgumentError(name, expected, checks.shape_of(matrices))
    # Cholesky's method would fail on a singular matrix, as of antennas that are fully correlated.
    eigenvalues, vectors = np.linalg.eigh(matrices.astype(complex))
    roots = adjoint(triangle(adjoint(vectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :])))
    roots *= np.where(np.diagonal(roots, 0, -1, -2).real < 0, -1, 1)[..., None, :]
    roots /= np.linalg.norm(roots, axis=-1, keepdims=True)  # unit powers, in spite of rounding
    return np.broadcast_to(roots, (users, antennas, antennas))
