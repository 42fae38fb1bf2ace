"""Handing out batches of draws, and counting them as they return."""

import collections
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..results.record import Case, Point, Record
from ..results.tally import SHARPEST, Tally, draws_of, merged, tuning_of
from .batch import Batch, run_batch
from .budget import TUNING_END
from .plan import Plan
from .rules import StoppingRules, sharpness
from .workers import Pool


@dataclass
class _Work:
    """A point, and what it takes to run it."""

    plan: Plan
    channels: Array | None
    case: Case
    point: Point
    #: For each precoder, the draws that are counted or under way.
    handed_out: list[int] = field(init=False)

    def __post_init__(self) -> None:
        self.handed_out = [draws_of(tally) for tally in self.point.tallies]

    def next_batch(self, most_draws: int) -> Batch:
        """For the precoders that are furthest behind. It ends where a fresh run's batch would, or
        sooner if they catch up with others there."""
        first = min(self.handed_out)
        whole = self.plan.whole_batch(first)
        last = min(whole.stop, most_draws, *(n for n in self.handed_out if n > first))
        behind = self._furthest_behind()
        for index in behind:
            self.handed_out[index] = last
        h = None if self.channels is None else self.channels[whole.start : whole.stop]
        tunings = [tuning_of(self.point.tallies[index]) for index in behind]
        return Batch(self.point.level_db, range(first, last), behind, h, tunings)

    def waits_for_tuning(self) -> bool:
        """Whether the next batch is a replica whose settings are still being chosen."""
        is_replica = self.plan.sampling == "importance" and min(self.handed_out) >= TUNING_END
        tallies = (self.point.tallies[index] for index in self._furthest_behind())
        return is_replica and not all(map(tuning_of, tallies))

    def _furthest_behind(self) -> list[int]:
        fewest = min(self.handed_out)
        return [index for index, draws in enumerate(self.handed_out) if draws == fewest]


class Schedule:
    """Takes the cases in order, and gives each one's points batches in turn. A point counts its
    batches in order, and drops those that were started beyond its end, so no count depends on
    the workers."""

    def __init__(
        self, plans: list[Plan], channels: Array | None, rules: StoppingRules, record: Record
    ) -> None:
        self.rules, self.record = rules, record
        self.work = [
            _Work(plan, channels, case, point)
            for plan, case in zip(plans, record.cases, strict=True)
            for point in case.points
        ]
        self.under_way: collections.deque[tuple[_Work, Batch, Any]] = collections.deque()

    def run(
        self,
        pool: Pool,
        max_time: float,
        after_batch: Callable[[], None],
        show_progress: Callable[[int, int], None],
    ) -> None:
        """Work until every point has ended, or the time is up."""
        deadline, most = time.monotonic() + max_time, self.rules.most_draws
        points = [work.point for work in self.work]
        try:
            while True:
                show_progress(
                    sum(p.draws if p.is_open else most for p in points), most * len(points)
                )
                if time.monotonic() < deadline:
                    self._hand_out(pool)
                if not self.under_way:
                    break
                work, batch, job = self.under_way[0]
                if work.point.is_open:
                    if (tallies := pool.result(job, deadline)) is None:
                        break
                    self._count(work, batch, tallies)
                    after_batch()
                self.under_way.popleft()
                pool.cancel(job)
        finally:
            for _, _, job in self.under_way:
                pool.cancel(job)
        for point in points:
            if point.is_open:
                point.status = "time"

    def _hand_out(self, pool: Pool) -> None:
        """Fill the pool, each time from the point with the fewest draws."""
        for _ in range(pool.capacity() - len(self.under_way)):
            if not (waiting := list(filter(self._wants_more, self.work))):
                return
            of_first_case = (work for work in waiting if work.case is waiting[0].case)
            work = min(of_first_case, key=lambda work: min(work.handed_out))
            batch = work.next_batch(self.rules.most_draws)
            self.under_way.append((work, batch, pool.submit(run_batch, work.plan, batch)))

    def _wants_more(self, work: _Work) -> bool:
        if not work.point.is_open or min(work.handed_out) >= self.rules.most_draws:
            return False
        if work.waits_for_tuning():
            return False
        lower = (point for point in work.case.points if point.level_db < work.point.level_db)
        return self.rules.stop_ber is None or not any(point.is_open for point in lower)

    def _count(self, work: _Work, batch: Batch, new_tallies: list[Tally]) -> None:
        tallies, follows_whole_batch = list(work.point.tallies), batch.starts_whole(work.plan)
        for index, new in zip(batch.precoders, new_tallies, strict=True):
            so_far = sharpness(work.case, tallies[index]) if follows_whole_batch else 0.0
            tallies[index] = merged(tallies[index], new | {SHARPEST: np.array(so_far)})
        work.point.tallies = tallies  # in one step, since Ctrl-C may come at any moment
        self.rules.settle(work.case, work.point)
