"""The one semidefinite program behind Dinkelbach's method, bisection and least power:

    maximise tau over X >= 0 such that
        tr(S_i X) / target_i - tr(N_i X) - 1 >= w_i tau      for each positive target
        1 - tr(E_m X)                        >= w_(U+m) tau  for each limit.

Its dual maximises sum(kappa) - sum(nu) under w . mu = 1 and Z(mu, t = 1) >= 0. This module
solves that by the barrier method; :mod:`.cvxpy_backend` hands the program to a general solver.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import announced, kernel, whole
from ..kernels.linalg import assign, table, vector
from ..kernels.threads import stopped
from ..problem import Problem, pick
from .barrier import MAX_STEPS, DualPoint, Path, advance, locate, primal
from .dual import blank_factors, responses
from .leap import leap
from .newton import blank_newton
from .start import first_point, make_feasible

_FIRST_GAP_SHARE = 3  # the path starts where its gap is the objective's size over this
_CREEPING, _PATIENCE = 3.0, 3  # so many decrements in a row from 1 to this call for a leap
_NEAR_CENTRE, _STEPS_NEAR_CENTRE = 0.1, 4  # so many steps below this decrement end the path
_AT_CENTRE = 1e-3  # one step below this decrement ends the path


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
    priced = length = kappa = 0.0
    for k in range(size, len(mu)):
        priced += weights[k]
    for k in range(size, len(mu)):
        if priced > 0 and weights[k] == 0:
            mu[k] = 0.0
    mu = make_feasible(problem, targets, mu, 0.5).multipliers
    for k in range(len(mu)):
        length += weights[k] * mu[k]
        kappa += mu[k] if k < size else 0.0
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
            point, creeping = leap(problem, path, point, earlier, c), 0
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
            signals, noises = primal(problem, point, blank_newton(problem))
            assign(out.signals[b], signals)
            assign(out.noises[b], noises)
            assign(
                out.responses[b], responses(problem, point.multipliers, point.gains, point.factors)
            )
            assign(out.multipliers[b], point.multipliers)


def native(problems: Problem, programs: MarginSDP, tol: float) -> Relaxation:
    """Solve a batch by the compiled barrier method. This is a :data:`Backend`."""
    out = blank_relaxation(problems)
    _solve(problems, programs, tol, out)
    return out
