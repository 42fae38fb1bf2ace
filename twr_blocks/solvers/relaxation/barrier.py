"""Newton's method along the central path of the dual problem, and its starting points.

The path is the maximiser, for growing c, of

    c (log t + reward . mu) + log det Z(mu, t) + sum log mu

under two linear constraints. With the sums of kappa and of nu fixed and no reward, it leads to
the max-min bound 1 / t. With t fixed, it solves the semidefinite program of ``margin_sdp``.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, assign, dot, normalise, vector
from ..kernels.compiler import kernel, leaf, shared, shared_leaf, whole
from ..problem import Problem, values_of
from . import dual
from .dual import Factors, blank_factors, certificate, factorise, proven_bound
from .newton import Newton, blank_newton, differentiate

MAX_STEPS = 200  #: the most Newton steps on one path
_CENTRED = 1.0  #: Newton decrement below which c may grow
_GROWTH = 10.0  #: factor by which c grows
_TO_EDGE = 0.95  #: the most that one step may take from a multiplier, as a share of it
_RIDGE = 1e-13  #: the relative loading of the Hessian's diagonal, against rounding error
#: Below this decrement the rise of a step is lost in rounding error, so a small fall passes.
_TINY_DECREMENT, _TOLERATED_FALL = 0.05, 0.1
_DEPTH = 1.2  #: on the path, t is below its largest value by about this over c
#: The rows of ``Newton.sides``.
_STEP, _TANGENT, _FIRST_NORMAL, _SECOND_NORMAL = range(4)
#: The trials of the line search, as (times halved, whether curved).
_TRIALS = (
    *((n, False) for n in range(3)),
    *((n, True) for n in range(5)),
    *((n, False) for n in (3, 4, 6, 8, 10, 13, 16)),
)

FIRST_C = 85.0  #: the path's weight at its start; a larger one saves steps unless the start is poor
_MOST_SWEEPS = 8  # each sweep costs about half a Newton step
_EVEN_ENOUGH = 1.5  # the strongest share over the weakest, from which Newton's method is quicker
_LEAST_PROGRESS = 0.95  # a sweep must lower the strongest share by this factor to earn another
_LARGEST_SHRINK, _MOST_SHRINKS = 0.75, 400  # together they reach 240 decades down


class Path(NamedTuple):
    """The problem that a path maximises. Ratios of target zero have kappa = 0 and take no part."""

    targets: Array  #: [U]
    reward: Array  #: [U + L]
    normals: Array  #: [2, U + L + 1]: normals . (mu, t) stays as it starts; [1, -1] = 1 fixes t


class DualPoint(NamedTuple):
    """A point of the dual problem. Steps move it in place."""

    multipliers: Array
    t: Array  #: [1]
    logdet: Array  #: [1]: log det Z; NaN unless the point is strictly feasible
    gains: Array  #: t / targets
    factors: Factors


@leaf
def _factorise_at(problem: Problem, targets: Array, mu: Array, t: float, point: DualPoint) -> float:
    for i in range(problem.size):
        point.gains[i] = t / targets[i] if targets[i] > 0 else 0.0
    return factorise(problem, mu, point.gains, point.factors)


@kernel
def locate(
    problem: Problem, targets: Array, multipliers: Array, t: float, room: Factors
) -> DualPoint:
    """Return the dual point (mu, t), with its factors in ``room``."""
    point = DualPoint(multipliers, vector(whole(1)), vector(whole(1)), vector(problem.size), room)
    point.t[0], point.logdet[0] = t, _factorise_at(problem, targets, multipliers, t, point)
    return point


@kernel
def _inner_t(g: Array, targets: Array, c: float) -> float:
    """Return a t about as far below the largest that G allows as the path is at this c."""
    return (1 - _DEPTH / c) / proven_bound(g, targets)


@kernel
def _dense_primal(problem: Problem, factors: Factors) -> tuple[Array, Array]:
    """Return :func:`primal` for a barrier without log det P. Its X is a multiple of Z^-1 - P^-1,
    which is the sum of the outer products of U vectors."""
    size, vectors = problem.size, dual.whitened_taps(problem, factors)
    signals, forms = vector(size), vector(len(problem.weights))
    for row in range(size):
        values = values_of(problem, vectors[row : row + 1])
        for i in range(size):
            signals[i] += abs2(values.taps[i])
        forms += values.forms
    power = max(forms[size:])
    for i in range(size):
        signals[i], forms[i] = signals[i] / power, forms[i] / power + 1
    return signals, forms[:size]


@shared
def primal(problem: Problem, point: DualPoint) -> tuple[Array, Array]:
    """Return tr(S_i X) and tr(N_i X) + 1 for the multiple X of Z^-1 at its tightest limit.

    The traces of Z^-1 with the forms make up the gradient of log det Z.
    """
    if len(problem.grams):
        return _dense_primal(problem, point.factors)
    mu, gains, newton = point.multipliers, point.gains, blank_newton(problem)
    differentiate(problem, mu, gains, point.factors, newton)
    traces, y = newton.gradient, dual.coupling(problem, point.factors)
    signals, noises, power = vector(problem.size), vector(problem.size), 0.0
    for k in range(problem.size, len(mu)):
        power = max(power, traces[k] / mu[k])
    for i in range(problem.size):
        noises[i] = 1.0
        if mu[i] > 0:
            signals[i] = y[i, i].real / (mu[i] * (1 + gains[i])) / power
            noises[i] += max(0.0, traces[i] / mu[i] / power + gains[i] * signals[i])
    return signals, noises


@shared_leaf
def advance(
    problem: Problem, path: Path, point: DualPoint, newton: Newton, c: float, c_final: float
) -> tuple[float, float]:
    """Take one Newton step, with a predictor step towards a larger c if the point is centred.

    Return the new c, and the Newton decrement of the old point. The decrement
    is NaN, and the point unchanged, when rounding error leaves no step that ascends.
    """
    differentiate(problem, point.multipliers, point.gains, point.factors, newton)
    _whiten_sides(path, point, c, newton)
    step, tangent, ahead = newton.sides[_STEP], newton.sides[_TANGENT], 0.0
    decrement = math.sqrt(dot(step, step))
    if decrement < _CENTRED and c < c_final:
        # The path is nearly straight in 1 / c, so extrapolate in that, and far enough to ascend.
        grown = min(_GROWTH * c, c_final)
        least_to_ascend = -2 * dot(step, tangent) / dot(tangent, tangent)
        ahead = min(max(c * (1 - c / grown), least_to_ascend), grown - c)
        c = grown
    for k in range(len(step)):
        step[k] += ahead * tangent[k]
    for k in range(len(step) - 1, -1, -1):  # L^-T
        step[k] /= newton.hessian[k, k]
        for m in range(k):
            step[m] -= newton.hessian[k, m] * step[k]
    moved = _line_search(problem, path, point, newton, c, decrement)
    return c, decrement if moved else math.nan


@leaf
def _whiten_sides(path: Path, point: DualPoint, c: float, newton: Newton) -> None:
    """Factorise the barrier function's Hessian as L L^T. Then the first two sides are L^T times
    the Newton step and times the tangent d(mu, t)/dc, as relative changes; NaN on failure.

    Z is bilinear in kappa and t. The Hessian leaves out that cross term, which fades as c
    grows; it is then positive definite, and every step ascends.
    """
    mu, lower, sides = point.multipliers, newton.hessian, newton.sides
    last = len(mu)  # the index of t
    for k in range(last + 1):
        value = mu[k] if k < last else point.t[0]
        objective = path.reward[k] * value if k < last else 1 - path.normals[1, last]
        own_barrier = 1.0 if k < last else 0.0  # from log mu_k
        sides[_STEP, k] = newton.gradient[k] + own_barrier + c * objective if value > 0 else 0.0
        sides[_TANGENT, k] = objective
        sides[_FIRST_NORMAL, k] = path.normals[0, k] * value
        sides[_SECOND_NORMAL, k] = path.normals[1, k] * value

        # Row k of the Cholesky factor, and with it entry k of L^-1 times each side.
        row = lower[k]
        row[k] = row[k] * (1 + _RIDGE) + (own_barrier if k < last else c)
        for m in range(k):
            row[m] = (row[m] - dot(row[:m], lower[m])) / lower[m, m]
        row[k] = np.sqrt(row[k] - dot(row[:k], row))
        for side in range(_SECOND_NORMAL + 1):
            sides[side, k] = (sides[side, k] - dot(row[:k], sides[side])) / row[k]

    # Keep the two constraints: project each normal out of all sides before it.
    for normal in range(_SECOND_NORMAL, _TANGENT, -1):
        for side in range(normal):
            share = dot(sides[side], sides[normal]) / dot(sides[normal], sides[normal])
            for k in range(last + 1):
                sides[side, k] -= share * sides[normal, k]


@kernel
def _suited_t(problem: Problem, targets: Array, mu: Array, c: float, room: Factors) -> float:
    return _inner_t(certificate(problem, mu, room), targets, c)


@leaf
def _line_search(
    problem: Problem, path: Path, point: DualPoint, newton: Newton, c: float, decrement: float
) -> bool:
    """Backtrack until the barrier function rises; close to the centre, just until feasible.

    Short straight steps creep along the curved edge of the feasible set. So where t is free and
    the long steps fail, they are tried again with the t that suits their multipliers.
    """
    mu, step, trial, last = point.multipliers, newton.sides[_STEP], newton.trial, len(newton.trial)
    t_is_free = path.normals[1, last] == 0
    least_rise = -_TOLERATED_FALL if decrement < _TINY_DECREMENT else 0.0
    longest = 1.0
    for k in range(last + 1):
        if step[k] * longest < -_TO_EDGE:
            longest = -_TO_EDGE / step[k]
    for halvings, curved in _TRIALS:
        if curved and not t_is_free:
            continue
        length, rise = longest / (1 << halvings), 0.0
        t = point.t[0] * (1 + t_is_free * length * step[last])
        for k in range(last):
            trial[k] = mu[k] * (1 + length * step[k])
            if mu[k] > 0:
                rise += c * path.reward[k] * (trial[k] - mu[k]) + math.log(trial[k] / mu[k])
        if curved:
            t = _suited_t(problem, path.targets, trial, c, point.factors)
        logdet = _factorise_at(problem, path.targets, trial, t, point)
        if rise + c * math.log(t / point.t[0]) + logdet - point.logdet[0] > least_rise:
            assign(mu, trial)
            point.t[0], point.logdet[0] = t, logdet
            return True
    _factorise_at(problem, path.targets, mu, point.t[0], point)
    return False


@shared
def first_point(problem: Problem, targets: Array) -> DualPoint:
    """Return a feasible point where each ratio alone would reach a similar share of its target.

    The multipliers span as many decades as the ratios' strengths, a long way for Newton's method.
    So each sweep scales every kappa by the weakest share over its own.
    """
    size, multipliers = problem.size, vector(len(problem.weights))
    for k in range(len(multipliers)):
        if k >= size or targets[k] > 0:
            multipliers[k] = 1 / (len(multipliers) - size)
    strongest_before, room = np.inf, blank_factors(problem)
    for sweep in range(_MOST_SWEEPS):
        normalise(multipliers[:size])
        g = certificate(problem, multipliers, room)
        weakest, strongest = np.inf, 0.0
        for i in range(size):
            if targets[i] > 0:
                share = g[i, i].real / targets[i]
                weakest, strongest = min(weakest, share), max(strongest, share)
        is_uneven = 0 < _EVEN_ENOUGH * weakest < strongest
        is_improving = strongest < _LEAST_PROGRESS * strongest_before
        if sweep == _MOST_SWEEPS - 1 or not (is_uneven and is_improving):
            break
        strongest_before = strongest if sweep else np.inf  # the first sweep may well raise it
        for i in range(size):
            if targets[i] > 0:
                multipliers[i] *= weakest / (g[i, i].real / targets[i])
    return locate(problem, targets, multipliers, _inner_t(g, targets, FIRST_C), room)


@kernel
def make_feasible(problem: Problem, targets: Array, mu: Array, share: float) -> DualPoint:
    """Take ever more from kappa, starting with this share, until Z is positive definite."""
    moved, room = mu.copy(), blank_factors(problem)
    kappa = moved[: problem.size]
    for _ in range(_MOST_SHRINKS):
        kappa *= 1 - share
        point = locate(problem, targets, moved, 1.0, room)
        if not math.isnan(point.logdet[0]):
            break
        share = min(4 * share, _LARGEST_SHRINK)
    return point
