"""Checking whether a user's code still gives the results that a folder holds for it.

The first draws of every stored point are always run again. If the code or a value that it reads has
changed, all of them are: an edit may show in one draw of a million, or in none.
"""

import collections
import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...model.given import ChannelSample
from ...results.record import Case, Point
from ...results.tally import (
    FIRST_DRAWS,
    OF_MEASURE,
    OF_REPLICAS,
    THEIR_BATCH,
    Tally,
    draws_of,
    first_draws_of,
    merged,
)
from ..config.plan import Plan
from ..execution.batch import Batch, run_batch
from ..execution.workers import Pool, Workers
from .code_digest import Digests
from .identity import code_digests

_log = logging.getLogger("twr_blocks")
_COMPARED = ("sum_rate", "min_sinr", "relay_power", "bit_errors", OF_REPLICAS + "ber")
_ROUNDING = 1e-4  # a relative tolerance; another machine may differ by single precision


class Stored(NamedTuple):
    """One precoder's draws in one case, as a fresh record has taken them over."""

    plan: Plan
    channels: ChannelSample | None
    case: Case
    precoder: int
    code: Digests  #: the digests in the folder; empty without any code of a user's

    @property
    def label(self) -> str:
        return self.case.labels[self.precoder]

    def points(self) -> Iterator[tuple[Point, Tally]]:
        pairs = ((point, point.tallies[self.precoder]) for point in self.case.points)
        return ((point, tally) for point, tally in pairs if draws_of(tally))


def first_that_differs(everything: list[Stored], where: Workers) -> Stored | None:
    """Return the first stored precoder whose code gives other results now, if there is one."""
    own = [s for s in everything if (s.code or s.plan.users_code(s.label)) and any(s.points())]
    for stored in own:
        begins_alike = all(_begins_alike(stored, *pair) for pair in stored.points())
        if not begins_alike and not _is_random(stored):
            return stored

    after = code_digests(list({stored.plan for stored in own}))
    edited = [(s, path) for s in own if (path := _edit_in(s, after[s.plan, s.label]))]
    if not edited:
        return None
    message = "twr_blocks: %s is not as the folder knows it; running its draws again to check them"
    _log.warning(message, edited[0][1])
    with where.pool() as pool:
        return next((stored for stored, _ in edited if not _all_draws_hold(pool, stored)), None)


def _begins_alike(stored: Stored, point: Point, tally: Tally) -> bool:
    """Return whether the first draws repeat. They run alone first, which is cheaper, and then in
    their whole batch, since a precoder may look at all of it."""
    if THEIR_BATCH not in tally:
        return True
    start, stop = map(int, tally[THEIR_BATCH])
    batch = range(start, min(stop, stored.plan.whole_batch(start).stop))  # it may be smaller now
    names = tuple(first_draws_of(tally).keys() - {THEIR_BATCH})
    then = {name: tally[name][: len(batch)] for name in names}
    tries = dict.fromkeys([batch[:FIRST_DRAWS], batch])
    return any(_agree(then, _counted_again(Pool(), stored, point, n), names) for n in tries)


def _is_random(stored: Stored) -> bool:
    """Return whether two runs differ, in which case only the digests can show an edit."""
    point, tally = next(stored.points())
    numbers = range(min(draws_of(tally), FIRST_DRAWS))
    one, another = (_counted_again(Pool(), stored, point, numbers) for _ in range(2))
    return not _agree(one, another)


def _edit_in(stored: Stored, after: Digests) -> str | None:
    """Name something that has changed. What the code changes by running, as a counter of its calls
    or a cache, does not count, and nor does anything inside that."""
    before = stored.case.settings["precoders"][stored.precoder].get("code", {})
    if not before:
        return stored.label
    restless = tuple(f"{path}." for path in before | after if before.get(path) != after.get(path))
    changed = (path for path in before | stored.code if before.get(path) != stored.code.get(path))
    edits = (path for path in changed if not f"{path}.".startswith(restless))
    return next((f"{path} of {stored.label}" for path in edits), None)


def _all_draws_hold(pool: Pool, stored: Stored) -> bool:
    for point, tally in stored.points():
        again = _counted_again(pool, stored, point, range(draws_of(tally)))
        if not _agree(tally, again):
            return False
        tally.update(first_draws_of(again))
    return True


def _counted_again(pool: Pool, stored: Stored, point: Point, numbers: range) -> Tally:
    jobs: collections.deque[Any] = collections.deque()
    tally = Tally()
    try:
        while numbers or jobs:
            if numbers and len(jobs) < pool.capacity():
                batch = Batch.of(stored.plan, point, [stored.precoder], numbers, stored.channels)
                jobs.append(pool.submit(run_batch, stored.plan, batch))
                numbers = numbers[len(batch.numbers) :]
            else:
                tally = merged(tally, pool.result(jobs[0], math.inf).tallies[0])
                pool.cancel(jobs.popleft())
    finally:
        for job in jobs:
            pool.cancel(job)
    return tally


def _agree(stored: Tally, again: Tally, names: tuple[str, ...] = ()) -> bool:
    names = names or (*_COMPARED, *(name for name in stored if name.startswith(OF_MEASURE)))
    pairs = [(stored[name], again[name]) for name in names if name in stored and name in again]
    return all(
        then.shape == now.shape and np.allclose(then, now, _ROUNDING, 0, equal_nan=True)
        for then, now in pairs
    )
