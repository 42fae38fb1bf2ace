"""Local ascent: BFGS inside the method of multipliers, for any model of the ratios."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .compiler import kernel, whole
from .goal import LEAST_RATIO, Goal, Softening
from .linalg import dot, vector
from .threads import stopped

_ROUNDS = 14
_SHARPNESS = 24.0


class Slope(NamedTuple):
    """A model evaluated at one point. Points are complex vectors, viewed as real ones."""

    value: float
    gradient: Array  #: half the gradient, which is the derivative in the conjugate point
    unit: float  #: the rise in value if every ratio grew by a factor e
    multipliers: Array  #: [U + L]: the weight of each form in the gradient
    softening: Softening  #: with the anchors for the next round


@kernel
def _apply(metric: Array, values: Array) -> Array:
    out = vector(len(values))
    for i in range(len(values)):
        out[i] = dot(metric[i], values)
    return out


@kernel
def _real_form(inverse: Array) -> Array:
    """The real matrix that acts on viewed vectors as ``inverse`` does on complex rows."""
    out = np.empty((2 * len(inverse), 2 * len(inverse)))
    for i in range(len(inverse)):
        for j in range(len(inverse)):
            out[2 * i, 2 * j] = out[2 * i + 1, 2 * j + 1] = inverse[i, j].real
            out[2 * i, 2 * j + 1], out[2 * i + 1, 2 * j] = inverse[i, j].imag, -inverse[i, j].imag
    return out


@kernel
def _update(metric: Array, direction: Array, length: float, old: Array, new: Array) -> Array:
    """The BFGS update of the inverse Hessian, in place. Returns the next direction."""
    size, following = len(old), _apply(metric, new)
    bend = length * (dot(direction, old) - dot(direction, new))
    if not bend > 1e-8 * length * dot(direction, old):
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
    evaluate: Callable[[Any, Array, Goal, Softening], Slope],
    precondition: Callable[[Any, Array, Slope], Array],
) -> Callable[[Any, int, Array, Goal, float, int], tuple[Array, float, int]]:
    """The ascent for one kind of model.

    ``evaluate`` scales its point to the tightest limit, so the ascent is unconstrained.
    ``precondition`` gives the inverse of a Hermitian estimate of the curvature.
    """

    @kernel
    def ascend(
        model: Any, limits: int, x: Array, goal: Goal, tol: float, max_steps: int
    ) -> tuple[Array, float, int]:
        """The best point met, its exact score and the number of steps. ``tol`` is the relative
        gain in the ratios that is not worth another step."""
        softening = Softening(vector(model.size), vector(limits), _SHARPNESS)
        for i in range(model.size):
            softening.ratio_anchors[i] = 1 / model.size
        for m in range(limits):
            softening.load_anchors[m] = 1 / limits
        exact = Softening(softening.ratio_anchors, softening.load_anchors, np.inf)
        smooth = limits == 1 and goal.address != LEAST_RATIO
        best, best_value, steps = x, -np.inf, whole(0)
        metric, stale, accuracy = np.empty((0, 0)), True, tol if smooth else max(tol, 1e-3)
        softened = np.inf
        for stage in range(_ROUNDS + 1):
            here = evaluate(model, x, goal, exact)
            if here.value > best_value:
                best, best_value = x, here.value
            settled = accuracy <= tol and abs(softened - here.value) <= 10 * tol * here.unit
            if (settled and not stale) or stage == _ROUNDS or steps >= max_steps:
                break
            if stage and not smooth:
                accuracy = max(tol, accuracy / 4)
            if not smooth:
                here = evaluate(model, x, goal, softening)
            if not 0 < here.unit < np.inf:
                break
            if stale:
                metric = _real_form(precondition(model, x, here))
            direction, stale, first = _apply(metric, here.gradient), False, steps
            while steps < max_steps and not stopped(model.stop):
                promise = dot(direction, here.gradient)
                if not promise > accuracy * here.unit and (steps > first or not promise > 0):
                    break
                steps += 1
                length, trial, there = 1.0, x, here
                for _ in range(12):
                    trial = vector(len(x))
                    for i in range(len(x)):
                        trial[i] = x[i] + length * direction[i]
                    there = evaluate(model, trial, goal, softening)
                    rise = (there.value - here.value) / (2 * promise * length)
                    if rise > 1e-4:
                        break
                    length *= 0.1 if math.isnan(rise) else max(0.1, 0.5 / (1 - rise))
                if not there.value > here.value:
                    stale = steps > first + 1  # a fresh metric may yet find a way
                    break
                direction = _update(metric, direction, length, here.gradient, there.gradient)
                x, here = trial, there
            softened, softening = here.value, here.softening
        return best, best_value, steps

    return ascend
