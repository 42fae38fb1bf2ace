"""Searches that turn one entry of a diagonal matrix at a time, on a grid of phases."""

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, assign, blank, clear, vector
from ..kernels.compiler import announced, leaf
from ..kernels.threads import check_stop, stop_address, stopped
from ..local.score import Score, for_each, pick_score
from .merit import exact_score

_LEAST_GAIN, _MOST_SWEEPS, _ROUNDING = 1e-6, 1000, 1e-9


def turned(
    cascades: Array, direct: Array, leaks: Array, score: Score, starts: Array, bits: int, walk: int
) -> tuple[Array, Array]:
    """Return the best phases [B, M] that the ``starts`` [B, K, M] lead to, and their scores [B].

    All phases are whole multiples of 2 pi / 2^bits. The gains are ``direct`` [B, S, S] plus the
    turned ``cascades`` [B, M, S, S], in units of the noise. From each start, the entries are set in
    turn until none gains. A tabu search then makes ``walk`` moves, also downhill.
    """
    phases, values = np.zeros(cascades.shape[:2], np.int64), np.full(len(cascades), -np.inf)
    cascades, direct, starts = map(np.ascontiguousarray, (cascades, direct, starts % 2**bits))
    grid = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    scores = for_each(score, len(cascades))
    _turn(cascades, direct, leaks, starts, scores, grid, walk, phases, values, stop_address())
    check_stop()
    return phases, values


@leaf
def _value(
    gains: Array, change: complex, cascade: Array, leaks: Array, score: Score, ratios: Array
) -> float:
    """Return the score if an entry with this cascade changes so much."""
    for i in range(len(ratios)):
        disturbance = 1.0
        for j in range(len(ratios)):
            disturbance += leaks[i, j] * abs2(gains[i, j] + change * cascade[i, j])
        ratios[i] = abs2(gains[i, i] + change * cascade[i, i]) / disturbance
    return exact_score(score, ratios)


@leaf
def _add(gains: Array, change: complex, cascade: Array) -> None:
    for k in range(gains.size):
        gains.flat[k] += change * cascade.flat[k]


@leaf
def _sweep(
    gains: Array,
    cascades: Array,
    leaks: Array,
    score: Score,
    ratios: Array,
    grid: Array,
    phases: Array,
) -> float:
    """Give each entry its best phase in turn, by ever finer steps, and return the score."""
    value = _value(gains, 0j, gains, leaks, score, ratios)
    for m in range(len(phases)):
        best, step = phases[m], len(grid) // 2
        while step:
            centre = best
            for turn in range(step, len(grid), max(len(grid) - 2 * step, step)):
                phase = (centre + turn) % len(grid)
                new = _value(
                    gains, grid[phase] - grid[phases[m]], cascades[m], leaks, score, ratios
                )
                if new > value:
                    best, value = phase, new
            step //= 2
        _add(gains, grid[best] - grid[phases[m]], cascades[m])
        phases[m] = best
    return value


@announced("the search over a surface's elements")
def _turn(
    cascades: Array,
    direct: Array,
    leaks: Array,
    starts: Array,
    scores: Score,
    grid: Array,
    walk: int,
    best_phases: Array,
    best_values: Array,
    stop: int,
) -> None:
    size, levels = starts.shape[2], len(grid)
    gains, ratios, barred_until = blank(len(leaks), len(leaks)), vector(len(leaks)), vector(size)
    for b in range(len(starts)):
        score = pick_score(scores, b)
        for phases in starts[b]:
            assign(gains, direct[b])
            for m in range(size):
                _add(gains, grid[phases[m]], cascades[b, m])
            value = -np.inf
            for _ in range(_MOST_SWEEPS):
                before = value
                value = _sweep(gains, cascades[b], leaks, score, ratios, grid, phases)
                if not value > before + _LEAST_GAIN or stopped(stop):
                    break
            clear(barred_until)
            for move in range(walk + 1):
                if value > best_values[b]:
                    best_values[b] = value
                    assign(best_phases[b], phases)
                value, chosen, to = -np.inf, 0, phases[0]
                for m in range(size if move < walk else 0):
                    for turn in range(1, levels, max(levels - 2, 1)):
                        phase = (phases[m] + turn) % levels
                        change = grid[phase] - grid[phases[m]]
                        new = _value(gains, change, cascades[b, m], leaks, score, ratios)
                        is_allowed = barred_until[m] <= move or new > best_values[b] + _ROUNDING
                        if new > value and is_allowed:
                            value, chosen, to = new, m, phase
                _add(gains, grid[to] - grid[phases[chosen]], cascades[b, chosen])
                phases[chosen] = to
                # The bar's length varies, so that the walk enters no cycle.
                barred_until[chosen] = move + 2 + min(size // 2, 12) * (0.618034 * move % 1)
