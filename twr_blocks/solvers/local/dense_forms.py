"""A batch of problems as dense matrices, for NumPy code that needs their second derivatives."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..problem import Problem, batch_grams, tap_matrices


class Weights(NamedTuple):
    """The weights in sum signals_i signal_i - sum noises_i form_i - sum powers_m power_m."""

    signals: Array  #: [B, U]
    noises: Array  #: [B, U]
    powers: Array  #: [B, L]


class DenseForms(NamedTuple):
    """The forms tr(X grams_k X^H), each less its squared taps. X is flattened to n entries."""

    grams: Array  #: [B, U + L, d, d]
    taps: Array  #: [B, S / U, U, n]: the vectors whose inner products with X are the taps

    def gradients(self, x: Array) -> tuple[Array, Array]:
        """Return the gradients in X* of the signals [B, U, n] and of the forms [B, U + L, n]."""
        draws, count, columns, _ = self.grams.shape
        of_taps = np.vecdot(self.taps, x[:, None, None])[..., None] * self.taps
        of_forms = (x.reshape(draws, 1, -1, columns) @ self.grams).reshape(draws, count, -1)
        of_forms[:, : self.taps.shape[2]] -= of_taps.sum(1)
        return of_taps[:, 0], of_forms

    def matrix(self, weights: Weights) -> Array:
        """Return Z [B, n, n] such that the weighted form is -x^H Z x."""
        (draws, count, columns, _), size = self.grams.shape, self.taps.shape[-1]
        on_taps = np.repeat(weights.noises[:, None], self.taps.shape[1], axis=1)
        on_taps[:, 0] += weights.signals
        scaled = (-on_taps[..., None] * self.taps).reshape(draws, -1, size)
        z = np.swapaxes(scaled, 1, 2) @ self.taps.reshape(draws, -1, size).conj()
        on_grams = np.concatenate([weights.noises, weights.powers], 1)[:, None]
        gram = (on_grams @ self.grams.reshape(draws, count, -1)).reshape(draws, columns, columns)
        for row in (slice(first, first + columns) for first in range(0, size, columns)):
            z[:, row, row] += gram.conj()
        return z


def dense_forms(problems: Problem) -> DenseForms:
    """Return a batch as dense matrices. This suits problems of up to some hundred unknowns."""
    grams, taps = batch_grams(problems), tap_matrices(problems)
    return DenseForms(grams, taps.reshape(len(taps), -1, problems.size, taps[0, 0].size))


def solve_each(matrices: Array, sides: Array) -> Array:
    """Solve each system for ``sides`` [B, n] or [B, n, k]. A singular matrix gives NaN."""
    try:
        return np.linalg.solve(matrices, np.atleast_3d(sides)).reshape(sides.shape)
    except np.linalg.LinAlgError:
        if len(sides) == 1:
            return sides * np.nan
    halves = slice(len(sides) // 2), slice(len(sides) // 2, None)
    return np.concatenate([solve_each(matrices[half], sides[half]) for half in halves])
