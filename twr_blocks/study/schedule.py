"""Handing out batches of draws, and counting them as they return."""

import collections
import time
from collections.abc import Callable
from typing import Any

from ..arrays import Array
from ..results.columns import row_of
from ..results.record import Point, Record
from ..results.tally import Tally, merged
from .batch import run_batch
from .plan import Plan
from .rules import StoppingRules
from .workers import Pool


class Schedule:
    """Gives the points batches in turn. Each point counts its batches in order, and drops those
    that were started beyond its end, so no count depends on the workers."""

    def __init__(
        self, plan: Plan, rules: StoppingRules, channels: Array | None, record: Record
    ) -> None:
        self.plan, self.rules, self.channels, self.record = plan, rules, channels, record
        #: For each point, the draws that are counted or under way.
        self.handed_out = [point.draws for point in record.points]
        self.under_way: collections.deque[tuple[Point, Any]] = collections.deque()

    def run(
        self,
        pool: Pool,
        max_time: float,
        save: Callable[[], None],
        show_progress: Callable[[int, int], None],
    ) -> None:
        """Work until every point has ended, or the time is up."""
        self._rename_status("time", "unfinished")
        deadline, most = time.monotonic() + max_time, self.rules.most_draws
        try:
            while True:
                done = [point.draws if point.is_open else most for point in self.record.points]
                show_progress(sum(done), most * len(done))
                if time.monotonic() < deadline:
                    self._hand_out(pool)
                if not self.under_way:
                    break
                point, job = self.under_way[0]
                if point.is_open:
                    if (tallies := pool.result(job, deadline)) is None:
                        break
                    self._count(point, tallies)
                    save()
                pool.cancel(self.under_way.popleft()[1])
        finally:
            for _, job in self.under_way:
                pool.cancel(job)
        self._rename_status("unfinished", "time")

    def _hand_out(self, pool: Pool) -> None:
        """Fill the pool, each time from the open point with the fewest draws."""
        most, points = self.rules.most_draws, self.record.points
        for _ in range(pool.capacity() - len(self.under_way)):
            waiting = [i for i, p in enumerate(points) if p.is_open and self.handed_out[i] < most]
            if not waiting:
                return
            index = min(waiting, key=lambda i: self.handed_out[i])
            first = self.handed_out[index]
            draws = range(first, min(first + self.plan.batch_size(), most))
            h = None if self.channels is None else self.channels[draws.start : draws.stop]
            job = pool.submit(run_batch, self.plan, index, draws, h)
            self.under_way.append((points[index], job))
            self.handed_out[index] = draws.stop

    def _count(self, point: Point, tallies: list[Tally]) -> None:
        point.tallies = list(map(merged, point.tallies, tallies))
        rows = [row_of(self.record, point, precoder) for precoder in range(len(tallies))]
        point.status = self.rules.status(rows, self.record.main_quantity)

    def _rename_status(self, old: str, new: str) -> None:
        for point in self.record.points:
            if point.status == old:
                point.status = new
