"""An extrapolation for where Newton's method creeps on the semidefinite program with t fixed.

The barrier leaves a narrow valley along the edge of the feasible set. Where that is curved, each
straight step soon meets the edge, whatever c is, and hundreds gain only a little each. A leap
extrapolates the last steps in the logarithms, and then shrinks kappa to get back into the valley.
"""

import math

from ...common.arrays import Array
from ..kernels.compiler import kernel
from ..kernels.linalg import assign, dot, vector
from ..problem import Problem
from .barrier import DualPoint, Path, locate
from .dual import Factors

_STRETCHES = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # multiples of the way from the earlier multipliers
_SHRINKS = (0.0, 0.004, 0.016, 0.064, 0.25, 0.5)  # the shares that are taken from kappa


@kernel
def _barrier(problem: Problem, path: Path, mu: Array, c: float, room: Factors) -> float:
    """Return the barrier function at t = 1, or NaN outside the feasible set."""
    value = c * dot(path.reward, mu) + locate(problem, path.targets, mu, 1.0, room).logdet[0]
    for k in range(len(mu)):
        value += math.log(mu[k]) if k >= problem.size or path.targets[k] > 0 else 0.0
    return value


@kernel
def leap(problem: Problem, path: Path, point: DualPoint, earlier: Array, c: float) -> DualPoint:
    """Return the highest point found on a path with t = 1. It reuses the factors of ``point``."""
    mu, room = point.multipliers, point.factors
    best, trial, highest = vector(len(mu)), vector(len(mu)), _barrier(problem, path, mu, c, room)
    assign(best, mu)
    for stretch in _STRETCHES:
        has_risen = False
        for shrink in _SHRINKS:
            for k in range(len(mu)):
                trial[k] = mu[k] * (mu[k] / earlier[k]) ** stretch if mu[k] > 0 else 0.0
                trial[k] *= 1 - shrink if k < problem.size else 1.0
            length = dot(trial, path.normals[0])
            for k in range(len(mu)):
                trial[k] /= length
            value = _barrier(problem, path, trial, c, room)
            if value > highest:
                highest, has_risen = value, True
                assign(best, trial)
            elif has_risen:
                break
        if not has_risen:
            break
    return locate(problem, path.targets, best, 1.0, room)
