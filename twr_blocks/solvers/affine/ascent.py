"""L-BFGS on the merit, on top of a Gauss-Newton model of its curvature.

That model is a diagonal plus a few stiff directions: those that raise a stream's interference, that
unbalance the ratios, or that overstep the total power. Without it, the steps would grow in number
with the SINR.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, assign, clear, dot
from ..kernels.compiler import leaf, whole
from ..local.score import LEAST_RATIO, Score
from .merit import Merit, Stage, blank_slopes, set_gradient, set_pull, value_of
from .network import TINY, Layout, Network, Point, Slopes, differentiate, set_slopes
from .vectors import add_times, total_of

_MEMORY, _STEPS_PER_MODEL, _MOST_STEPS, _MOST_TRIALS = 4, 12, 400, 30
_SUFFICIENT, _STILL_STEEP = 1e-4, 0.9  # Wolfe's conditions
_FLOOR = 0.05  # the share of the mean curvature that every entry is given
_SHARP = 2  # a score with a larger scale is ruled by its least ratio


class Ascent(NamedTuple):
    """The room for an ascent. Its vectors are real, with two numbers for each unknown."""

    gradient: Array
    complex_gradient: Array  #: a view of that
    start: Array
    direction: Array
    steps: Array  #: the latest ones, in a ring
    falls: Array  #: what each of those took off the gradient
    products: Array  #: [2, _MEMORY]: of each step with its fall, and with a direction
    softness: Array  #: the diagonal to the power of -1/2
    stiff: Array  #: the stiff directions in that scale, as the rows of J
    complex_stiff: Array  #: a view of those
    factor: Array  #: the Cholesky factor of I + J J^T, and one row of room
    slopes: Slopes
    one_stream: Array  #: [S]

    @classmethod
    def blank(cls, point: Point, layout: Layout) -> "Ascent":
        size, streams = 2 * len(point.design), len(point.ratios)
        count = 2 * np.count_nonzero(layout.leaks) + streams + 1
        gradient, stiff = np.zeros(size), np.zeros((count, size))
        return cls(
            gradient=gradient,
            complex_gradient=gradient.view(complex),
            start=np.zeros(size),
            direction=np.zeros(size),
            steps=np.zeros((_MEMORY, size)),
            falls=np.zeros((_MEMORY, size)),
            products=np.zeros((2, _MEMORY)),
            softness=np.zeros(size),
            stiff=stiff,
            complex_stiff=stiff.view(complex),
            factor=np.zeros((count + 1, count)),
            slopes=blank_slopes(point),
            one_stream=np.zeros(streams),
        )


@leaf
def _set_diagonal(
    network: Network, point: Point, merit: Merit, ascent: Ascent, scale: float
) -> None:
    """Estimate each unknown's curvature: that of its map under the pull, and that of the noise and
    the power which it brings."""
    entries, size, streams = len(point.a), len(point.power), len(point.ratios)
    curvature = ascent.direction[: len(point.design)]
    for e in range(entries):
        curvature[e] = merit.bend[e] * math.sqrt(abs2(point.pull[e]) * abs2(point.a[e]))
    for e in range(entries if network.noise else 0):
        row, column = (e, e) if entries == size else divmod(e, size)
        second = point.cost[row] * point.level[column]
        for i in range(streams):
            forwarded = abs2(point.listening[i, row]) * point.level[column]
            second += merit.slopes.by_noise[i] * forwarded
            second += point.cost[row] * abs2(point.arriving[i, column])
        curvature[e] += 2 * second * merit.stretch[e] ** 2
    floor = (_FLOOR * total_of(curvature[:entries]) + 1e-3 * scale) / entries
    for e in range(entries):
        curvature[e] += floor
    first = entries
    for vectors in (point.u, point.w):
        for i in range(streams):
            length = _FLOOR / streams
            for entry in vectors[i]:
                length += abs2(entry)
            weight = 2 * (merit.elasticities[i] + _FLOOR * scale / streams) / length
            for e in range(first, first + vectors.shape[1]):
                curvature[e] = weight * merit.stretch[e] ** 2
            first += vectors.shape[1]
    for e in range(len(curvature)):
        ascent.softness[2 * e] = ascent.softness[2 * e + 1] = 1 / math.sqrt(curvature[e])


@leaf
def _set_row(
    network: Network,
    layout: Layout,
    point: Point,
    merit: Merit,
    ascent: Ascent,
    noise: float,
    k: int,
) -> int:
    """Make the gradient of the ascent's slopes its k-th stiff direction, and clear them."""
    differentiate(network, layout, point, ascent.slopes, noise)
    set_gradient(layout, point, merit, ascent.complex_stiff[k])
    clear(ascent.slopes.by_gains)
    clear(ascent.slopes.by_noise)
    clear(ascent.slopes.prices)
    return k + 1


@leaf
def _set_stiff_directions(
    network: Network,
    layout: Layout,
    score: Score,
    point: Point,
    merit: Merit,
    ascent: Ascent,
    stage: Stage,
) -> int:
    """Write J, such that the model's curvature is I + J^T J in its scale. Return its rows."""
    streams, slopes, stiff, count = len(point.ratios), ascent.slopes, ascent.stiff, whole(0)
    is_least, weights, noise = score.address == LEAST_RATIO, merit.elasticities, stage.own_noise
    in_all, factor = total_of(weights), ascent.factor
    for i in range(streams if is_least or in_all > _SHARP else 0):
        if 0 < weights[i] < in_all:  # the ratio's logarithm, less the mean of all
            root = math.sqrt(stage.stiffness if is_least else in_all * weights[i])
            for j in range(streams):
                ascent.one_stream[j] = root * ((i == j) - weights[j] / in_all)
            set_slopes(network, layout, point, ascent.one_stream, slopes)
            count = _set_row(network, layout, point, merit, ascent, noise, count)
    for i in range(streams):
        for j in range(streams):
            root = math.sqrt(2 * max(merit.slopes.by_noise[i], 0.0) * layout.leaks[i, j])
            for part in range(2 if root else 0):
                slopes.by_gains[i, j] = 1j * root if part else root
                count = _set_row(network, layout, point, merit, ascent, noise, count)
    if merit.pressures[-1] > 0:
        slopes.prices[:] = math.sqrt(stage.scale * stage.stiffness) / total_of(point.power)
        count = _set_row(network, layout, point, merit, ascent, noise, count)

    for k in range(count):
        for e in range(len(ascent.softness)):
            stiff[k, e] *= ascent.softness[e]
        for j in range(k + 1):  # Cholesky's method, whose pivots are at least 1 but for rounding
            rest = dot(stiff[k], stiff[j]) - dot(factor[j, :j], factor[k])
            factor[k, j] = rest / factor[j, j] if j < k else math.sqrt(1 + max(rest, 0.0))
    return count


@leaf
def _set_direction(ascent: Ascent, stiff_rows: int, pairs: int) -> None:
    """Multiply the gradient by the inverse curvature, with so many pairs written to the ring."""
    direction, (curvatures, weights) = ascent.direction, (ascent.products[0], ascent.products[1])
    assign(direction, ascent.gradient)
    oldest, size = max(pairs - _MEMORY, 0), len(direction)
    for pair in range(pairs - 1, oldest - 1, -1):
        k = pair % _MEMORY
        weights[k] = dot(ascent.steps[k], direction) / curvatures[k]
        add_times(direction, -weights[k], ascent.falls[k])
    for e in range(size):
        direction[e] *= ascent.softness[e]
    factor, along = ascent.factor, ascent.factor[-1]  # Woodbury's identity
    for k in range(stiff_rows):
        along[k] = (dot(direction, ascent.stiff[k]) - dot(factor[k, :k], along)) / factor[k, k]
    for k in range(stiff_rows - 1, -1, -1):
        along[k] /= factor[k, k]
        add_times(along, -along[k], factor[k, :k])
        add_times(direction, -along[k], ascent.stiff[k])
    for e in range(size):
        direction[e] *= ascent.softness[e]
    for pair in range(oldest, pairs):
        k = pair % _MEMORY
        change = weights[k] - dot(ascent.falls[k], direction) / curvatures[k]
        add_times(direction, change, ascent.steps[k])


@leaf
def climb(
    network: Network,
    layout: Layout,
    score: Score,
    point: Point,
    merit: Merit,
    ascent: Ascent,
    stage: Stage,
    tol: float,
) -> tuple[float, int]:
    """Raise the merit until a step promises less than ``tol`` nepers of the ratios. Return the
    merit and the steps. The point is then that of the unknowns."""
    gradient, direction = ascent.gradient, ascent.direction
    x, pairs, stiff_rows, steps = merit.state[: len(gradient)], whole(0), whole(0), 0
    value = value_of(network, layout, score, point, merit, stage)
    set_pull(network, layout, point, merit, stage)
    set_gradient(layout, point, merit, ascent.complex_gradient)
    while steps < _MOST_STEPS:
        if steps % _STEPS_PER_MODEL == 0:
            _set_diagonal(network, point, merit, ascent, stage.scale)
            stiff_rows = _set_stiff_directions(network, layout, score, point, merit, ascent, stage)
        _set_direction(ascent, stiff_rows, pairs)
        promise, k = dot(gradient, direction), pairs % _MEMORY
        if not promise > tol * stage.scale:
            break
        assign(ascent.start, x)
        assign(ascent.falls[k], gradient)
        length, low, high, reached = 1.0, 0.0, np.inf, value
        for trial in range(_MOST_TRIALS + 1):
            length = length if trial < _MOST_TRIALS else low
            assign(x, ascent.start)
            add_times(x, length, direction)
            reached = value_of(network, layout, score, point, merit, stage)
            if reached >= value + _SUFFICIENT * length * promise:
                set_pull(network, layout, point, merit, stage)
                set_gradient(layout, point, merit, ascent.complex_gradient)
                if high < np.inf or dot(gradient, direction) < _STILL_STEEP * promise:
                    break
                low, length = length, 3 * length
            else:
                high, length = length, low + (length - low) / 3
        if not reached > value:
            break
        value, steps = reached, steps + 1
        for e in range(len(x)):
            ascent.steps[k, e] = x[e] - ascent.start[e]
            ascent.falls[k, e] -= gradient[e]
        ascent.products[0, k] = dot(ascent.steps[k], ascent.falls[k])
        pairs = pairs + 1 if ascent.products[0, k] > TINY else whole(0)
    return value, steps
