"""Newton's method along the central path of the dual problem.

The path is the maximiser, for growing c, of

    c (log t + reward . mu) + log det Z(mu, t) + sum log mu

under two linear constraints. With the sums of kappa and of nu fixed and no reward, it leads to
the max-min bound 1 / t. With t fixed, it solves a linear semidefinite program.
"""

import math
from typing import NamedTuple

from ..arrays import Array
from .compiler import kernel
from .dual import Factors, certificate, coupling, derivatives, factorise, proven_bound
from .linalg import adjoint, matrix, product, vector, whiten
from .problem import Problem

MAX_STEPS = 200  #: Newton steps on one path
_CENTRED = 1.0  #: Newton decrement below which c may grow
_GROWTH = 15.0  #: factor by which c grows
#: The line search, as (times halved, whether curved).
_TRIALS = (
    *((n, False) for n in range(3)),
    *((n, True) for n in range(5)),
    *((n, False) for n in (3, 4, 6, 8, 10, 13, 16)),
)


class Path(NamedTuple):
    """What is maximised. Ratios with a zero target have kappa = 0 and take no part."""

    targets: Array  #: [U]
    reward: Array  #: [U + L]
    normals: Array  #: [2, U + L + 1]: normals . (mu, t) stays as it starts; [1, -1] = 1 fixes t


class Point(NamedTuple):
    """A point of the dual problem, strictly feasible unless its ``factors`` say otherwise."""

    multipliers: Array
    t: float
    gains: Array  #: t / targets
    factors: Factors


@kernel
def locate(problem: Problem, targets: Array, multipliers: Array, t: float) -> Point:
    """The point (mu, t)."""
    gains = vector(problem.size)
    for i in range(problem.size):
        gains[i] = t / targets[i] if targets[i] > 0 else 0.0
    return Point(multipliers, t, gains, factorise(problem, multipliers, gains))


@kernel
def inner_t(g: Array, targets: Array, c: float) -> float:
    """A t about as far below the largest that a certificate allows as the path is at this c."""
    return (1 - 1.5 / c) / proven_bound(g, targets)


@kernel
def primal(problem: Problem, point: Point) -> tuple[Array, Array]:
    """tr(S_i X) and tr(N_i X) + 1 for the multiple X of Z^-1 that is at its tightest limit.

    The traces of Z^-1 with the forms make up the gradient of log det Z.
    """
    mu, _, gains, factors = point
    traces, y = derivatives(problem, mu, gains, factors)[0], coupling(problem, factors)
    signals, noises, load = vector(problem.size), vector(problem.size), 0.0
    for k in range(problem.size, len(mu)):
        load = max(load, traces[k] / mu[k])
    for i in range(problem.size):
        noises[i] = 1.0
        if mu[i] > 0:
            signals[i] = y[i, i].real / (mu[i] * (1 + gains[i])) / load
            noises[i] += max(0.0, traces[i] / mu[i] / load + gains[i] * signals[i])
    return signals, noises


@kernel
def advance(
    problem: Problem, path: Path, point: Point, c: float, c_final: float
) -> tuple[Point, float, float]:
    """One Newton step, with a predictor step towards a larger c if the point is centred.

    Returns the new point, the new c, and the Newton decrement of the old point. The decrement
    is NaN, and the point unchanged, when rounding error leaves no step that ascends.
    """
    solved = _directions(problem, path, point, c)
    decrement, overlap, bend = math.sqrt(solved[0, 0].real), solved[0, 1].real, solved[1, 1].real
    ahead = 0.0
    if decrement < _CENTRED and c < c_final:
        # The path is nearly straight in 1 / c, so extrapolate in that, and far enough to ascend.
        grown = min(_GROWTH * c, c_final)
        ahead = min(max(c * (1 - c / grown), -2 * overlap / bend), grown - c)
        c = grown
    step = vector(len(point.multipliers) + 1)
    for k in range(len(step)):
        step[k] = solved[0, 4 + k].real + ahead * solved[1, 4 + k].real
    point, moved = _line_search(problem, path, point, c, step, decrement)
    return point, c, decrement if moved else math.nan


@kernel
def _directions(problem: Problem, path: Path, point: Point, c: float) -> Array:
    """Two rows: for the Newton step, and for the tangent d(mu, t)/dc. Each holds its inner
    products with both in the Hessian's metric, then from column 4 on its relative changes.

    Z is bilinear in kappa and t. The Hessian leaves out that cross term, which fades as c
    grows; it is then positive definite, and every step ascends.
    """
    mu, last = point.multipliers, len(point.multipliers)
    gradient, hessian = derivatives(problem, mu, point.gains, point.factors)
    sides = matrix(last + 1, last + 5)  # gradient, objective, the two normals, identity
    for k in range(last + 1):
        value = mu[k] if k < last else point.t
        objective = path.reward[k] * value if k < last else 1 - path.normals[1, last]
        own = 1.0 if k < last and value > 0 else 0.0
        sides[k, 0] = (gradient[k] + own + c * objective) if value > 0 else 0.0
        sides[k, 1] = objective
        sides[k, 2] = path.normals[0, k] * value
        sides[k, 3] = path.normals[1, k] * value
        sides[k, 4 + k] = 1
        hessian[k, k] = hessian[k, k].real * (1 + 1e-13) + (1.0 if k < last else c)
    logdet = whiten(hessian, sides)

    for normal in range(3, 1, -1):  # project the columns before each normal off it
        length = 0.0
        for k in range(last + 1):
            length += sides[k, normal].real ** 2
        for column in range(normal):
            overlap = 0.0
            for k in range(last + 1):
                overlap += sides[k, normal].real * sides[k, column].real
            for k in range(last + 1):
                sides[k, column] -= overlap / length * sides[k, normal].real
    solved = product(adjoint(sides)[:2], sides)
    if math.isnan(logdet):
        solved[0, 0] = math.nan
    return solved


@kernel
def _line_search(
    problem: Problem, path: Path, point: Point, c: float, step: Array, decrement: float
) -> tuple[Point, bool]:
    """Backtrack until the barrier function rises; close to the centre, just until feasible.

    Short straight steps creep along the curved edge of the feasible set. So where t is free and
    the long steps fail, they are tried again with the t that suits their multipliers.
    """
    mu, last = point.multipliers, len(point.multipliers)
    free = path.normals[1, last] == 0
    longest, least_rise = 1.0, -0.1 if decrement < 0.05 else 0.0
    for k in range(last + 1):
        if step[k] * longest < -0.95:
            longest = -0.95 / step[k]
    for halvings, curved in _TRIALS:
        if curved and not free:
            continue
        length = longest / (1 << halvings)
        moved, t, rise = vector(last), point.t * (1 + free * length * step[last]), 0.0
        for k in range(last):
            if mu[k] > 0:
                moved[k] = mu[k] * (1 + length * step[k])
                rise += c * path.reward[k] * (moved[k] - mu[k]) + math.log(moved[k] / mu[k])
        if curved:
            t = inner_t(certificate(problem, moved), path.targets, c)
        trial = locate(problem, path.targets, moved, t)
        rise += c * math.log(t / point.t) + trial.factors.logdet - point.factors.logdet
        if rise > least_rise:
            return trial, True
    return point, False
