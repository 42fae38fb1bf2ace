"""Handing out batches of draws, and counting them as they return."""

import collections
import time
from collections.abc import Callable
from typing import Any

from ..arrays import Array
from .plan import Plan
from .plots import main_quantity
from .results import Results
from .rules import StoppingRules
from .tally import Tally, draws_of, merged
from .trial import run_batch
from .workers import Pool


class Schedule:
    """Gives the points batches in turn. Each point counts its batches in order, and drops those
    that were started beyond its end, so no count depends on the workers."""

    def __init__(
        self, plan: Plan, rules: StoppingRules, channels: Array | None, results: Results
    ) -> None:
        self.plan, self.rules, self.channels, self.results = plan, rules, channels, results
        self.points = range(len(plan.snr_db))
        #: The draws of each point that are counted or under way.
        self.handed_out = [self._counted(point) for point in self.points]
        self.under_way: collections.deque[tuple[int, Any]] = collections.deque()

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
                done = (self._counted(p) if self._is_open(p) else most for p in self.points)
                show_progress(sum(done), most * len(self.points))
                if time.monotonic() < deadline:
                    self._hand_out(pool)
                if not self.under_way:
                    break
                point, job = self.under_way[0]
                if self._is_open(point):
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
        most = self.rules.most_draws
        for _ in range(pool.capacity() - len(self.under_way)):
            waiting = [p for p in self.points if self._is_open(p) and self.handed_out[p] < most]
            if not waiting:
                return
            point = min(waiting, key=lambda p: self.handed_out[p])
            first = self.handed_out[point]
            draws = range(first, min(first + self.plan.batch_size(), most))
            h = None if self.channels is None else self.channels[draws.start : draws.stop]
            self.under_way.append((point, pool.submit(run_batch, self.plan, point, draws, h)))
            self.handed_out[point] = draws.stop

    def _count(self, point: int, tallies: list[Tally]) -> None:
        results = self.results
        results._tallies[point] = list(map(merged, results._tallies[point], tallies))
        rows = [results._row(point, index) for index in range(len(results.labels))]
        results._statuses[point] = self.rules.status(rows, main_quantity(results))

    def _counted(self, point: int) -> int:
        return draws_of(self.results._tallies[point][0])

    def _is_open(self, point: int) -> bool:
        return self.results._statuses[point] == "unfinished"

    def _rename_status(self, old: str, new: str) -> None:
        statuses = self.results._statuses
        statuses[:] = [new if status == old else status for status in statuses]
