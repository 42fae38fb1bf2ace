"""Local ascent: BFGS inside the method of multipliers, for any model of the ratios. The augmented
Lagrangian gives the least ratio and the largest power a gradient."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...common import Array
from ..kernels.arrays import assign, clear, dot, vector
from ..kernels.compiler import kernel, leaf, whole
from ..kernels.threads import stopped
from .score import LEAST_RATIO, Score, score_with_slopes

_TINY = 1e-200  # this stands for a ratio of zero under a logarithm
_NEVER_THE_WORST = -1e4  # the loss of a ratio without a target
_ROUNDS = 14  # the most rounds of the method of multipliers
_PENALTY = 24.0  # the penalty parameter; a larger one needs fewer rounds, but more steps in each
_FIRST_ACCURACY, _TIGHTENING = 1e-3, 4  # the first round's accuracy, and its divisor per round
_BASE_STEPS, _STEPS_PER_UNKNOWN = 200, 5  # these limit the steps of all rounds together
_BACKTRACKS = 12
_ARMIJO = 1e-4  # the share of its promised rise that a step must deliver
_SHORTEST_BACKTRACK = 0.1  # the shortest next step length, as a share of the one before
_LEAST_CURVATURE = 1e-8  # with less relative curvature, a BFGS update would be rounding error
Work = TypeVar("Work")


class AugmentedLagrangian(NamedTuple):
    """The state of the method of multipliers, which smooths the minimum over the ratios and the
    maximum over the powers. It is exact once the estimates are the Lagrange multipliers."""

    ratio_multipliers: Array  #: [U]: estimates of the ratios' multipliers, on the simplex
    power_multipliers: Array  #: [L]: estimates of the powers' multipliers, on the simplex
    penalty: float  #: the penalty parameter; infinity gives the exact minimum and maximum


@leaf
def augmented_score(
    score: Score, values: Array, lagrangian: AugmentedLagrangian, slopes: Array, estimates: Array
) -> float:
    """Return the augmented score. Write its gradient in the ratios, and the next estimates."""
    if score.address != LEAST_RATIO:
        return score_with_slopes(score, values, slopes)
    size, losses = len(values), slopes
    for i in range(size):
        target = score.parameters[i]
        losses[i] = math.log(target / max(values[i], _TINY)) if target > 0 else _NEVER_THE_WORST
    loss = _augmented_max(
        losses, lagrangian.ratio_multipliers, lagrangian.penalty / size, estimates
    )
    for i in range(size):
        slopes[i] = estimates[i] / max(values[i], _TINY)
    return -loss


@leaf
def augmented_power(
    powers: Array, lagrangian: AugmentedLagrangian, slopes: Array, estimates: Array
) -> float:
    """Return the augmented largest power. Write its gradient, and the next estimates."""
    count, mean, relative = len(powers), 0.0, slopes
    if count == 1:
        slopes[0] = estimates[0] = 1.0
        return powers[0]
    for m in range(count):
        mean += powers[m] / count
    for m in range(count):
        relative[m] = powers[m] / mean
    penalty = lagrangian.penalty / count
    peak = rest = _augmented_max(relative, lagrangian.power_multipliers, penalty, estimates)
    for m in range(count):
        rest -= estimates[m] * relative[m]
    for m in range(count):
        slopes[m] = estimates[m] + rest / count
    return mean * peak


@leaf
def _augmented_max(values: Array, estimates: Array, penalty: float, weights: Array) -> float:
    """Return max w . values - |w - estimates|^2 / (2 penalty) over the simplex, and write its w."""
    count, top = len(values), 0
    for i in range(count):
        if values[i] > values[top]:
            top = i
    if penalty == np.inf:
        clear(weights)
        weights[top] = 1.0
        return values[top]
    for i in range(count):
        weights[i] = estimates[i] + penalty * (values[i] - values[top])
    level, kept = -1.0, -1  # Michelot's projection on the simplex
    for _ in range(count + 1):
        total, above = 0.0, 0
        for i in range(count):
            if weights[i] > level:
                total, above = total + weights[i], above + 1
        if above == kept:
            break
        level, kept = (total - 1) / above, above
    value = 0.0
    for i in range(count):
        weights[i] = max(weights[i] - level, 0.0)
        value += weights[i] * values[i] - (weights[i] - estimates[i]) ** 2 / (2 * penalty)
    return value


class Slope(NamedTuple):
    """A model evaluated at one point. Each evaluation overwrites it, since making arrays would
    take longer than filling them. Points are complex vectors, viewed as real ones."""

    point: Array
    value: Array  #: [1]
    gradient: Array  #: half the gradient, which is the derivative in the conjugate point
    unit: Array  #: [1]: the rise in value if every ratio grew by a factor e
    multipliers: Array  #: [U + L]: the weight of each form in the gradient
    ratio_estimates: Array  #: [U]: the ratios' multipliers for the next round
    power_estimates: Array  #: [L]: the same for the powers


class _Climb(NamedTuple):
    """The state of BFGS, which its steps change in place."""

    here: Slope
    there: Slope  #: the end of the step that is being tried
    metric: Array  #: the estimate of the inverse Hessian
    direction: Array  #: metric times the gradient
    step: Array  #: room for the update of the metric
    pull: Array  #: the same
    score: Score
    lagrangian: AugmentedLagrangian


@kernel
def _blank_slope(unknowns: int, size: int, limits: int) -> Slope:
    return Slope(
        point=vector(unknowns),
        value=vector(whole(1)),
        gradient=vector(unknowns),
        unit=vector(whole(1)),
        multipliers=vector(size + limits),
        ratio_estimates=vector(size),
        power_estimates=vector(limits),
    )


@leaf
def _apply(metric: Array, values: Array, out: Array) -> None:
    for i in range(len(values)):
        out[i] = dot(metric[i], values)


@leaf
def _write_real_form(inverse: Array, out: Array) -> None:
    """Write the real matrix that acts on real views as ``inverse`` does on complex rows."""
    for i in range(len(inverse)):
        for j in range(len(inverse)):
            out[2 * i, 2 * j] = out[2 * i + 1, 2 * j + 1] = inverse[i, j].real
            out[2 * i, 2 * j + 1], out[2 * i + 1, 2 * j] = inverse[i, j].imag, -inverse[i, j].imag


@leaf
def _move(climb: _Climb, length: float) -> None:
    """Go from ``here`` to ``there``: apply the BFGS update, and write the next direction."""
    here, there, metric, direction, step, pull, _, _ = climb
    size, old, new = len(step), here.gradient, there.gradient
    promise = dot(direction, old)
    bend = length * (promise - dot(direction, new))
    for i in range(size):
        step[i], pull[i] = length * direction[i], direction[i]
    _apply(metric, new, direction)
    if bend > _LEAST_CURVATURE * length * promise:
        pull -= direction
        stretch = (1 + (dot(pull, old) - dot(pull, new)) / bend) / 2
        for i in range(size):
            pull[i] = (stretch * step[i] - pull[i]) / bend
        along_step, along_pull = dot(step, new), dot(pull, new)
        for i in range(size):
            step_i, pull_i, row = step[i], pull[i], metric[i]
            direction[i] += step_i * along_pull + pull_i * along_step
            for j in range(size):
                row[j] += step_i * pull[j] + pull_i * step[j]
    for field in range(len(here)):
        assign(here[field], there[field])


def make_ascent(
    evaluate: Callable[[Any, Work, Score, AugmentedLagrangian, Slope], None],
    precondition: Callable[[Any, Work, Slope], Array],
) -> Callable[[Any, Work, int, Array, Score, float], tuple[Array, float]]:
    """Return the ascent kernel for one kind of model, and of its work arrays.

    ``evaluate`` fills in a slope, given its point. It scales that to the tightest limit, so the
    ascent is unconstrained. ``precondition`` gives the inverse of a Hermitian estimate of the
    curvature, at the point that was evaluated last.
    """

    @leaf
    def line_search(model: Any, work: Work, climb: _Climb) -> float:
        """Return the length of a step, and leave its end in ``there``. Each try fits a parabola."""
        here, there, direction = climb.here, climb.there, climb.direction
        promise, length = dot(direction, here.gradient), 1.0
        for _ in range(_BACKTRACKS):
            for i in range(len(direction)):
                there.point[i] = here.point[i] + length * direction[i]
            evaluate(model, work, climb.score, climb.lagrangian, there)
            rise = (there.value[0] - here.value[0]) / (2 * promise * length)
            if rise > _ARMIJO:
                break
            to_peak = 0.0 if math.isnan(rise) else 0.5 / (1 - rise)
            length *= max(_SHORTEST_BACKTRACK, to_peak)
        return length

    @leaf
    def climb_by_bfgs(
        model: Any, work: Work, climb: _Climb, accuracy: float, max_steps: int
    ) -> tuple[int, bool]:
        """Take at least one step. Return their number, and whether the metric has failed."""
        here, steps = climb.here, 0
        _apply(climb.metric, here.gradient, climb.direction)
        while steps < max_steps and not stopped(model.stop):
            worthwhile = accuracy * here.unit[0] if steps else 0.0
            if not dot(climb.direction, here.gradient) > worthwhile:
                break
            steps += 1
            length = line_search(model, work, climb)
            if not climb.there.value[0] > here.value[0]:
                return steps, steps > 1  # a fresh metric may yet find a way
            _move(climb, length)
        return steps, False

    @kernel
    def ascend(
        model: Any, work: Work, limits: int, x: Array, score: Score, tol: float
    ) -> tuple[Array, float]:
        """Return the best point met, and its exact score. ``tol`` is the relative gain in the
        ratios that is not worth another step."""
        size, n = model.size, len(x)
        for_ratios, for_powers = np.full(size, 1 / size), np.full(limits, 1 / limits)
        lagrangian = AugmentedLagrangian(for_ratios, for_powers, _PENALTY)
        exact = AugmentedLagrangian(for_ratios, for_powers, np.inf)
        here, there = _blank_slope(n, size, limits), _blank_slope(n, size, limits)
        metric = np.empty((n, n))
        climb = _Climb(here, there, metric, vector(n), vector(n), vector(n), score, lagrangian)
        is_smooth = limits == 1 and score.address != LEAST_RATIO  # no min or max to smooth
        accuracy = tol if is_smooth else max(tol, _FIRST_ACCURACY)
        steps, max_steps = whole(0), _BASE_STEPS + _STEPS_PER_UNKNOWN * n
        best, best_value, augmented_value, needs_metric = x.copy(), -np.inf, np.inf, True
        assign(here.point, x)
        for stage in range(_ROUNDS + 1):
            # Judge the point by its exact score. The rounds end when the augmented one agrees.
            evaluate(model, work, score, exact, here)
            value = here.value[0]
            if value > best_value:
                best_value = value
                assign(best, here.point)
            settled = accuracy <= tol and abs(augmented_value - value) <= 10 * tol * here.unit[0]
            if (settled and not needs_metric) or stage == _ROUNDS or steps >= max_steps:
                break
            if stage and not is_smooth:
                accuracy = max(tol, accuracy / _TIGHTENING)
            if not is_smooth:
                evaluate(model, work, score, lagrangian, here)
            if not 0 < here.unit[0] < np.inf:
                break

            if needs_metric:
                _write_real_form(precondition(model, work, here), metric)
            taken, needs_metric = climb_by_bfgs(model, work, climb, accuracy, max_steps - steps)
            steps, augmented_value = steps + taken, here.value[0]
            assign(for_ratios, here.ratio_estimates)
            assign(for_powers, here.power_estimates)
        return best, best_value

    return ascend
