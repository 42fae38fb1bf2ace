"""The conditions of a local optimum, and their Jacobian.

With ratio_i = signal_i / (form_i + 1), an optimum is a stationary point of the Lagrangian

    sum lambda_i ratio_i - sum nu_m power_m.

Each nu_m is zero unless its power is 1. For a smooth score, lambda is its gradient. For the least
ratio / target, lambda_i is zero unless ratio i is a least one, and sum lambda_i target_i is fixed.

The unknowns are X as a real vector, the multipliers (lambda, nu), and the least ratio / target.
A gradient is the derivative in the conjugate of X.
"""

from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, energy, ratio
from ..problem import batch_least
from .dense_forms import DenseForms, Weights, solve_each
from .score import LEAST_RATIO, Score, batch_scores, batch_slopes

_RIDGE = 1e-13  # a relative ridge, so that constraints with one gradient share their multiplier
_NUDGE = 1e-6  # the relative step of the differences that give a smooth score's curvature


class Iterate(NamedTuple):
    """A batch of vectors, each flattened to n entries, with their values and gradients."""

    x: Array  #: [B, n]
    ratios: Array  #: [B, U]
    noises: Array  #: [B, U]: form + 1
    powers: Array  #: [B, L]
    of_noises: Array  #: [B, U, 2n]: the gradients of the noises, viewed as real vectors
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
    of_signals, of_forms = (gradient.view(float) for gradient in forms.gradients(x))
    users, real_x = of_signals.shape[1], x.view(float)[:, None]
    values = np.vecdot(of_forms, real_x)
    noises, of_noises = np.maximum(values[:, :users], 0) + 1, of_forms[:, :users]
    ratios = np.abs(np.vecdot(of_signals, real_x)) / noises
    of_ratios = (of_signals - ratios[..., None] * of_noises) / noises[..., None]
    gradients = np.concatenate([of_ratios, -of_forms[:, users:]], 1)
    return Iterate(x, ratios, noises, values[:, users:], of_noises, gradients)


def value(score: Score, point: Iterate) -> Array:
    """Return the score [B], on a scale where small differences are relative."""
    if score.address == LEAST_RATIO:
        return np.log(_level(score, point))
    return batch_scores(score, point.ratios)


def _level(score: Score, point: Iterate) -> Array:
    return batch_least(point.ratios, score.parameters)


def slacks(score: Score, point: Iterate) -> Array:
    """Return the relative slacks [B, U + L], infinite for a ratio that is no constraint."""
    of_ratios = np.full_like(point.ratios, np.inf)
    if score.address == LEAST_RATIO:
        of_ratios = 1 - ratio(_level(score, point)[:, None] * score.parameters, point.ratios)
    return np.concatenate([of_ratios, 1 - point.powers], 1)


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
    of_score = (slopes[..., None] * point.gradients[:, :users]).sum(1)
    multipliers = -scales * solve_each(gram, np.vecdot(units, of_score[:, None]))
    multipliers[:, :users] = slopes
    return multipliers


def residuals(score: Score, point: Iterate, multipliers: Array, binding: Array) -> Array:
    """Return the residuals [B, 2n + U + L + 1] of the conditions, zero at a stationary point."""
    users = point.ratios.shape[1]
    if score.address == LEAST_RATIO:
        above = point.ratios - _level(score, point)[:, None] * score.parameters
        of_ratios = np.where(binding[:, :users], above, multipliers[:, :users])
    else:
        of_ratios = multipliers[:, :users] - batch_slopes(score, point.ratios)
    of_powers = np.where(binding[:, users:], 1 - point.powers, multipliers[:, users:])
    gradient = (multipliers[:, None] @ point.gradients)[:, 0]
    return np.concatenate([gradient, of_ratios, of_powers, np.zeros((len(gradient), 1))], 1)


def jacobian(
    forms: DenseForms,
    score: Score,
    point: Iterate,
    multipliers: Array,
    binding: Array,
    damping: Any,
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


def _hessian(forms: DenseForms, point: Iterate, multipliers: Array, damping: Any) -> Array:
    """Return the Lagrangian's Hessian [B, 2n, 2n], with curvature added in X's free phase."""
    (draws, size), users = point.x.shape, point.ratios.shape[1]
    weights = point.weights(multipliers)
    price = weights.powers.sum(1, keepdims=True)
    z = forms.matrix(weights._replace(powers=weights.powers + np.reshape(damping, (-1, 1)) * price))
    # Row 2k of the real form is the conjugate of row k of Z, and the next one is j times that.
    rows = np.stack([z.conj(), 1j * z.conj()], 2).reshape(draws, 2 * size, size)

    turn = (1j * point.x * np.sqrt(np.abs(price)) / energy(point.x)[:, None]).view(float)[:, None]
    of_ratios = 2 * weights.signals[..., None] * point.gradients[:, :users]
    left = np.concatenate([of_ratios, point.of_noises, turn], 1)
    right = np.concatenate([point.of_noises, of_ratios, turn], 1)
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
