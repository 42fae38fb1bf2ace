"""Handing out batches of draws, running them, and counting them as they return."""

import collections
import heapq
import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common import ArgumentError, Described, warning
from ..model import ChannelSample
from ..results.record import Point, Record
from ..results.tally import FIRST, FIRST_BATCH, TUNED, Tally, draws_of, merged, with_prefix
from ..version import __version__
from . import pipeline
from .draws import Draws
from .experiment import Experiment, Sweep
from .importance.replica import replica_tally
from .importance.tuning import tuning_tally
from .rules import ORDINARY_END, TUNING_END
from .user_link import Watch
from .workers import Job, Pool

Counted = tuple[list[Tally], set[str]]  #: a batch's tally for each precoder, and its warnings


class Batch(NamedTuple):
    """One unit of work: some draws of one point, for some precoders."""

    level_db: float
    numbers: range  #: the numbers of the draws, all within one whole batch of the experiment
    precoders: list[int]
    channels: ChannelSample | None  #: that whole batch's given channels; None if they are drawn
    tunings: list[Tally]  #: each precoder's tuning, for a replica of importance sampling


def run_batch(experiment: Experiment, batch: Batch) -> Counted:
    """Run a batch. Where a user's code made them, its tallies keep their first draws one by one."""
    if experiment.version != __version__:
        raise ArgumentError("workers", f"twr_blocks {experiment.version}", Described(__version__))
    draws, labels = Draws(experiment.seed, batch.numbers), list(experiment.precoders)
    with warning.collected() as messages:
        points = [experiment.at(labels[k], batch.level_db) for k in batch.precoders]
        if experiment.link is not None:
            from .user_tally import model_tally  # it loads Sionna

            tallies = [model_tally(point, draws, batch.channels) for point in points]
        elif experiment.sampling == "plain" or batch.numbers.start < ORDINARY_END:
            tallies = pipeline.run(points, draws, batch.channels)
        elif batch.numbers.start < TUNING_END:
            tallies = [tuning_tally(point, draws) for point in points]
        else:
            tuned = zip(points, batch.tunings, strict=True)
            tallies = [replica_tally(point, draws, tuning) for point, tuning in tuned]
    for point, tally in zip(points, tallies, strict=True):
        if not experiment.users_code(point.label):
            for name in with_prefix(tally, FIRST):
                del tally[name]
        elif with_prefix(tally, FIRST):
            tally[FIRST_BATCH] = np.array([batch.numbers.start, batch.numbers.stop])
    return tallies, messages


class Work:
    """A point of the case with this index, and what it takes to run it."""

    def __init__(self, sweep: Sweep, case: int, point: Point) -> None:
        self.case, self.point = case, point
        self.experiment, self.channels = sweep.experiments[case], sweep.samples[case]
        #: For each precoder, the draws that are counted or under way.
        self.handed_out = [draws_of(tally) for tally in point.tallies]
        self.follower: Work | None = None  #: with ``stop_ber``, the next higher point, which waits
        self.waits_for_tuning, self.watch = False, Watch()
        self.credited = 0  #: the draws that the progress bar shows for it

    def batch(self, precoders: list[int], first: int, stop: int) -> Batch:
        """Return the batch of these draws, cut off where it would end in a fresh run."""
        whole, given = self.experiment.whole_batch(first), self.channels
        channels = None if given is None else given.take(slice(whole.start, whole.stop))
        tunings = [with_prefix(self.point.tallies[k], TUNED) for k in precoders]
        numbers = range(first, min(stop, whole.stop))
        return Batch(self.point.level_db, numbers, precoders, channels, tunings)

    @property
    def furthest_behind(self) -> list[int]:
        fewest = min(self.handed_out)
        return [k for k, draws in enumerate(self.handed_out) if draws == fewest]


class Schedule:
    """A scheduler that takes the cases in order, and gives each one's points batches in turn. A
    point counts its batches in order and drops any beyond its end, so workers change no count."""

    def __init__(self, sweep: Sweep, record: Record) -> None:
        self.rules, self.record, self.has_counted = sweep.experiments[0].rules, record, False
        self._under_way: collections.deque[tuple[Work, Batch, Job[Counted]]] = collections.deque()
        #: A heap of the points that can take a batch: the first case first, then the fewest draws.
        self._ready: list[tuple[int, int, int, Work]] = []
        self._turns = itertools.count()  # of points that tie, the one queued first goes first
        self._done, self._most = 0, self.rules.most_draws * len(record.points)
        for k, case in enumerate(record.cases):
            works = [Work(sweep, k, point) for point in case.points]
            for work in works:
                self._credit(work)
            if self.rules.stop_ber is not None:
                works.sort(key=lambda work: work.point.level_db)
                for lower, higher in itertools.pairwise(works):
                    lower.follower = higher
                del works[1:]
            for work in works:
                self._offer(work)

    @property
    def percent_done(self) -> int:
        return 100 * self._done // self._most

    def run(self, pool: Pool, max_time: float) -> Iterator[set[str]]:
        """Work until all points have ended or the time is up, and yield each batch's warnings."""
        deadline = time.monotonic() + max_time
        while True:
            if time.monotonic() < deadline:
                self._hand_out(pool)
            if not self._under_way:
                break
            work, batch, job = self._under_way.popleft()
            if work.point.is_open:
                if (counted := job(deadline)) is None:
                    break
                self._count(work, batch, counted[0])
                yield counted[1]
        for _, point in self.record.points:
            if point.is_open:
                point.status = "time"

    def _offer(self, work: Work | None) -> None:
        """Queue a point for its next batch or, if it has ended, the point that waits for it."""
        while work is not None and not work.point.is_open:
            self._credit(work)
            work = work.follower
        if work is None or (first := min(work.handed_out)) >= self.rules.most_draws:
            return
        is_replica = work.experiment.sampling == "importance" and first >= TUNING_END
        tunings = (with_prefix(work.point.tallies[k], TUNED) for k in work.furthest_behind)
        work.waits_for_tuning = is_replica and not all(tunings)
        if not work.waits_for_tuning:
            heapq.heappush(self._ready, (work.case, first, next(self._turns), work))

    def _hand_out(self, pool: Pool) -> None:
        """Fill the pool. A batch is for the precoders that are furthest behind, and ends where they
        catch up with others."""
        capacity = pool.capacity()
        while self._ready and len(self._under_way) < capacity:
            _, first, _, work = heapq.heappop(self._ready)
            if work.point.is_open:
                stop = min([self.rules.most_draws, *(n for n in work.handed_out if n > first)])
                batch = work.batch(work.furthest_behind, first, stop)
                for k in batch.precoders:
                    work.handed_out[k] = batch.numbers.stop
                job = pool.submit(run_batch, work.experiment, batch)
                self._under_way.append((work, batch, job))
                self._offer(work)

    def _count(self, work: Work, batch: Batch, new: list[Tally]) -> None:
        link, tallies = work.experiment.link, list(work.point.tallies)
        is_watched = 0 in batch.precoders and batch.numbers.start % work.experiment.batch_size == 0
        if link is not None and work.channels is None and is_watched:
            work.watch.look_at(link.name, new[0])
        for k, tally in zip(batch.precoders, new, strict=True):
            tallies[k] = merged(tallies[k], tally)
        work.point.tallies = tallies  # in one step, since Ctrl-C may come at any moment
        self.has_counted = True
        self.rules.settle(self.record.cases[work.case], work.point)
        self._credit(work)
        if work.waits_for_tuning or not work.point.is_open:
            self._offer(work)

    def _credit(self, work: Work) -> None:
        draws = work.point.draws if work.point.is_open else self.rules.most_draws
        self._done += draws - work.credited
        work.credited = draws
