"""The bounds that a batch of multipliers proves, whichever solver found them."""

import math

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import entry
from ..kernels.linalg import assign, vector
from ..problem import Problem, pick
from .dual import blank_factors, certificate, proven_bound
from .start import make_feasible, own_bounds

_ROUNDING = 1e-10  # the share of kappa that is given up first, where Z is not quite definite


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
