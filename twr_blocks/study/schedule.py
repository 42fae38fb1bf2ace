"""Handing out batches of draws, and counting them as they return."""

import collections
import heapq
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.given import ChannelSample
from ..results.record import Case, Point, Record
from ..results.tally import SHARPEST, TUNED, draws_of, merged, with_prefix
from .batches import Batch, Counted, run_batch
from .experiment import Experiment
from .planning import Sweep
from .rules import TUNING_END, sharpness
from .user_link import Watch
from .workers import Pool


@dataclass(eq=False)
class _Work:
    """A point, and what it takes to run it."""

    experiment: Experiment
    channels: ChannelSample | None
    case: Case
    point: Point
    place: tuple[int, int]  #: the indices of the case and of the point in it
    #: With ``stop_ber``, the next higher point. It waits until this one has ended.
    follower: "_Work | None" = None
    #: For each precoder, the draws that are counted or under way.
    handed_out: list[int] = field(init=False)
    credited: int = 0  #: the draws that the progress bar shows for it
    watch: Watch = field(default_factory=Watch)

    def __post_init__(self) -> None:
        self.handed_out = [draws_of(tally) for tally in self.point.tallies]

    def next_batch(self, most_draws: int) -> Batch:
        """Hand out a batch for the precoders that are furthest behind. It ends where a fresh run's
        batch would, or sooner if they catch up with others there."""
        first, behind = min(self.handed_out), self._furthest_behind()
        last = min([most_draws, *(n for n in self.handed_out if n > first)])
        batch = Batch.of(self.experiment, self.point, behind, range(first, last), self.channels)
        for index in behind:
            self.handed_out[index] = batch.numbers.stop
        return batch

    def waits_for_tuning(self) -> bool:
        """Return whether the next batch is a replica whose settings are still being chosen."""
        is_replica = self.experiment.sampling == "importance" and min(self.handed_out) >= TUNING_END
        tallies = (self.point.tallies[index] for index in self._furthest_behind())
        return is_replica and not all(with_prefix(tally, TUNED) for tally in tallies)

    def _furthest_behind(self) -> list[int]:
        fewest = min(self.handed_out)
        return [index for index, draws in enumerate(self.handed_out) if draws == fewest]


class Schedule:
    """A scheduler that takes the cases in order, and gives each one's points batches in turn. A
    point counts its batches in order and drops any beyond its end, so workers change no count."""

    def __init__(self, sweep: Sweep, record: Record) -> None:
        self.rules, self.record = sweep.experiments[0].rules, record
        self.under_way: collections.deque[tuple[_Work, Batch, Any]] = collections.deque()
        #: A heap of the points that can take a batch: the first case first, then the fewest draws.
        self._ready: list[tuple[int, int, int, _Work]] = []
        self._waiting_for_tuning: set[_Work] = set()
        self._done = 0
        for k, case in enumerate(record.cases):
            works = [
                _Work(sweep.experiments[k], sweep.samples[k], case, point, (k, index))
                for index, point in enumerate(case.points)
            ]
            self._line_up(works)

    def run(
        self,
        pool: Pool,
        max_time: float,
        after_batch: Callable[[set[str]], None],
        show_progress: Callable[[int, int], None],
    ) -> None:
        """Work until all points have ended or the time is up. ``after_batch`` gets its warnings."""
        deadline, points = time.monotonic() + max_time, [p for _, p in self.record.points]
        try:
            while True:
                show_progress(self._done, self.rules.most_draws * len(points))
                if time.monotonic() < deadline:
                    self._hand_out(pool)
                if not self.under_way:
                    break
                work, batch, job = self.under_way[0]
                if work.point.is_open:
                    if (counted := pool.result(job, deadline)) is None:
                        break
                    self._watch(work, batch, counted)
                    self._count(work, batch, counted)
                    after_batch(counted.warnings)
                self.under_way.popleft()
                pool.cancel(job)
        finally:
            for _, _, job in self.under_way:
                pool.cancel(job)
        for point in points:
            if point.is_open:
                point.status = "time"

    def _line_up(self, works: list[_Work]) -> None:
        for work in works:
            self._credit(work)
        if self.rules.stop_ber is not None:
            rising = sorted(works, key=lambda work: work.point.level_db)
            for lower, higher in itertools.pairwise(rising):
                lower.follower = higher
            works = rising[:1]
        for work in works:
            self._offer(work)

    def _offer(self, first: _Work) -> None:
        """Queue a point for its next batch or, if it has ended, the point that waits for it."""
        work: _Work | None = first
        while work is not None and not work.point.is_open:
            self._credit(work)
            work = work.follower
        if work is None or min(work.handed_out) >= self.rules.most_draws:
            return
        if work.waits_for_tuning():
            self._waiting_for_tuning.add(work)
        else:
            case, index = work.place
            heapq.heappush(self._ready, (case, min(work.handed_out), index, work))

    def _hand_out(self, pool: Pool) -> None:
        capacity = pool.capacity()
        while self._ready and len(self.under_way) < capacity:
            *_, work = heapq.heappop(self._ready)
            if work.point.is_open:
                batch = work.next_batch(self.rules.most_draws)
                self.under_way.append((work, batch, pool.submit(run_batch, work.experiment, batch)))
                self._offer(work)

    def _count(self, work: _Work, batch: Batch, counted: Counted) -> None:
        tallies = list(work.point.tallies)
        for index, new in zip(batch.precoders, counted.tallies, strict=True):
            case = work.case.for_precoder(index)
            so_far = sharpness(case, tallies[index]) if batch.is_from_start else 0.0
            tallies[index] = merged(tallies[index], new | {SHARPEST: np.array(so_far)})
        work.point.tallies = tallies  # in one step, since Ctrl-C may come at any moment
        self.rules.settle(work.case, work.point)
        self._credit(work)
        if work in self._waiting_for_tuning or not work.point.is_open:
            self._waiting_for_tuning.discard(work)
            self._offer(work)

    def _credit(self, work: _Work) -> None:
        draws = work.point.draws if work.point.is_open else self.rules.most_draws
        self._done += draws - work.credited
        work.credited = draws

    def _watch(self, work: _Work, batch: Batch, counted: Counted) -> None:
        link, is_watched = work.experiment.link, batch.precoders[0] == 0 and batch.is_from_start
        if link is not None and work.channels is None and is_watched:
            work.watch.look_at(link.name, counted.tallies[0])
