"""The conditions of a local optimum, and their Jacobian, on a batch of dense matrices.

With ratio_i = signal_i / (form_i + 1), an optimum is a stationary point of the Lagrangian

    sum lambda_i ratio_i - sum nu_m power_m.

Each nu_m is zero unless its power is 1. For a smooth score, lambda is its gradient. For the least
ratio / target, lambda_i is zero unless ratio i is a least one, and sum lambda_i target_i is fixed.

The unknowns are X as a real vector, the multipliers (lambda, nu), and the least ratio / target.
A gradient is the derivative in the conjugate of X.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, energy, ratio
from ..problem import Problem, batch_grams, batch_least, tap_matrices
from .score import LEAST_RATIO, Score, batch_scores, batch_slopes

_RIDGE = 1e-13  # a relative ridge, so that constraints with one gradient share their multiplier
_NUDGE = 1e-6  # the relative step of the differences that give a smooth score's curvature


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
        tap_grads = np.vecdot(self.taps, x[:, None, None])[..., None] * self.taps
        form_grads = (x.reshape(draws, 1, -1, columns) @ self.grams).reshape(draws, count, -1)
        form_grads[:, : self.taps.shape[2]] -= tap_grads.sum(1)
        return tap_grads[:, 0], form_grads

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


class Iterate(NamedTuple):
    """A batch of vectors, each flattened to n entries, with their values and gradients."""

    x: Array  #: [B, n]
    ratios: Array  #: [B, U]
    noises: Array  #: [B, U]: form + 1
    powers: Array  #: [B, L]
    noise_gradients: Array  #: [B, U, 2n]: the gradients of the noises, viewed as real vectors
    gradients: Array  #: [B, U + L, 2n]: the gradients of the ratios, and of minus the powers

    def weights(self, multipliers: Array) -> Weights:
        """Return the weights of the quadratic form that has the Lagrangian's gradient here."""
        on_ratios, on_powers = np.split(multipliers, [self.ratios.shape[1]], axis=1)
        return Weights(on_ratios / self.noises, on_ratios * self.ratios / self.noises, on_powers)

    def shares(self, multipliers: Array) -> Array:
        """Return the multipliers [B, U + L] without their units, so that each kind sums to 1."""
        _, on_noises, on_powers = self.weights(multipliers)
        kinds = on_noises * self.noises, on_powers
        return np.concatenate([ratio(kind, kind.sum(1, keepdims=True)) for kind in kinds], 1)


def iterate_at(forms: DenseForms, x: Array) -> Iterate:
    """Return the iterate at ``x`` [B, n], without scaling ``x`` to its limits."""
    signal_grads, form_grads = (gradient.view(float) for gradient in forms.gradients(x))
    users, real_x = signal_grads.shape[1], x.view(float)[:, None]
    values = np.vecdot(form_grads, real_x)
    noises, noise_grads = np.maximum(values[:, :users], 0) + 1, form_grads[:, :users]
    ratios = np.abs(np.vecdot(signal_grads, real_x)) / noises
    ratio_grads = (signal_grads - ratios[..., None] * noise_grads) / noises[..., None]
    gradients = np.concatenate([ratio_grads, -form_grads[:, users:]], 1)
    return Iterate(x, ratios, noises, values[:, users:], noise_grads, gradients)


def value(score: Score, point: Iterate) -> Array:
    """Return the score [B], on a scale where small differences are relative."""
    if score.address == LEAST_RATIO:
        return np.log(_level(score, point))
    return batch_scores(score, point.ratios)


def _level(score: Score, point: Iterate) -> Array:
    return batch_least(point.ratios, score.parameters)


def slacks(score: Score, point: Iterate) -> Array:
    """Return the relative slacks [B, U + L], infinite for a ratio that is no constraint."""
    for_ratios = np.full_like(point.ratios, np.inf)
    if score.address == LEAST_RATIO:
        for_ratios = 1 - ratio(_level(score, point)[:, None] * score.parameters, point.ratios)
    return np.concatenate([for_ratios, 1 - point.powers], 1)


def estimate_multipliers(score: Score, point: Iterate, binding: Array) -> Array:
    """Return the multipliers [B, U + L] that leave the least gradient, if just ``binding`` bind."""
    users, scales = point.ratios.shape[1], ratio(binding, np.sqrt(energy(point.gradients)))
    units = point.gradients * scales[..., None]
    gram = units @ np.swapaxes(units, 1, 2) + _RIDGE * np.eye(binding.shape[1])
    if score.address == LEAST_RATIO:  # one step of inverse iteration finds the null vector
        multipliers = scales * solve_each(gram, scales * np.c_[point.ratios, 0 * point.powers])
        unit = np.vecdot(multipliers[:, :users], point.ratios)
        return ratio(multipliers, unit[:, None])
    slopes = batch_slopes(score, point.ratios)
    score_grad = (slopes[..., None] * point.gradients[:, :users]).sum(1)
    multipliers = -scales * solve_each(gram, np.vecdot(units, score_grad[:, None]))
    multipliers[:, :users] = slopes
    return multipliers


def residuals(score: Score, point: Iterate, multipliers: Array, binding: Array) -> Array:
    """Return the residuals [B, 2n + U + L + 1] of the conditions, zero at a stationary point."""
    users = point.ratios.shape[1]
    if score.address == LEAST_RATIO:
        above = point.ratios - _level(score, point)[:, None] * score.parameters
        for_ratios = np.where(binding[:, :users], above, multipliers[:, :users])
    else:
        for_ratios = multipliers[:, :users] - batch_slopes(score, point.ratios)
    for_powers = np.where(binding[:, users:], 1 - point.powers, multipliers[:, users:])
    gradient = (multipliers[:, None] @ point.gradients)[:, 0]
    return np.concatenate([gradient, for_ratios, for_powers, np.zeros((len(gradient), 1))], 1)


def jacobian(
    forms: DenseForms,
    score: Score,
    point: Iterate,
    multipliers: Array,
    binding: Array,
    damping: Array | float,
) -> Array:
    """Return the Jacobian of the :func:`residuals`. ``damping`` [B] adds curvature, as a share of
    that of the powers."""
    (draws, count, size), users = point.gradients.shape, point.ratios.shape[1]
    out = np.zeros((draws, size + count + 1, size + count + 1))
    out[:, :size, :size] = _hessian(forms, point, multipliers, damping)
    out[:, :size, size:-1] = np.swapaxes(point.gradients, 1, 2)
    out[:, size:-1, :size] = 2 * binding[..., None] * point.gradients
    out[:, size:-1, size:-1] = ~binding[..., None] * np.eye(count)
    ratios = slice(size, size + users)
    if score.address == LEAST_RATIO:
        out[:, ratios, -1] = -score.parameters * binding[:, :users]
        out[:, -1, ratios] = score.parameters
    else:
        out[:, ratios, :size] = -2 * _curvature(score, point.ratios) @ point.gradients[:, :users]
        out[:, -1, -1] = 1
    return out


def _hessian(
    forms: DenseForms, point: Iterate, multipliers: Array, damping: Array | float
) -> Array:
    """Return the Lagrangian's Hessian [B, 2n, 2n], with curvature added in X's free phase."""
    (draws, size), users = point.x.shape, point.ratios.shape[1]
    weights = point.weights(multipliers)
    price = weights.powers.sum(1, keepdims=True)
    z = forms.matrix(weights._replace(powers=weights.powers + np.reshape(damping, (-1, 1)) * price))
    # Row 2k of the real form is the conjugate of row k of Z, and the next one is j times that.
    rows = np.stack([z.conj(), 1j * z.conj()], 2).reshape(draws, 2 * size, size)

    turn = (1j * point.x * np.sqrt(np.abs(price)) / energy(point.x)[:, None]).view(float)[:, None]
    ratio_grads = 2 * weights.signals[..., None] * point.gradients[:, :users]
    left = np.concatenate([ratio_grads, point.noise_gradients, turn], 1)
    right = np.concatenate([point.noise_gradients, ratio_grads, turn], 1)
    return -(rows.view(float) + np.swapaxes(left, 1, 2) @ right)


def _curvature(score: Score, ratios: Array) -> Array:
    """Return the Hessian [B, U, U] of a smooth score, by central differences of its gradient."""
    draws, users = ratios.shape
    steps = _NUDGE * ratios[:, None] * np.eye(users)
    above, below = (
        batch_slopes(score, (ratios[:, None] + step).reshape(-1, users)) for step in (steps, -steps)
    )
    changes = (above - below).reshape(draws, users, users)
    return np.swapaxes(ratio(changes, 2 * _NUDGE * ratios[..., None]), 1, 2)
