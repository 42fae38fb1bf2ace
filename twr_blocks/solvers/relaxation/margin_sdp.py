"""The one semidefinite program behind Dinkelbach's method, bisection and least power:

    maximise tau over X >= 0 such that
        tr(S_i X) / target_i - tr(N_i X) - 1 >= w_i tau      for each positive target
        1 - tr(E_m X)                        >= w_(U+m) tau  for each limit.

Its dual maximises sum(kappa) - sum(nu) under w . mu = 1 and Z(mu, t = 1) >= 0. This module
solves that by the barrier method; :mod:`.cvxpy_backend` hands the program to a general solver.
The bounds at the end are those that the multipliers prove, whichever solver found them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import assign, dot, table, vector
from ..kernels.compiler import announced, entry, kernel, whole
from ..kernels.threads import stopped
from ..problem import Problem, pick
from .barrier import MAX_STEPS, DualPoint, Path, advance, first_point, locate, make_feasible, primal
from .dual import Factors, blank_factors, certificate, own_bounds, proven_bound, responses
from .newton import blank_newton

_FIRST_GAP_SHARE = 3  # the path starts where its gap is the objective's size over this
_CREEPING, _PATIENCE = 3.0, 3  # so many decrements in a row from 1 to this call for a leap
_NEAR_CENTRE, _STEPS_NEAR_CENTRE = 0.1, 4  # so many steps below this decrement end the path
_AT_CENTRE = 1e-3  # one step below this decrement ends the path
_STRETCHES = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # multiples of the way from the earlier multipliers
_SHRINKS = (0.0, 0.004, 0.016, 0.064, 0.25, 0.5)  # the shares that are taken from kappa
_ROUNDING = 1e-10  # the share of kappa that is given up first, where Z is not quite definite


class MarginSDP(NamedTuple):
    """The data of a batch of programs, beside their :class:`Problem`."""

    targets: Array  #: [B, U]
    weights: Array  #: [B, U + L]: the weights w, either on the ratios or on one limit
    sizes: Array  #: [B, U + L]: rough values of form + 1 and of the powers, for scaling


class Relaxation(NamedTuple):
    """A solution X at its tightest limit, and the multipliers. All are zero if a solver failed."""

    signals: Array  #: [B, U]: tr(S_i X)
    noises: Array  #: [B, U]: tr(N_i X) + 1
    responses: Array  #: [B, U, r d]: any one positive multiple of the X q_i
    multipliers: Array  #: [B, U + L]


#: A function that solves a batch of programs to a relative accuracy.
Backend = Callable[[Problem, MarginSDP, float], Relaxation]


def blank_relaxation(problems: Problem) -> Relaxation:
    """Return a blank relaxation for a solver to fill in."""
    draws, size = len(problems.atoms), problems.size
    unknowns = problems.atoms.shape[1] * problems.taps.shape[2]
    return Relaxation(
        signals=np.zeros((draws, size)),
        noises=np.zeros((draws, size)),
        responses=np.zeros((draws, size, unknowns), complex),
        multipliers=np.zeros(problems.weights.shape[:2]),
    )


@kernel
def _scale(path: Path, mu: Array) -> float:
    """Return the size of the dual objective, against which its accuracy is judged. That is the size
    of its terms, unless they are large and cancel."""
    terms = value = 0.0
    for k in range(len(mu)):
        terms += abs(path.reward[k]) * mu[k] * (1 + path.normals[0, k])
        value += path.reward[k] * mu[k]
    return min(terms, max(abs(value), 1.0))


@kernel
def _start(problem: Problem, targets: Array, weights: Array) -> DualPoint:
    """Return a feasible point with w . mu = 1. Limits that merely must hold start as slack."""
    size, mu = problem.size, first_point(problem, targets).multipliers
    for k in range(size, len(mu)):
        if weights[k] == 0 and sum(weights[size:]) > 0:
            mu[k] = 0.0
    mu = make_feasible(problem, targets, mu, 0.5).multipliers
    length, kappa = sum(weights * mu), sum(mu[:size])
    for k in range(len(mu)):
        mu[k] = (mu[k] if k < size or mu[k] > 0 else kappa / len(mu)) / length
    return locate(problem, targets, mu, 1.0, blank_factors(problem))


@kernel
def _follow(problem: Problem, targets: Array, weights: Array, tol: float) -> DualPoint:
    size, forms = problem.size, len(weights)
    path = Path(targets, vector(forms), table(whole(2), forms + 1))
    path.normals[1, forms] = 1.0
    for k in range(forms):
        # A limit with a weight has the only one, so its multiplier is a constant, and a large one.
        path.reward[k] = 1.0 if k < size else -1.0 if weights[k] == 0 else 0.0
        path.normals[0, k] = weights[k]
    point, newton = _start(problem, targets, weights), blank_newton(problem)
    # The gap is about degree / c. Until the objective has found its size, keep c to where that
    # gap is a share of it, or of 1 if it is smaller. ``reach`` is the size that c was set for.
    degree = forms + (size if len(problem.grams) else problem.taps.shape[1] * len(problem.atoms))
    c, reach, settled, creeping, earlier = 0.0, np.inf, 0, 0, vector(forms)
    for _ in range(MAX_STEPS):
        if math.isnan(point.logdet[0]) or stopped(problem.stop):
            break
        scale = _scale(path, point.multipliers)
        latest = max(scale, 1.0)
        if not reach / 2 < latest < 2 * reach:
            c, reach = max(c * min(1.0, reach / latest), _FIRST_GAP_SHARE * degree / latest), latest
        c_final = forms / tol / scale
        arrived = c >= c_final
        c, decrement = advance(problem, path, point, newton, c, c_final)
        creeping = creeping + 1 if 1 < decrement < _CREEPING else 0
        if creeping == 1:
            assign(earlier, point.multipliers)
        elif creeping == _PATIENCE:
            point, creeping = _leap(problem, path, point, earlier, c), 0
        settled += arrived and decrement < _NEAR_CENTRE
        is_done = settled == _STEPS_NEAR_CENTRE or (arrived and decrement < _AT_CENTRE)
        if is_done or math.isnan(decrement):
            break
    return point


@announced("the solver of semidefinite programs")
def _solve(problems: Problem, programs: MarginSDP, tol: float, out: Relaxation) -> None:
    for b in range(len(programs.targets)):
        problem = pick(problems, b)
        point = _follow(problem, programs.targets[b], programs.weights[b], tol)
        if not math.isnan(point.logdet[0]):
            signals, noises = primal(problem, point)
            assign(out.signals[b], signals)
            assign(out.noises[b], noises)
            columns = responses(problem, point.multipliers, point.gains, point.factors)
            assign(out.responses[b], columns)
            assign(out.multipliers[b], point.multipliers)


def native(problems: Problem, programs: MarginSDP, tol: float) -> Relaxation:
    """Solve a batch by the compiled barrier method. This is a :data:`Backend`."""
    out = blank_relaxation(problems)
    _solve(problems, programs, tol, out)
    return out


@kernel
def _barrier(problem: Problem, path: Path, mu: Array, c: float, room: Factors) -> float:
    """Return the barrier function at t = 1, or NaN outside the feasible set."""
    value = c * dot(path.reward, mu) + locate(problem, path.targets, mu, 1.0, room).logdet[0]
    for k in range(len(mu)):
        value += math.log(mu[k]) if k >= problem.size or path.targets[k] > 0 else 0.0
    return value


@kernel
def _leap(problem: Problem, path: Path, point: DualPoint, earlier: Array, c: float) -> DualPoint:
    """Return the highest point found by extrapolating, in the factors of ``point``.

    The barrier leaves a narrow valley along the edge of the feasible set. Where that is curved,
    each straight step soon meets the edge, whatever c is, and hundreds gain only a little each. A
    leap extends the last steps in the logarithms, and shrinks kappa to get back into the valley.
    """
    mu, room = point.multipliers, point.factors
    best, trial, highest = mu.copy(), vector(len(mu)), _barrier(problem, path, mu, c, room)
    for stretch in _STRETCHES:
        has_risen = False
        for shrink in _SHRINKS:
            for k in range(len(mu)):
                trial[k] = mu[k] * (mu[k] / earlier[k]) ** stretch if mu[k] > 0 else 0.0
                trial[k] *= 1 - shrink if k < problem.size else 1.0
            trial /= dot(trial, path.normals[0])
            value = _barrier(problem, path, trial, c, room)
            if value > highest:
                highest, has_risen = value, True
                assign(best, trial)
            elif has_risen:
                break
        if not has_risen:
            break
    return locate(problem, path.targets, best, 1.0, room)


@entry
def ratio_bounds(problems: Problem, targets: Array, multipliers: Array) -> Array:
    """Return the upper bounds [B] that the multipliers prove on the least ratio / target."""
    bounds = vector(len(targets))
    for b in range(len(targets)):
        problem = pick(problems, b)
        g = certificate(problem, multipliers[b], blank_factors(problem))
        bounds[b] = proven_bound(g, targets[b])
    return bounds


@entry
def lone_bounds(problems: Problem, targets: Array) -> Array:
    """Return the upper bound [B, U] on each ratio if the others did not matter."""
    bounds = np.empty(targets.shape)
    for b in range(len(targets)):
        assign(bounds[b], own_bounds(pick(problems, b), targets[b]))
    return bounds


@entry
def power_bounds(problems: Problem, targets: Array, multipliers: Array) -> Array:
    """Return the proven lower bounds [B] on the first power of any X that meets the targets and the
    other limits. Each is (sum(kappa) - sum of the other nu) / nu_0, where Z >= 0."""
    bounds, size = vector(len(targets)), problems.size
    for b in range(len(targets)):
        point = make_feasible(pick(problems, b), targets[b], multipliers[b], _ROUNDING)
        if not math.isnan(point.logdet[0]) and point.multipliers[size] > 0:
            for k in range(len(point.multipliers)):
                sign = 1.0 if k < size else 0.0 if k == size else -1.0
                bounds[b] += sign * point.multipliers[k] / point.multipliers[size]
    return bounds
