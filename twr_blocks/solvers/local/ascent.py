"""Local ascent: BFGS inside the method of multipliers, for any model of the ratios."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, whole
from ..kernels.linalg import dot, vector
from ..kernels.threads import stopped
from .augmented_lagrangian import AugmentedLagrangian
from .score import LEAST_RATIO, Score

_ROUNDS = 14  # the most rounds of the method of multipliers
_PENALTY = 24.0  # the penalty parameter; a larger one needs fewer rounds, but more steps in each
_FIRST_ACCURACY, _TIGHTENING = 1e-3, 4  # the first round's accuracy, and its divisor per round
_BASE_STEPS, _STEPS_PER_UNKNOWN = 200, 5  # these limit the steps of all rounds together
_BACKTRACKS = 12
_ARMIJO = 1e-4  # the share of its promised rise that a step must deliver
_SHORTEST_BACKTRACK = 0.1  # the shortest next step length, as a share of the one before
_LEAST_CURVATURE = 1e-8  # with less relative curvature, a BFGS update would be rounding error


class Slope(NamedTuple):
    """A model evaluated at one point. Points are complex vectors, viewed as real ones."""

    value: float
    gradient: Array  #: half the gradient, which is the derivative in the conjugate point
    unit: float  #: the rise in value if every ratio grew by a factor e
    multipliers: Array  #: [U + L]: the weight of each form in the gradient
    lagrangian: AugmentedLagrangian  #: the state for the next round, with new multiplier estimates


@kernel
def _apply(metric: Array, values: Array) -> Array:
    out = vector(len(values))
    for i in range(len(values)):
        out[i] = dot(metric[i], values)
    return out


@kernel
def _real_form(inverse: Array) -> Array:
    """Return the real matrix that acts on real views as ``inverse`` does on complex rows."""
    out = np.empty((2 * len(inverse), 2 * len(inverse)))
    for i in range(len(inverse)):
        for j in range(len(inverse)):
            out[2 * i, 2 * j] = out[2 * i + 1, 2 * j + 1] = inverse[i, j].real
            out[2 * i, 2 * j + 1], out[2 * i + 1, 2 * j] = inverse[i, j].imag, -inverse[i, j].imag
    return out


@kernel
def _update(metric: Array, direction: Array, length: float, old: Array, new: Array) -> Array:
    """Apply the BFGS update to the inverse Hessian in place, and return the next direction."""
    size, following = len(old), _apply(metric, new)
    bend = length * (dot(direction, old) - dot(direction, new))
    if not bend > _LEAST_CURVATURE * length * dot(direction, old):
        return following
    step, pull = vector(size), vector(size)
    for i in range(size):
        step[i], pull[i] = length * direction[i], direction[i] - following[i]
    stretch = (1 + (dot(pull, old) - dot(pull, new)) / bend) / 2
    for i in range(size):
        pull[i] = (stretch * step[i] - pull[i]) / bend
    along_step, along_pull = dot(step, new), dot(pull, new)
    for i in range(size):
        step_i, pull_i = step[i], pull[i]
        following[i] += step_i * along_pull + pull_i * along_step
        for j in range(size):
            metric[i, j] += step_i * pull[j] + pull_i * step[j]
    return following


def make_ascent(
    evaluate: Callable[[Any, Array, Score, AugmentedLagrangian], Slope],
    precondition: Callable[[Any, Array, Slope], Array],
) -> Callable[[Any, int, Array, Score, float], tuple[Array, float, int]]:
    """Return the ascent kernel for one kind of model.

    ``evaluate`` scales its point to the tightest limit, so the ascent is unconstrained.
    ``precondition`` gives the inverse of a Hermitian estimate of the curvature.
    """

    @kernel
    def line_search(
        model: Any,
        x: Array,
        here: Slope,
        direction: Array,
        score: Score,
        lagrangian: AugmentedLagrangian,
    ) -> tuple[float, Array, Slope]:
        """Return the length of a step, its end, and the slope there. Each try fits a parabola."""
        promise = dot(direction, here.gradient)
        length, trial, there = 1.0, x, here
        for _ in range(_BACKTRACKS):
            trial = vector(len(x))
            for i in range(len(x)):
                trial[i] = x[i] + length * direction[i]
            there = evaluate(model, trial, score, lagrangian)
            rise = (there.value - here.value) / (2 * promise * length)
            if rise > _ARMIJO:
                break
            to_peak = 0.0 if math.isnan(rise) else 0.5 / (1 - rise)
            length *= max(_SHORTEST_BACKTRACK, to_peak)
        return length, trial, there

    @kernel
    def ascend(
        model: Any, limits: int, x: Array, score: Score, tol: float
    ) -> tuple[Array, float, int]:
        """Return the best point met, its exact score and the number of steps. ``tol`` is the
        relative gain in the ratios that is not worth another step."""
        lagrangian = AugmentedLagrangian(vector(model.size), vector(limits), _PENALTY)
        for i in range(model.size):
            lagrangian.ratio_multipliers[i] = 1 / model.size
        for m in range(limits):
            lagrangian.power_multipliers[m] = 1 / limits
        exact = AugmentedLagrangian(
            lagrangian.ratio_multipliers, lagrangian.power_multipliers, np.inf
        )
        is_smooth = limits == 1 and score.address != LEAST_RATIO  # no min or max to smooth
        accuracy = tol if is_smooth else max(tol, _FIRST_ACCURACY)
        steps, max_steps = whole(0), _BASE_STEPS + _STEPS_PER_UNKNOWN * len(x)
        best, best_value, augmented_value = x, -np.inf, np.inf
        metric, needs_metric = np.empty((0, 0)), True
        for stage in range(_ROUNDS + 1):
            # Judge the point by its exact score. The rounds end when the augmented one agrees.
            here = evaluate(model, x, score, exact)
            if here.value > best_value:
                best, best_value = x, here.value
            settled = accuracy <= tol and abs(augmented_value - here.value) <= 10 * tol * here.unit
            if (settled and not needs_metric) or stage == _ROUNDS or steps >= max_steps:
                break
            if stage and not is_smooth:
                accuracy = max(tol, accuracy / _TIGHTENING)
            if not is_smooth:
                here = evaluate(model, x, score, lagrangian)
            if not 0 < here.unit < np.inf:
                break

            # Climb the augmented score by BFGS, for at least one step.
            if needs_metric:
                metric = _real_form(precondition(model, x, here))
            direction, needs_metric, steps_before = _apply(metric, here.gradient), False, steps
            while steps < max_steps and not stopped(model.stop):
                worthwhile = accuracy * here.unit if steps > steps_before else 0.0
                if not dot(direction, here.gradient) > worthwhile:
                    break
                steps += 1
                length, trial, there = line_search(model, x, here, direction, score, lagrangian)
                if not there.value > here.value:
                    needs_metric = steps > steps_before + 1  # a fresh one may yet find a way
                    break
                direction = _update(metric, direction, length, here.gradient, there.gradient)
                x, here = trial, there
            augmented_value, lagrangian = here.value, here.lagrangian
        return best, best_value, steps

    return ascend
