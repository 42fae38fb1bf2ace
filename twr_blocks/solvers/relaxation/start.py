"""Feasible points of the dual problem to start from, and what each ratio could reach alone."""

import math

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, shared
from ..kernels.linalg import assign, vector
from ..problem import Problem
from .barrier import DualPoint, inner_t, locate
from .dual import blank_factors, certificate

FIRST_C = 85.0  #: the path's weight at its start; a larger one saves steps unless the start is poor
_MOST_SWEEPS = 8  # each sweep costs about half a Newton step
_EVEN_ENOUGH = 1.5  # the strongest share over the weakest, from which Newton's method is quicker
_LEAST_PROGRESS = 0.95  # a sweep must lower the strongest share by this factor to earn another
_LARGEST_SHRINK, _MOST_SHRINKS = 0.75, 400  # together they reach 240 decades down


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
        total = 0.0
        for i in range(size):
            total += multipliers[i]
        for i in range(size):
            multipliers[i] /= total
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
    return locate(problem, targets, multipliers, inner_t(g, targets, FIRST_C), room)


@shared
def own_bounds(problem: Problem, targets: Array) -> Array:
    """Return a proven bound, a generalised eigenvalue, on each ratio with a target, taken alone."""
    size, limits, room = problem.size, vector(problem.size), blank_factors(problem)
    for i in range(size):
        if targets[i] > 0:
            multipliers = vector(len(problem.weights))
            for k in range(len(multipliers)):
                multipliers[k] = 1.0 if k == i or k >= size else 0.0
            limits[i] = certificate(problem, multipliers, room)[i, i].real
    return limits


@kernel
def make_feasible(problem: Problem, targets: Array, mu: Array, share: float) -> DualPoint:
    """Take ever more from kappa, starting with this share, until Z is positive definite."""
    moved, room = vector(len(mu)), blank_factors(problem)
    assign(moved, mu)
    for _ in range(_MOST_SHRINKS):
        for i in range(problem.size):
            moved[i] *= 1 - share
        point = locate(problem, targets, moved, 1.0, room)
        if not math.isnan(point.logdet[0]):
            break
        share = min(4 * share, _LARGEST_SHRINK)
    return point
