"""Starts for the joint search in which some streams are switched off.

When the relay has few antennas for its streams, the best sum is often that of fewer streams, free
of interference. No ascent gets there from a design that serves them all. So the sets of streams
are rated by their MMSE designs, which cost little, and the promising ones become starts.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..common.arrays import Array
from ..model.channel_state import ChannelState
from ..model.routing import power_of_sender, routing_of
from ..system import System
from .formulation.least_error import mmse_for_total
from .formulation.links import dominant_beams, make_links
from .objective import Objective, State

_OFF = 1e-3  # the share of its power that a dropped stream keeps, so that an ascent can revive it
_FEW_STREAMS = 5  # up to so many, all 2^S sets are rated
_BEST_SETS = 6  # so many of those are starts
_RUNNERS_UP = 2  # with more streams, so many of the sets that were passed over are starts too

#: Some draws' rows, and for each of them the mask [S] of the decoded streams that are on.
Sets = Iterator[tuple[Array, Array]]


class _Starts:
    """The MMSE designs with dominant beams, for any sets [B, S] of the decoded streams."""

    def __init__(self, objective: Objective, hops: ChannelState, live: Array) -> None:
        self.objective, self.hops, self.live = objective, hops, live
        self.u, self.v = dominant_beams(objective.system, hops)

    def design(self, rows: Array, on: Array) -> State:
        system, hops = self.objective.system, self.hops[rows]
        weights = np.where(on, 1, _OFF)
        of_sent = weights[:, routing_of(system).destinations]
        shares = of_sent / np.maximum(power_of_sender(system, of_sent), 1)
        over_equal_shares = shares * power_of_sender(system, np.ones(on.shape[1]))
        u = self.u[rows] * np.sqrt(over_equal_shares)[..., None]
        links = make_links(system, hops, u, self.v[rows])
        a = mmse_for_total(system, links._replace(gain=links.gain * np.sqrt(weights)))
        return self.objective.fit(hops, a, u)

    def merit(self, rows: Array, on: Array) -> Array:
        return self.objective.merit(self.design(rows, on), self.live[rows])


def starts_with_fewer_streams(
    objective: Objective, hops: ChannelState, live: Array
) -> Iterator[tuple[Array, State]]:
    """Yield some draws' rows, and a start for each of them. Every draw has a ``live`` stream."""
    starts = _Starts(objective, hops, live)
    choose = _best_of_all_sets if live.shape[1] <= _FEW_STREAMS else _dropping_one_by_one
    for rows, on in choose(starts):
        yield rows, starts.design(rows, on)


def _best_of_all_sets(starts: _Starts) -> Sets:
    (draws, size), follows = starts.live.shape, _follows(starts.objective.system)
    sets = np.array(list(itertools.product([True, False], repeat=size))[:-1])
    merits = np.full((draws, len(sets)), -np.inf)
    for place, on in enumerate(sets):
        is_needed = starts.live[:, on].all(1) & ~(starts.live & ~on & (on @ follows)).any(1)
        if (rows := np.flatnonzero(is_needed)).size:
            merits[rows, place] = starts.merit(rows, np.tile(on, (len(rows), 1)))
    yield from _best(np.broadcast_to(sets, (draws, *sets.shape)), merits, _BEST_SETS)


def _dropping_one_by_one(starts: _Starts) -> Sets:
    """Drop the stream without which the MMSE design is best, until that has become worse."""
    on, (draws, size) = starts.live.copy(), starts.live.shape
    rows, follows = np.arange(draws), _follows(starts.objective.system)
    yield rows, on.copy()
    merit, passed_sets, passed_merits = starts.merit(rows, on), [], []
    while (rows := rows[on[rows].sum(1) > 1]).size:
        without = on[:, None] & ~np.eye(size, dtype=bool)  # [B, S, S]: without each stream
        merits, may_go = np.full(on.shape, -np.inf), on & ~(on @ follows)
        for stream in range(size):
            if (some := rows[may_go[rows, stream]]).size:
                merits[some, stream] = starts.merit(some, without[some, stream])
        dropped = merits[rows].argmax(1)
        on[rows], has_gained = without[rows, dropped], merits[rows, dropped] >= merit[rows]
        yield rows, on[rows]
        merit[rows], merits[rows, dropped] = merits[rows, dropped], -np.inf
        passed_sets.append(without)
        passed_merits.append(merits)
        rows = rows[has_gained]
    if passed_sets:
        yield from _best(np.hstack(passed_sets), np.hstack(passed_merits), _RUNNERS_UP)


def _best(sets: Array, merits: Array, count: int) -> Sets:
    """Yield each draw's best of the sets [B, C, S]. One that was not rated has the merit -inf."""
    for place in np.argsort(-merits, 1, stable=True).T[:count]:
        if (rows := np.flatnonzero(merits[np.arange(len(sets)), place] > -np.inf)).size:
            yield rows, sets[rows, place[rows]]


def _follows(system: System) -> Array:
    """Return the mask [S, S] that stream i is a later one with the source and destination of j.
    It has weaker singular vectors, so a set that has i without j need not be tried."""
    routing = routing_of(system)
    ends = np.c_[routing.senders[routing.sources], routing.receivers]
    return np.tril((ends[:, None] == ends).all(-1), -1)
