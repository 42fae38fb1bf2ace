"""Whether a user's code still gives the results that a folder holds for it.

The first draws of every stored point are always run again. If the code or a value that it reads
has changed, all of them are: an edit may show in one draw of a million, or in none.
"""

import collections
import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..path_loss import ChannelSample
from ..results.record import Case, Point
from ..results.tally import OF_REPLICAS, Tally, draws_of, first_draws_of, merged
from .batch import Batch, run_batch
from .code_digest import Digests
from .counting import OF_THE_SIGNAL
from .identity import code_digests
from .plan import Plan
from .workers import Pool, Workers

_log = logging.getLogger("twr_blocks")
_COMPARED = (*OF_THE_SIGNAL, "bit_errors", OF_REPLICAS + "ber")
_ROUNDING = 1e-4  # relative; another machine may differ by single precision


class Stored(NamedTuple):
    """One precoder's draws in one case, as a fresh record has taken them over."""

    plan: Plan
    channels: ChannelSample | None
    case: Case
    precoder: int
    code: Digests  #: as the folder has them; empty if it is older than they are

    @property
    def label(self) -> str:
        return self.case.labels[self.precoder]

    def points(self) -> Iterator[tuple[Point, Tally]]:
        pairs = ((point, point.tallies[self.precoder]) for point in self.case.points)
        return ((point, tally) for point, tally in pairs if draws_of(tally))


def first_that_differs(everything: list[Stored], where: Workers) -> Stored | None:
    """Return the first whose code gives other results now, if there is one."""
    own = [s for s in everything if s.code or s.plan.users_code(s.label)]
    # Nothing can be added to a link that does not repeat its draws, so its fingerprint suffices.
    own = [s for s in own if s.plan.link is None or s.plan.link.is_repeatable]
    for stored in own:
        if not all(_begins_alike(stored, point, tally) for point, tally in stored.points()):
            return stored

    after = code_digests(list({stored.plan for stored in own}))
    edited = [(s, path) for s in own if (path := _edit_in(s, after[s.plan, s.label]))]
    if not edited:
        return None
    _log.warning(
        "twr_blocks: %s is not as the folder knows it; running its draws again to check them",
        edited[0][1],
    )
    with where.pool() as pool:
        for stored, _ in edited:
            for point, tally in stored.points():
                again = _counted_again(pool, stored, point, draws_of(tally))
                if not _agree(tally, again, _COMPARED):
                    return stored
                tally.update(first_draws_of(again))
    return None


def _begins_alike(stored: Stored, point: Point, tally: Tally) -> bool:
    if not (first := first_draws_of(tally)):
        return True
    draws = max(map(len, first.values()))
    return _agree(tally, _counted_again(Pool(), stored, point, draws), tuple(first))


def _edit_in(stored: Stored, after: Digests) -> str | None:
    """Name something that has changed. What the code changes by running, as a counter of its calls
    or a cache, does not count."""
    before = stored.case.settings["precoders"][stored.precoder].get("code", {})
    if not any(stored.points()):
        return None
    if not before or not stored.code:
        return stored.label
    restless = {path for path in before | after if before.get(path) != after.get(path)}
    changed = (p for p in before | stored.code if before.get(p) != stored.code.get(p))
    return next((f"{path} of {stored.label}" for path in changed if path not in restless), None)


def _counted_again(pool: Pool, stored: Stored, point: Point, draws: int) -> Tally:
    """The tally of so many first draws."""
    jobs: collections.deque[Any] = collections.deque()
    tally, handed_out = Tally(), 0
    try:
        while handed_out < draws or jobs:
            if handed_out < draws and len(jobs) < pool.capacity():
                numbers = range(handed_out, draws)
                batch = Batch.of(stored.plan, point, [stored.precoder], numbers, stored.channels)
                jobs.append(pool.submit(run_batch, stored.plan, batch))
                handed_out = batch.numbers.stop
            else:
                tally = merged(tally, pool.result(jobs[0], math.inf).tallies[0])
                pool.cancel(jobs.popleft())
    finally:
        for job in jobs:
            pool.cancel(job)
    return tally


def _agree(stored: Tally, again: Tally, names: tuple[str, ...]) -> bool:
    pairs = [(stored[name], again[name]) for name in names if name in stored and name in again]
    return all(
        then.shape == now.shape and np.allclose(then, now, _ROUNDING, 0, equal_nan=True)
        for then, now in pairs
    )
