"""Bounds on the least ratio / target, for beams and taps of one entry that stay as they are.

Let the wanted gain z_ii lie within d_i of some phase, and ``along_i`` undo that phase with a factor
1 / cos d_i. A design with the level g then has Re(along_i z_ii) >= sqrt(g target_i) |v_i|, where
v_i holds the amplitudes of all that disturbs stream i. That is a convex set, so a weighted sum of
its tangents at the best design shows which levels it cannot reach. The global search branches on
the phases, and on the power that a loop returns.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, diagonal_matrix, energy, ratio, take
from ..local.score import LEAST_RATIO, Score
from .network import Layout, Network
from .search import Found, search

MOST_STREAMS = 4  #: a search starts from four sectors for each
_MARGIN = 1e-9  # for rounding error
_FINEST = 1e-14  # a tangent errs by the root of what is left to gain
_SHORT, _NARROW, _LIFTS = 0.97, 0.1, (0.01, 0.1, 1.0, 10.0, 100.0)
_RUNGS = 24  # the levels that are tried above a design's own, each about twice as far


def _outer(networks: Network, left: Array, right: Array) -> Array:
    """Return the sums over the streams of left right^T, as [B, M, M] or diagonals [B, M, 1]."""
    is_diagonal = networks.radii.shape[1] == left.shape[-1]
    return (left * right).sum(1)[..., None] if is_diagonal else left.mT @ right


def _support(networks: Network, layout: Layout, slopes: Array) -> Array:
    """Return the most [B] that Re sum slopes A can be within the limits, without any loop. The
    inputs of a full matrix must be uncorrelated."""
    if not networks.noise.any():
        return np.vecdot(abs(slopes[..., 0]), networks.radii)
    inputs = energy(networks.up[:, :, 0].mT) + networks.noise[:, None]
    caps = np.broadcast_to(layout.limits if len(layout.limits) else np.inf, inputs.shape)
    if slopes.shape[-1] == 1:
        caps, inputs = np.minimum(caps, networks.radii**2 * inputs), inputs[..., None]
    else:
        inputs = inputs[:, None]
    # Each row's power is its squared slope times one price, or its cap: water-filling.
    squares = energy(slopes / np.sqrt(inputs)) + 1e-250
    caps = np.minimum(caps, networks.total[:, None])
    order = (caps / squares).argsort(1)
    squares, caps = (np.take_along_axis(x, order, 1) for x in (squares, caps))
    left = networks.total[:, None] - (caps.cumsum(1) - caps)
    water = (left / squares[:, ::-1].cumsum(1)[:, ::-1]).max(1, keepdims=True)
    return np.sqrt(squares * np.minimum(caps, water * squares)).sum(1)


def ceilings(networks: Network, layout: Layout) -> Array:
    """Return a bound [B, S] on each ratio, as if its stream were alone. It is the optimum of one
    stream if the matrix adds no noise."""
    x, y = networks.up[:, :, 0], networks.down[:, :, 0]
    each = (_outer(networks, y[:, [i]], x[:, [i]]) for i in range(x.shape[1]))
    most = np.stack([_support(networks, layout, slopes) for slopes in each], 1)
    direct = abs(networks.direct[..., 0, 0].diagonal(0, 1, 2))
    # A gain s forwards a noise of at least s^2 over the SNR at which its stream arrives.
    per_gain = ratio(networks.noise[:, None], energy(x))
    best = most / np.maximum(most * direct * per_gain, 1)
    return (1 + _MARGIN) * (direct + best) ** 2 / (1 + per_gain * best**2)


def sector_bounds(
    networks: Network, layout: Layout, targets: Array, found: Found, step: float, rungs: int
) -> Array:
    """Return for each sector a level that no design in it reaches, or infinity. The levels that are
    tried begin at that of the design which was ``found`` there, with a relative ``step``."""
    x, y, direct = networks.up[:, :, 0], networks.down[:, :, 0], networks.direct[..., 0, 0]
    a, noise = found.a.reshape(len(x), x.shape[-1], -1), networks.noise[:, None]
    heard = y * a.mT if a.shape[-1] == 1 else y @ a
    gains = direct + heard @ x.mT
    leaking = layout.leaks * gains.conj()
    disturbance = 1 + (leaking * gains).real.sum(-1) + noise * energy(heard)
    on_signal = networks.along * ratio(found.elasticities, np.sqrt(disturbance * targets))
    on_rest = found.elasticities / disturbance * (targets > 0)
    # Each side is a constant, plus the real part of these slopes times A.
    signal = (on_signal * direct.diagonal(0, 1, 2)).real.sum(1)
    signal_slopes = _outer(networks, on_signal[..., None] * y, x)
    rest = np.vecdot(on_rest, 1 + (leaking * direct).real.sum(-1))
    tangents = leaking @ x + noise[..., None] * heard.conj()
    rest_slopes = _outer(networks, on_rest[..., None] * y, tangents)

    bounds = np.full(len(x), np.inf)
    for rung in range(rungs):
        if not (rows := np.flatnonzero(np.isinf(bounds))).size:
            break
        root = np.sqrt(np.exp(found.value[rows]) * (1 + step * (2**rung - 1)))
        slopes = signal_slopes[rows] - root[:, None, None] * rest_slopes[rows]
        most = signal[rows] + _support(take(networks, rows), layout, slopes)
        is_out = most + _MARGIN * (abs(most) + abs(signal[rows])) < root * rest[rows]
        bounds[rows[is_out]] = root[is_out] ** 2
    return bounds


def first_bounds(
    networks: Network, layout: Layout, targets: Array, found: Found, tol: float
) -> Array:
    """Return bounds [B] that need no search. One stream is best in phase with its constant, so that
    is its only sector."""
    bounds = np.where(targets > 0, ratio(ceilings(networks, layout), targets), np.inf).min(1)
    if len(layout.owners) > 1 or not networks.noise.any():
        return bounds
    along = np.exp(-1j * np.angle(networks.direct[..., 0, 0, 0]))
    aligned = sector_bounds(networks._replace(along=along), layout, targets, found, tol / 8, 3)
    return np.minimum(bounds, aligned)


class _Boxes(NamedTuple):
    """Ranges of the S phases, and last of the logarithm of the noise's level with the loop."""

    centres: Array  #: [boxes, S + 1]
    reaches: Array  #: half the widths
    bounds: Array

    def losses(self) -> Array:
        """Return about by how many nepers each range can raise the bound."""
        return np.c_[self.reaches[:, :-1] ** 2, 2 * self.reaches[:, -1]]

    def halved(self, axes: Array | int) -> "_Boxes":
        shifts = self.reaches / 2 * np.eye(self.reaches.shape[1])[axes]
        centres = np.r_[self.centres - shifts, self.centres + shifts]
        return _Boxes(centres, np.tile(self.reaches - shifts, (2, 1)), np.tile(self.bounds, 2))


def global_bound(
    network: Network, layout: Layout, targets: Array, found: Found, tol: float, most_boxes: int
) -> tuple[float, Found]:
    """Return a bound for a batch of one, and the best design of the relaxation, which lets entries
    lie inside their radii and leaves out the loops of separate sites."""
    if layout.has_own_loops:
        network = network._replace(loop=0 * network.loop)
    layout, score = layout._replace(has_fixed_magnitudes=False), Score(LEAST_RATIO, targets[0])
    best = search(network, layout, score, count=0, start=found)
    boxes = _first_boxes(network, targets, first_bounds(network, layout, targets, best, tol))
    closed = 0.0
    while 0 < len(boxes.bounds) <= most_boxes:
        most_boxes -= len(boxes.bounds)
        # In units of the best level, the projections that are not positive stay smooth.
        unit = np.exp(best.value[0])
        sectors = _sectors(network, boxes, unit)
        inside, bounds = _lifted(sectors, layout, targets, tol / 16, tol)
        boxes = boxes._replace(bounds=np.minimum(boxes.bounds, unit * bounds))
        trial = search(
            network, layout, score, count=0, start=take(inside, [int(inside.value.argmax())])
        )
        best = trial if trial.value > best.value else best
        enough = (1 + tol) * np.exp(best.value[0])
        falls_short = unit * np.exp(inside.value) < _SHORT * enough
        for lift in _LIFTS:
            if (rows := np.flatnonzero(falls_short & (boxes.bounds > enough))).size:
                _, bounds = _lifted(take(sectors, rows), layout, targets, lift, tol)
                boxes.bounds[rows] = np.minimum(boxes.bounds[rows], unit * bounds)
        is_open = boxes.bounds > enough
        # A narrow box whose own design falls short lacks precision, which no split can mend.
        is_open &= boxes.losses().sum(1) > np.where(falls_short, _NARROW, tol / 16)
        closed = boxes.bounds[~is_open].max(initial=closed)
        boxes = take(boxes, is_open)
        boxes = boxes.halved(boxes.losses().argmax(1))
    return boxes.bounds.max(initial=closed), best


def _lifted(
    sectors: Network, layout: Layout, targets: Array, lift: float, tol: float
) -> tuple[Found, Array]:
    """Return the best designs if the projections were larger by ``lift``, and the bounds from their
    tangents, which then hold with that margin. A large one also keeps an ascent from stalling where
    a projection is negative."""
    direct = sectors.direct + diagonal_matrix(lift / sectors.along)[..., None, None]
    score = Score(LEAST_RATIO, targets[0])
    found = search(sectors._replace(direct=direct), layout, score, count=1, tol=_FINEST)
    return found, sector_bounds(sectors, layout, targets, found, tol / 8, _RUNGS)


def _first_boxes(network: Network, targets: Array, bounds: Array) -> _Boxes:
    """Return quadrants of each phase that counts. Without constants, one of them may be fixed."""
    free = np.flatnonzero(targets[0])[int(not network.direct.any()) :]
    reaches = np.zeros((1, targets.shape[1] + 1))
    reaches[0, free] = np.pi
    reaches[0, -1] = np.log1p(network.loop * network.total)[0] / 2 if network.loop else 0
    boxes = _Boxes(reaches, reaches, bounds)
    for axis in np.repeat(free, 2).tolist():
        boxes = boxes.halved(axis)
    return boxes


def _sectors(network: Network, boxes: _Boxes, unit: float) -> Network:
    """Return a problem for each box, with the least noise and the most power that its loop has."""
    sectors = take(network, np.zeros(len(boxes.bounds), int))
    along = np.exp(-1j * boxes.centres[:, :-1]) / np.cos(boxes.reaches[:, :-1]) / np.sqrt(unit)
    if not network.loop:
        return sectors._replace(along=along)
    low, high = (boxes.centres[:, -1] + sign * boxes.reaches[:, -1] for sign in (-1, 1))
    total = np.expm1(high) / network.loop
    return sectors._replace(along=along, noise=np.exp(low), total=total, loop=0 * total)
