"""The one linear semidefinite program behind Dinkelbach's method, bisection and least power:

    maximise tau over X >= 0 such that
        tr(S_i X) / target_i - tr(N_i X) - 1 >= w_i tau      for each positive target
        1 - tr(E_m X)                        >= w_(U+m) tau  for each limit.

Its dual maximises sum(kappa) - sum(nu) under w . mu = 1 and Z(mu, t = 1) >= 0. This module
solves that by the barrier method; :mod:`.conic` hands the program to a general solver.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .barrier import MAX_STEPS, Path, Point, advance, locate, primal
from .compiler import entry, kernel
from .dual import blank_factors, certificate, proven_bound, responses
from .linalg import assign, vector
from .maxmin import first_point, own_limits
from .newton import blank_newton
from .problem import Problem, pick
from .threads import stopped


class Program(NamedTuple):
    """The data of a batch of programs, beside their :class:`Problem`."""

    targets: Array  #: [B, U]
    weights: Array  #: [B, U + L]: w, either on the ratios or on one limit
    sizes: Array  #: [B, U + L]: rough values of form + 1 and of the loads, for scaling


class Relaxation(NamedTuple):
    """A solution X at its tightest limit, and the multipliers. All zero if a solver failed."""

    signals: Array  #: [B, U]: tr(S_i X)
    noises: Array  #: [B, U]: tr(N_i X) + 1
    responses: Array  #: [B, U, r d]: any one positive multiple of the X q_i
    multipliers: Array  #: [B, U + L]


#: Solves a batch of programs to a relative accuracy.
Backend = Callable[[Problem, Program, float], Relaxation]


def blank_relaxation(problems: Problem) -> Relaxation:
    """A relaxation for a solver to fill in."""
    draws, size = len(problems.atoms), problems.size
    unknowns = problems.atoms.shape[1] * problems.taps.shape[2]
    return Relaxation(
        np.zeros((draws, size)),
        np.zeros((draws, size)),
        np.zeros((draws, size, unknowns), complex),
        np.zeros(problems.weights.shape[:2]),
    )


@kernel
def _shrink(problem: Problem, targets: Array, mu: Array, share: float) -> Point:
    """Take ever more from kappa, starting with this share, until Z is positive definite."""
    moved, room = vector(len(mu)), blank_factors(problem)
    assign(moved, mu)
    for _ in range(400):
        for i in range(problem.size):
            moved[i] *= 1 - share
        point = locate(problem, targets, moved, 1.0, room)
        if not math.isnan(point.logdet[0]):
            break
        share = min(4 * share, 0.75)
    return point


@kernel
def _scale(path: Path, mu: Array) -> float:
    """The size of the dual objective, against which its accuracy is judged. That is the size of
    its terms, unless they are large and cancel."""
    terms = value = 0.0
    for k in range(len(mu)):
        terms += abs(path.reward[k]) * mu[k] * (1 + path.normals[0, k])
        value += path.reward[k] * mu[k]
    return min(terms, max(abs(value), 1.0))


@kernel
def _start(problem: Problem, targets: Array, weights: Array) -> Point:
    """A feasible point with w . mu = 1. Limits that merely must hold start as slack ones."""
    size, mu = problem.size, first_point(problem, targets).multipliers
    priced = length = kappa = 0.0
    for k in range(size, len(mu)):
        priced += weights[k]
    for k in range(size, len(mu)):
        if priced > 0 and weights[k] == 0:
            mu[k] = 0.0
    mu = _shrink(problem, targets, mu, 0.5).multipliers
    for k in range(len(mu)):
        length += weights[k] * mu[k]
        kappa += mu[k] if k < size else 0.0
    for k in range(len(mu)):
        mu[k] = (mu[k] if k < size or mu[k] > 0 else kappa / len(mu)) / length
    return locate(problem, targets, mu, 1.0, blank_factors(problem))


@kernel
def _follow(problem: Problem, targets: Array, weights: Array, tol: float) -> Point:
    size, forms = problem.size, len(weights)
    path = Path(targets, vector(forms), np.zeros((2, forms + 1)))
    path.normals[1, forms] = 1.0
    for k in range(forms):
        # A limit with a weight has the only one, so its multiplier is a constant, and a large one.
        path.reward[k] = 1.0 if k < size else -1.0 if weights[k] == 0 else 0.0
        path.normals[0, k] = weights[k]
    point, newton = _start(problem, targets, weights), blank_newton(problem)
    # The gap is about degree / c. Until the objective has found its size, keep c to where that
    # gap is a third of it, or of 1 if it is smaller.
    degree = forms + problem.taps.shape[1] * len(problem.atoms)
    c, reach, settled, astray = 0.0, np.inf, 0, 0
    for _ in range(MAX_STEPS):
        if math.isnan(point.logdet[0]) or stopped(problem.stop):
            break
        scale = _scale(path, point.multipliers)
        latest = max(scale, 1.0)
        if not reach / 2 < latest < 2 * reach:
            c, reach = max(c * min(1.0, reach / latest), 3 * degree / latest), latest
        c_final = forms / tol / scale
        arrived = c >= c_final
        c, decrement = advance(problem, path, point, newton, c, c_final)
        astray = astray + 1 if decrement > 1 else 0
        if astray == 12:  # creeping along the edge: a smaller c leads back inside
            c, astray = max(c / 100, 3 * degree / reach), 0
        settled += arrived and decrement < 0.1
        if math.isnan(decrement) or settled == 4 or (arrived and decrement < 1e-3):
            break
    return point


@entry
def _solve(problems: Problem, programs: Program, tol: float, out: Relaxation) -> None:
    for b in range(len(programs.targets)):
        problem = pick(problems, b)
        point = _follow(problem, programs.targets[b], programs.weights[b], tol)
        if not math.isnan(point.logdet[0]):
            signals, noises = primal(problem, point, blank_newton(problem))
            assign(out.signals[b], signals)
            assign(out.noises[b], noises)
            assign(
                out.responses[b], responses(problem, point.multipliers, point.gains, point.factors)
            )
            assign(out.multipliers[b], point.multipliers)


def native(problems: Problem, programs: Program, tol: float) -> Relaxation:
    """The compiled :data:`Backend`."""
    out = blank_relaxation(problems)
    _solve(problems, programs, tol, out)
    return out


@entry
def ratio_bounds(problems: Problem, targets: Array, multipliers: Array) -> Array:
    """The limits on the least ratio / target that the multipliers prove, whoever found them."""
    bounds = vector(len(targets))
    for b in range(len(targets)):
        problem = pick(problems, b)
        g = certificate(problem, multipliers[b], blank_factors(problem))
        bounds[b] = proven_bound(g, targets[b])
    return bounds


@entry
def lone_bounds(problems: Problem, targets: Array) -> Array:
    """[B, U]: the limit on each ratio if the others did not matter."""
    bounds = np.empty(targets.shape)
    for b in range(len(targets)):
        assign(bounds[b], own_limits(pick(problems, b), targets[b]))
    return bounds


@entry
def load_bounds(problems: Problem, targets: Array, multipliers: Array) -> Array:
    """The lower limits that the multipliers prove on the first load of any X that meets the
    targets and the other limits: (sum(kappa) - sum of the other nu) / nu_0, where Z >= 0."""
    bounds, size = vector(len(targets)), problems.size
    for b in range(len(targets)):
        point = _shrink(pick(problems, b), targets[b], multipliers[b], 1e-10)
        if not math.isnan(point.logdet[0]) and point.multipliers[size] > 0:
            for k in range(len(point.multipliers)):
                sign = 1.0 if k < size else 0.0 if k == size else -1.0
                bounds[b] += sign * point.multipliers[k] / point.multipliers[size]
    return bounds
