"""What a search maximises, and the smoothing that gives it a gradient."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..arrays import Array
from .compiler import entry, kernel, leaf
from .linalg import vector

_POINTER = types.CPointer(types.float64)
#: ``score(ratios, slopes, num_slopes, parameters, size)``: an increasing function of ``size``
#: ratios. It also writes its gradient to ``slopes``, unless ``num_slopes`` is zero.
SCORE = types.float64(_POINTER, _POINTER, types.intp, _POINTER, types.intp)
#: In place of an address: the score is log min ratio / target, and the parameters are targets.
LEAST_RATIO = 0


class Goal(NamedTuple):
    """A score of the ratios. The searches know nothing else of a criterion."""

    address: int  #: of a C function with the signature :data:`SCORE`
    parameters: Array


class Softening(NamedTuple):
    """The state of the method of multipliers, which rounds off the minimum over the ratios and
    the maximum over the loads. It is exact once the anchors are the Lagrange multipliers."""

    ratio_anchors: Array  #: [U], on the simplex
    load_anchors: Array  #: [L], on the simplex
    sharpness: float  #: infinite for no rounding off


@intrinsic
def _call_score(
    typer: Any, address: Any, values: Any, slopes: Any, count: Any, parameters: Any, size: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, *rest = args
        for i in (0, 1, 3):
            rest[i] = context.make_array(signature.args[i + 1])(context, builder, rest[i]).data
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in rest])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), rest)

    return types.float64(types.intp, values, slopes, types.intp, parameters, types.intp), generate


@leaf
def score(goal: Goal, values: Array) -> float:
    """The score of the ratios, for a goal with an address."""
    return _call_score(goal.address, values, values, 0, goal.parameters, len(values))


@entry
def batch_scores(goal: Goal, values: Array) -> Array:
    """The score of each row."""
    scores = vector(len(values))
    for b in range(len(values)):
        scores[b] = score(goal, values[b])
    return scores


@kernel
def soft_score(goal: Goal, values: Array, softening: Softening) -> tuple[float, Array, Array]:
    """The softened score of the ratios, its gradient, and the next anchors."""
    size, slopes = len(values), vector(len(values))
    if goal.address != LEAST_RATIO:
        value = _call_score(goal.address, values, slopes, size, goal.parameters, size)
        return value, slopes, softening.ratio_anchors
    losses = vector(size)
    for i in range(size):
        target = goal.parameters[i]
        losses[i] = math.log(target / max(values[i], 1e-200)) if target > 0 else -1e4
    loss, weights = _soft_max(losses, softening.ratio_anchors, softening.sharpness / size)
    for i in range(size):
        slopes[i] = weights[i] / max(values[i], 1e-200)
    return -loss, slopes, weights


@kernel
def soft_load(loads: Array, softening: Softening) -> tuple[float, Array, Array]:
    """The softened largest load, its gradient, and the next anchors."""
    count, mean = len(loads), 0.0
    if count == 1:
        return loads[0], softening.load_anchors, softening.load_anchors
    for m in range(count):
        mean += loads[m] / count
    slopes = vector(count)
    for m in range(count):
        slopes[m] = loads[m] / mean
    peak, weights = _soft_max(slopes, softening.load_anchors, softening.sharpness / count)
    rest = peak
    for m in range(count):
        rest -= weights[m] * slopes[m]
    for m in range(count):
        slopes[m] = weights[m] + rest / count
    return mean * peak, slopes, weights


@kernel
def _soft_max(values: Array, anchors: Array, sharpness: float) -> tuple[float, Array]:
    """max over w in the simplex of w . values - |w - anchors|^2 / (2 sharpness), and that w."""
    count, top = len(values), 0
    weights = vector(count)
    for i in range(count):
        if values[i] > values[top]:
            top = i
    if sharpness == np.inf:
        weights[top] = 1.0
        return values[top], weights
    for i in range(count):
        weights[i] = anchors[i] + sharpness * (values[i] - values[top])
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
        value += weights[i] * values[i] - (weights[i] - anchors[i]) ** 2 / (2 * sharpness)
    return value, weights
