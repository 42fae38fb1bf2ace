"""Starts for the joint search in which some streams are switched off.

When the relay has few antennas for its streams, the best sum is often that of fewer streams, free
of interference. No ascent gets there from a design that serves them all. The 2^S sets of streams
are too many to try, so the streams are dropped one by one: each time the one without which the
MMSE design is best, until that design has become worse.
"""

from collections.abc import Iterator

import numpy as np

from ...common.arrays import Array
from ...model.hops import Hops
from ...model.routing import power_of_sender, routing_of
from ...system import System
from ..core.evaluation import State
from ..formulation.least_error import mmse_matrix
from ..formulation.links import dominant_beams, make_links
from ..objectives.base import Objective

_OFF = 1e-3  # the share of its power that a dropped stream keeps, so that an ascent can revive it
_RUNNERS_UP = 2  # the best of the sets that were passed over are starts too


def starts_with_fewer_streams(
    objective: Objective, hops: Hops, live: Array
) -> Iterator[tuple[Array, State]]:
    """Yield some draws' rows, and a start for each of them. The first has all ``live`` streams."""
    starts, size = _Starts(objective, hops, live), live.shape[1]
    on, rows = live.copy(), np.flatnonzero(live.any(1))
    if not rows.size:
        return
    merit = np.full(len(on), -np.inf)
    merit[rows] = starts.merit(rows, on[rows])
    yield rows, starts.design(rows, on[rows])

    passed_sets, passed_merits = [], []
    while (rows := rows[on[rows].sum(1) > 1]).size:
        without = on[:, None] & ~np.eye(size, dtype=bool)  # [B, S, S]: without each stream
        merits = np.full(on.shape, -np.inf)
        for stream, may_go in enumerate(_may_go(objective.system, on[rows]).T):
            if (some := rows[may_go]).size:
                merits[some, stream] = starts.merit(some, without[some, stream])
        dropped = merits[rows].argmax(1)
        on[rows], has_gained = without[rows, dropped], merits[rows, dropped] >= merit[rows]
        yield rows, starts.design(rows, on[rows])
        merit[rows], merits[rows, dropped] = merits[rows, dropped], -np.inf
        passed_sets.append(without)
        passed_merits.append(merits)
        rows = rows[has_gained]

    if passed_sets:
        sets, merits = np.concatenate(passed_sets, 1), np.concatenate(passed_merits, 1)
        for place in np.argsort(-merits, 1, stable=True).T[:_RUNNERS_UP]:
            if (rows := np.flatnonzero(merits[np.arange(len(on)), place] > -np.inf)).size:
                yield rows, starts.design(rows, sets[rows, place[rows]])


def _may_go(system: System, on: Array) -> Array:
    """Return the streams [B, S] that may be dropped next. Of those with the same source and
    destination it is the last, which has the weakest singular vectors."""
    routing = routing_of(system)
    ends = np.c_[routing.senders[routing.sources], routing.receivers]
    has_same_route_as_earlier = np.tril((ends[:, None] == ends).all(-1), -1)
    return on & ~(on @ has_same_route_as_earlier)


class _Starts:
    """The MMSE designs with dominant beams, for any sets [B, S] of the decoded streams."""

    def __init__(self, objective: Objective, hops: Hops, live: Array) -> None:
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
        a = mmse_matrix(system, links._replace(gain=links.gain * np.sqrt(weights)))
        return self.objective.fit(hops, a, u)

    def merit(self, rows: Array, on: Array) -> Array:
        return self.objective.merit(self.design(rows, on), self.live[rows])
