"""One smooth function of free unknowns, whose maxima are the best designs.

An unknown y stands for r 2 y / (1 + |y|^2), which fills the disc of the radius r, or for r y / |y|
on its edge. The beams of one owner fill their ball likewise. The least ratio and the limits on the
power enter by an augmented Lagrangian, in logarithms: each has a multiplier and a penalty.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, assign, clear, overlap, scaled
from ..kernels.compiler import leaf
from ..local.score import LEAST_RATIO, Score, score_of, score_with_slopes
from ..problem import least
from .network import TINY, Layout, Network, Point, Slopes, differentiate, evaluate, set_slopes
from .vectors import total_of


class Stage(NamedTuple):
    """The settings of the merit during one ascent."""

    own_noise: float  #: 1, or more to smooth the problem
    stiffness: float  #: of the penalties
    scale: float  #: the rise in the score if all ratios rise by one neper


class Merit(NamedTuple):
    """The unknowns, the multipliers, and what the latest evaluation has found."""

    state: Array  #: the next three as one real vector, of which they are views
    unknowns: Array
    shares: Array  #: [S]: the multipliers of the ratios, which add up to 1
    multipliers: Array  #: those of the rows' limits, and last that of the total
    stretch: Array  #: by unknown, the factor that makes it an entry of the design
    bend: Array  #: less twice the derivative of the logarithm of that, by |y|^2
    elasticities: Array  #: [S]: the derivatives by the logarithms of the ratios
    pressures: Array  #: for each limit, the derivative of its penalty by the logarithm of the power
    slopes: Slopes

    @classmethod
    def blank(cls, point: Point, layout: Layout) -> "Merit":
        size, streams, limits = len(point.design), len(point.ratios), len(layout.limits) + 1
        state = np.zeros(2 * size + streams + limits)
        unknowns, shares, multipliers = np.split(state, [2 * size, 2 * size + streams])
        return cls(
            state,
            unknowns.view(complex),
            shares,
            multipliers,
            stretch=np.zeros(size),
            bend=np.zeros(size),
            elasticities=np.zeros(streams),
            pressures=np.zeros(limits),
            slopes=blank_slopes(point),
        )


def blank_slopes(point: Point) -> Slopes:
    return Slopes(*map(np.zeros_like, (point.gains, point.ratios, point.power)))


@leaf
def owned(layout: Layout, first: Array, second: Array, j: int) -> float:
    """Return Re <first, second> over the beams [S N] of the owner of stream j."""
    n, total = len(first) // len(layout.owners), 0.0
    for i in range(len(layout.owners)):
        for k in range(i * n, (i + 1) * n if layout.owners[i] == layout.owners[j] else 0):
            total += overlap(first[k], second[k])
    return total


@leaf
def place(network: Network, layout: Layout, point: Point, merit: Merit) -> None:
    """Set the design from the unknowns."""
    y, stretch, bend, entries = merit.unknowns, merit.stretch, merit.bend, len(point.a)
    if layout.has_fixed_magnitudes:
        for e in range(entries):
            bend[e] = 1 / abs2(y[e])
            stretch[e] = network.radii[e] * math.sqrt(bend[e])
    else:
        for e in range(entries):
            bend[e] = 2 / (1 + abs2(y[e]))
            stretch[e] = network.radii[e] * bend[e]
    for e in range(entries, len(y)):
        stretch[e], bend[e] = 1.0, 0.0
    beams, n = y[entries : entries + point.u.size], point.u.shape[1]
    for j in range(len(point.u) if layout.moves_beams else 0):
        factor = 2 / (1 + owned(layout, beams, beams, j))
        for e in range(entries + j * n, entries + (j + 1) * n):
            stretch[e] = bend[e] = factor
    for e in range(len(y)):
        point.design[e] = scaled(y[e], stretch[e])


@leaf
def lift(network: Network, layout: Layout, point: Point, merit: Merit, most: float) -> None:
    """Set the unknowns from the design, with each magnitude cut to this share of its radius. The
    edge itself has no slope inwards."""
    y, entries = merit.unknowns, len(point.a)
    assign(y, point.design)
    for e in range(entries):
        size = math.sqrt(abs2(y[e]))
        if layout.has_fixed_magnitudes:
            y[e] = scaled(y[e], 1 / size) if size else 1
        elif size:
            y[e] = scaled(y[e], _inverse_map(min(size / network.radii[e], most)) / size)
    beams = point.design[entries : entries + point.u.size]
    for k in range(len(beams) if layout.moves_beams else 0):
        size = math.sqrt(owned(layout, beams, beams, k // point.u.shape[1]) + TINY)
        y[entries + k] = scaled(beams[k], _inverse_map(min(size, most)) / size)


@leaf
def _inverse_map(size: float) -> float:
    return size / (1 + math.sqrt(1 - size * size))


@leaf
def set_gradient(layout: Layout, point: Point, merit: Merit, out: Array) -> None:
    """Write the gradient by the unknowns that the point's pull amounts to. That on the beams and
    the taps is used up."""
    y, pull, entries, n = merit.unknowns, point.pull, len(point.a), point.u.shape[1]
    for e in range(entries):
        outwards = merit.bend[e] * (pull[e].real * y[e].real - pull[e].imag * y[e].imag)
        out[e] = scaled(pull[e].conjugate() - scaled(y[e], outwards), merit.stretch[e])
    for e in range(entries, len(y)):
        pull[e] = out[e] = pull[e].conjugate()
    for j in range(len(point.u)):
        outwards = owned(layout, pull[entries : entries + point.u.size], y[entries:], j)
        for e in range(entries + j * n, entries + (j + 1) * n):
            out[e] = scaled(out[e] - scaled(y[e], merit.bend[e] * outwards), merit.stretch[e])


@leaf
def exact_score(score: Score, ratios: Array) -> float:
    """Return the score, or the logarithm of the least ratio / target, without any smoothing."""
    if score.address == LEAST_RATIO:
        return math.log(least(ratios, score.parameters) + TINY)
    return score_of(score, ratios)


@leaf
def _smooth_least(ratios: Array, targets: Array, merit: Merit, stiffness: float) -> float:
    """Return the augmented Lagrangian of the least log ratio / target, at its best level. Its
    elasticities are the multipliers, moved against the ratios and projected onto the simplex."""
    moved, size, offset = merit.elasticities, len(ratios), -np.inf
    for i in range(size):
        is_counted = targets[i] > 0
        log_ratio = math.log(ratios[i] / targets[i] + TINY) if is_counted else np.inf
        moved[i] = merit.shares[i] - stiffness * log_ratio
    for _ in range(size):  # each pass leaves out more of the streams that have room to spare
        total, count = -1.0, 0
        for i in range(size):
            if moved[i] > offset:
                total, count = total + moved[i], count + 1
        offset = total / count
    value = -offset
    for i in range(size):
        moved[i] = max(moved[i] - offset, 0.0)
        value -= (moved[i] ** 2 - merit.shares[i] ** 2) / 2
    return value / stiffness


@leaf
def _penalty(network: Network, layout: Layout, point: Point, merit: Merit, stage: Stage) -> float:
    """Return the penalty of the limits, and set the prices of the rows' power."""
    penalty, prices, rows = 0.0, merit.slopes.prices, len(layout.limits)
    clear(prices)
    for k in range(rows + 1 if network.noise else 0):
        power = TINY + (point.power[k] if k < rows else total_of(point.power))
        excess = math.log(power / (layout.limits[k] if k < rows else network.total))
        stiffness = stage.stiffness / (rows if k < rows else 1)
        pressure = max(merit.multipliers[k] + stiffness * excess, 0.0)
        penalty += (pressure**2 - merit.multipliers[k] ** 2) / (2 * stiffness)
        merit.pressures[k] = pressure
        for m in range(k if k < rows else 0, k + 1 if k < rows else len(prices)):
            prices[m] += stage.scale * pressure / power
    return stage.scale * penalty


@leaf
def value_of(
    network: Network, layout: Layout, score: Score, point: Point, merit: Merit, stage: Stage
) -> float:
    """Return the merit of the unknowns. It is minus infinity where a loop would oscillate."""
    place(network, layout, point, merit)
    if not evaluate(network, layout, point, stage.own_noise):
        return -np.inf
    if score.address == LEAST_RATIO:
        value = _smooth_least(point.ratios, score.parameters, merit, stage.stiffness)
    else:
        value = score_with_slopes(score, point.ratios, merit.elasticities)
        for i in range(len(point.ratios)):
            merit.elasticities[i] *= point.ratios[i]
    return value - _penalty(network, layout, point, merit, stage)


@leaf
def set_pull(network: Network, layout: Layout, point: Point, merit: Merit, stage: Stage) -> None:
    """Set the pull of the merit that :func:`value_of` has found last."""
    set_slopes(network, layout, point, merit.elasticities, merit.slopes)
    differentiate(network, layout, point, merit.slopes, stage.own_noise)
