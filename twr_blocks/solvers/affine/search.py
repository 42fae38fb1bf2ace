"""The best design from several starts. Each is climbed roughly, and the best one to the end."""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array, energy, ratio
from ..kernels.arrays import abs2, assign, clear, scaled
from ..kernels.compiler import announced, leaf, whole
from ..kernels.threads import check_stop, stop_address, stopped
from ..local.score import LEAST_RATIO, Score, for_each, pick_score
from .ascent import Ascent, climb
from .merit import Merit, Stage, exact_score, lift, value_of
from .network import TINY, Layout, Network, Point, aim, direct_gain, evaluate, pick
from .vectors import add_outer, total_of

#: An ascent first meets so much noise that the ratios are about this, and then ever less.
_MILD, _NOISE_STEP = 4.0, 16.0
_INSIDE = 0.98  # the share of its radius to which an entry is drawn back before each such stage
_STIFFNESS, _FINE_STIFFNESS, _STIFFENING = 5.0, 50.0, 4.0
_ROUGH, _MOST_ROUNDS = 1e-3, 12
_FINE = 1e-6  #: the default accuracy, in nepers of the ratios
_MANY_ENTRIES, _WORTH_IF_FULL = 256, 8  # an entry of a full matrix counts as so many of a diagonal
_MOST_STARTS, _MOST_WITH_BEAMS = 48, 16


class Found(NamedTuple):
    """The designs for a batch, each within its limits."""

    a: Array  #: [B, M or M M]
    u: Array  #: [B, S, N]
    w: Array  #: [B, S, N']
    value: Array  #: [B]: the score, or the logarithm of the least ratio / target
    elasticities: Array  #: [B, S]: the derivatives of that by the logarithms of the ratios
    power: Array  #: [B]: that of all rows
    price: Array  #: [B]: about the nepers that the ratios gain by one more of the total limit
    steps: Array  #: [B]


class Starts(NamedTuple):
    """Where K ascents begin."""

    mixes: Array  #: [K, S]: the complex weights of the matrices that suit each stream alone
    u: Array  #: [K, S, N]
    w: Array  #: [K, S, N']
    #: [K]: whether a sum first gives way to the least ratio, so that no stream is dropped too soon
    are_fair: Array


def usual_count(networks: Network, score: Score) -> int:
    """Return how many starts pay. Optima differ little where many entries meet few streams, and
    less in a sum than in the least ratio."""
    (_, streams, n, rows), entries = networks.up.shape, networks.radii.shape[1]
    choices = streams + (max(n, networks.down.shape[2]) - 1)
    fewness = max(_MANY_ENTRIES / (entries if entries == rows else _WORTH_IF_FULL * entries), 1)
    most = _MOST_STARTS if n == 1 else _MOST_WITH_BEAMS  # which leave fewer local optima
    count = choices * fewness**2 / (2 if score.address == LEAST_RATIO or n > 1 else 4)
    return 1 if choices == 1 else int(np.clip(count, 1, most))


def search(
    networks: Network,
    layout: Layout,
    score: Score,
    *,
    count: int | None = None,
    start: Found | None = None,
    tol: float = _FINE,
) -> Found:
    """Return the best designs from a ``start`` and ``count`` others, which are always the same."""
    (draws, streams, n, _), taps = networks.up.shape, networks.down.shape[2]
    count = usual_count(networks, score) if count is None else count
    found = Found(
        np.zeros(networks.radii.shape, complex),
        np.zeros((draws, streams, n), complex),
        np.zeros((draws, streams, taps), complex),
        np.zeros(draws),
        np.zeros((draws, streams)),
        np.zeros(draws),
        np.zeros(draws),
        np.zeros(draws, np.int64),
    )
    if start is not None:
        found.a[:], found.u[:], found.w[:] = start[:3]
    point = Point.blank(networks)
    merit = Merit.blank(point, layout)
    _search(
        Network(*(np.require(field, requirements=["C", "W"]) for field in networks)),
        layout,
        for_each(score, draws),
        _starts(layout, count, n, taps, may_favour=score.address != LEAST_RATIO),
        start is not None,
        (point, merit, Ascent.blank(point, layout), merit.state.copy()),
        found,
        tol,
        stop_address(),
    )
    check_stop()
    return found


def _starts(layout: Layout, count: int, n: int, taps: int, *, may_favour: bool) -> Starts:
    """Return starts with the wanted gains in phase with their constants, and then with evenly
    spread phases. For a sum, some all but give up some streams."""
    rng, streams = np.random.default_rng(0), len(layout.owners)
    turns = np.tile(np.arange(count)[:, None] / max(count, 1), streams)
    turns[1:] = rng.permuted(turns[1:], axis=0)
    turns[:, 1:] += turns[:, :1]
    mixes = np.exp(2j * np.pi * turns)
    u, w = (rng.normal(size=(count, streams, k, 2)) @ [1, 1j] for k in (n, taps))
    left, _, right = np.linalg.svd(u, full_matrices=False)
    u = left @ right  # as nearly orthogonal as the beams can be
    if may_favour:
        favours = np.where(rng.random((count, streams)) < 0.5, 1, 0.1)
        favours[(np.arange(count) % 2 == 0) | (np.arange(count) < 3)] = 1
        mixes, u = mixes * favours, u * favours[..., None]
    owned = energy(u) @ (layout.owners[:, None] == layout.owners)
    u = u / np.sqrt(owned)[..., None] if layout.moves_beams else np.ones_like(u)
    w = w * ratio(1, np.sqrt(energy(w)))[..., None] if taps > 1 else np.ones_like(w)
    # Random beams are far from any optimum, and an ascent from them would drop streams at once.
    are_fair = np.arange(count) % 4 < 3 if layout.moves_beams else np.arange(count) % 4 == 1
    return Starts(mixes, u, w, are_fair)


@leaf
def _load(network: Network, layout: Layout, point: Point) -> float:
    """Return the power over its tightest limit."""
    load = total_of(point.power) / network.total
    for m in range(len(layout.limits)):
        load = max(load, point.power[m] / layout.limits[m])
    return load


@leaf
def _hold_to_limits(network: Network, layout: Layout, point: Point) -> None:
    """Scale the matrix down until it is stable and within its limits, and evaluate it."""
    aim(network, point)
    for _ in range(2000):
        load = _load(network, layout, point) if evaluate(network, layout, point, 1.0) else 4.0
        if not load > 1 + 1e-12:
            break
        for e in range(len(point.a)):
            point.a[e] = scaled(point.a[e], 1 / math.sqrt(load))


@leaf
def _set_start(network: Network, layout: Layout, point: Point, starts: Starts, k: int) -> None:
    """Mix the matrices that suit each stream alone, and bring all entries near their radii."""
    assign(point.u, starts.u[k])
    assign(point.w, starts.w[k])
    aim(network, point)
    clear(point.a)
    for i in range(len(point.ratios)):
        phase = network.along[i].conjugate() or direct_gain(network, point, i, i) or 1
        alone = point.pull[: len(point.a)]
        clear(alone)
        add_outer(alone, point.listening[i], point.arriving[i])
        norm = TINY
        for entry in alone:
            norm += abs2(entry)
        weight = scaled(starts.mixes[k, i] * phase, 1 / math.sqrt(abs2(phase)) / math.sqrt(norm))
        for e in range(len(alone)):
            point.a[e] += weight * alone[e].conjugate()
    mean = TINY
    for e in range(len(point.a)):
        mean += abs2(point.a[e]) / len(point.a)
    for e in range(len(point.a)):
        size = math.sqrt(abs2(point.a[e]) + mean)
        point.a[e] = scaled(point.a[e], network.radii[e] / size)
    _hold_to_limits(network, layout, point)


@leaf
def _rounds(
    network: Network,
    layout: Layout,
    score: Score,
    room: tuple[Point, Merit, Ascent, Array],
    own_noise: float,
    tol: float,
) -> tuple[float, int]:
    """Climb and update the multipliers in turn, until these hardly change the merit any more."""
    point, merit, ascent, _ = room
    is_rough, violation = tol >= _ROUGH, np.inf
    stage, value, steps = Stage(own_noise, _STIFFNESS if is_rough else _FINE_STIFFNESS, 1.0), 0.0, 0
    is_least = score.address == LEAST_RATIO
    for _ in range(_MOST_ROUNDS):
        value_of(network, layout, score, point, merit, stage)
        stage = Stage(own_noise, stage.stiffness, max(total_of(merit.elasticities), 1e-12))
        value, more = climb(network, layout, score, point, merit, ascent, stage, tol)
        steps, change = steps + more, 0.0
        for i in range(len(merit.shares) if is_least else 0):
            change = max(change, abs(merit.elasticities[i] - merit.shares[i]))
            merit.shares[i] = merit.elasticities[i]
        for k in range(len(merit.pressures)):
            rows = len(layout.limits) if k < len(layout.limits) else 1
            change = max(change, rows * abs(merit.pressures[k] - merit.multipliers[k]))
            merit.multipliers[k] = merit.pressures[k]
        # The violation is the change over the stiffness. A rough merit errs only by its square.
        before, violation = violation, change / stage.stiffness
        error = violation * change if is_rough else violation / 10
        rescaled = abs(total_of(merit.elasticities) / stage.scale - 1) > 0.5
        if not rescaled and error < max(tol, _FINE / 10):
            break
        if is_rough or violation > before / _STIFFENING:
            stage = Stage(own_noise, _STIFFENING * stage.stiffness, stage.scale)
    return value, steps


@leaf
def _rough(
    network: Network,
    layout: Layout,
    score: Score,
    room: tuple[Point, Merit, Ascent, Array],
    first: Score,
    is_far: bool,
) -> tuple[float, int]:
    """Climb from the point's design. One that ``is_far`` from its optimum gets milder stages.
    The ``first`` stage has a score of its own."""
    point, merit, _, _ = room
    own_noise, steps, streams = 1 / _MILD, 0, len(point.ratios)
    clear(merit.multipliers)
    for i in range(streams):
        own_noise *= max(abs2(point.gains[i, i]), 1.0) ** (1 / streams)
        merit.shares[i] = 1 / streams
    own_noise = own_noise if is_far and streams > 1 else 1.0
    while True:
        own_noise = own_noise if own_noise > 3 else 1.0
        lift(network, layout, point, merit, _INSIDE)
        value, more = _rounds(network, layout, first, room, own_noise, _ROUGH)
        steps += more
        if own_noise == 1 and first.address == score.address:
            return value, steps
        own_noise, first = own_noise / _NOISE_STEP, score


@announced("the search for surfaces and repeaters")
def _search(
    networks: Network,
    layout: Layout,
    scores: Score,
    starts: Starts,
    has_start: bool,
    room: tuple[Point, Merit, Ascent, Array],
    found: Found,
    tol: float,
    stop: int,
) -> None:
    point, merit, _, best_state = room
    for b in range(len(found.a)):
        network, score = pick(networks, b), pick_score(scores, b)
        best, fair = np.nan, Score(whole(LEAST_RATIO), score.parameters[: len(point.ratios)])
        for k in range(-1 if has_start else 0, len(starts.mixes)):
            if stopped(stop):
                return
            if k < 0:
                assign(point.a, found.a[b])
                assign(point.u, found.u[b])
                assign(point.w, found.w[b])
                _hold_to_limits(network, layout, point)
            else:
                _set_start(network, layout, point, starts, k)
            first = fair if k >= 0 and starts.are_fair[k] else score
            value, steps = _rough(network, layout, score, room, first, k >= 0)
            found.steps[b] += steps
            if value > best or math.isnan(best):
                best = value
                assign(best_state, merit.state)
        assign(merit.state, best_state)
        value_of(network, layout, score, point, merit, Stage(1.0, _STIFFNESS, 1.0))
        aim(network, point)
        found.steps[b] += _rounds(network, layout, score, room, 1.0, tol)[1]
        _hold_to_limits(network, layout, point)
        assign(found.a[b], point.a)
        assign(found.u[b], point.u)
        assign(found.w[b], point.w)
        assign(found.elasticities[b], merit.elasticities)
        found.power[b], found.price[b] = total_of(point.power), merit.pressures[-1]
        found.value[b] = exact_score(score, point.ratios)
