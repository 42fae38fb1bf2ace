"""How many draws a point of a sweep gets: the stopping rules, and the sampler's batches.

Importance sampling begins with ordinary draws, as in a plain sweep. Then one batch tunes the
sampler, and each later one is a replica. These batches ignore the rules, so that points can grow.
"""

import math
from typing import NamedTuple

from .. import options
from ..common import ArgumentError
from ..options import Arguments
from ..results.metric import BY_NAME, OUTAGE
from ..results.record import Case, Point
from ..results.replicas import mixed, replicas_in
from ..results.tally import Tally, sample_of

ORDINARY_END, TUNING_END = 1000, 5000
#: The size of the replicas, by the draw from which on it holds. Small ones soon end an easy point.
_REPLICA_SIZES = {TUNING_END: 1000, 10_000: 5000, 50_000: 10_000, 200_000: 25_000}
_DEFAULT_MAX_DRAWS = {"plain": 10_000, "importance": 200_000}
_FEWEST_DRAWS = 100  # the draws that an interval needs to be trusted with stopping
_ENDED_BY_OWN_RULE = ("fixed-draws", "width", "errors", "max-draws")


class StoppingRules(NamedTuple):
    """The stopping arguments of :func:`~twr_blocks.compare`. A rule that is not given is None."""

    draws: int | None = None
    rel_width: float | None = None
    min_errors: int | None = None
    max_draws: int | None = None
    stop_ber: float | None = None

    @classmethod
    def for_sweep(cls, given: Arguments, num_channels: int | None) -> "StoppingRules":
        """Check the arguments of ``compare``, and return rules that end every point.
        ``num_channels`` is None for drawn channels."""
        metric = BY_NAME[given["metric"]]
        rules = cls(*(options.BY_NAME[name].checked(given[name]) for name in cls._fields))
        for name, value in rules._asdict().items():
            if value is None:
                continue
            if rules.draws is not None and name in ("rel_width", "min_errors", "max_draws"):
                raise ArgumentError(name, "none beside a fixed number of draws", value)
            if name in ("min_errors", "stop_ber") and not metric.is_probability:
                raise ArgumentError(name, "none unless the metric is ber or outage", value)
            if name in ("draws", "max_draws") and value > (num_channels or math.inf):
                expected = (
                    f"at most the {num_channels} channels given along their first axis, as none is "
                    "used twice (send more symbols per draw instead)"
                )
                raise ArgumentError(name, expected, value)
        if num_channels is not None and rules == cls(stop_ber=rules.stop_ber):
            return rules._replace(draws=num_channels)
        most = rules.most_draws or num_channels or _DEFAULT_MAX_DRAWS[given["sampling"]]
        if given["sampling"] == "importance" and most > ORDINARY_END:
            most = sampler_batch(most).start  # a part of a replica estimates nothing
        if rules.draws is not None:
            return rules._replace(draws=most)
        if rules.rel_width is None and rules.min_errors is None:
            rules = rules._replace(rel_width=metric.default_width)
        return rules._replace(max_draws=most)

    @property
    def most_draws(self) -> int:
        """The largest number of draws that any point may get."""
        return self.draws or self.max_draws or 0

    def settle(self, case: Case, point: Point) -> None:
        """End the point if a rule says so, and then the higher ones if its BERs are low enough."""
        draws = point.draws
        is_sampled = case.is_importance_sampled and draws >= ORDINARY_END  # never a part of a batch
        is_due = is_sampled or draws % case.settings["batch_size"] == 0 or draws == self.most_draws
        if is_due and point.status in ("unfinished", "stop-ber") and draws == point.most_draws:
            if rule := self.met_by(case, point):
                point.status = rule
            elif draws >= self.most_draws:
                point.status = "fixed-draws" if self.draws else "max-draws"
        if self.stop_ber is None or point.status not in _ENDED_BY_OWN_RULE:
            return
        estimates = (case.estimate(case.metric, point, k) for k in range(len(case.labels)))
        if all(estimate.high < self.stop_ber for estimate in estimates):
            for other in case.points:
                if other.is_open and other.level_db > point.level_db:
                    other.status = "stop-ber"

    def met_by(self, case: Case, point: Point) -> str | None:
        """Return "width" or "errors", if every precoder of the point has enough draws by them."""
        if self.draws is not None or point.draws < _FEWEST_DRAWS:
            return None
        wide = [t for k, t in enumerate(point.tallies) if not self._is_narrow(case, point, k)]
        if not wide:
            return "width"
        return "errors" if all(self._has_errors(case, tally) for tally in wide) else None

    def _is_narrow(self, case: Case, point: Point, precoder: int) -> bool:
        if self.rel_width is None:
            return False
        value, low, high = case.estimate(case.metric, point, precoder)
        return not high > low or value / (high - low) * self.rel_width >= 1

    def _has_errors(self, case: Case, tally: Tally) -> bool:
        enough = self.min_errors or math.inf
        if case.metric is OUTAGE:  # a replica counts no events, so only its width can end a point
            return sample_of(tally, "outage").total * case.bits.streams >= enough
        replicas = replicas_in(tally)
        if replicas and replicas.errors_counted.sum() >= enough and mixed(tally):
            return True
        return "bit_errors" in tally and sample_of(tally, "bit_errors").total >= enough

    def is_as_strict_as(self, old: "StoppingRules") -> bool:
        """Return whether neither width nor errors can end a point that the old rules left open."""
        no_wider = (self.rel_width or 0) <= (old.rel_width or 0)
        no_fewer = (self.min_errors or math.inf) >= (old.min_errors or math.inf)
        return no_wider and no_fewer


def sampler_batch(number: int) -> range:
    """Return the batch that holds this draw, which must be past the ordinary ones."""
    if number < TUNING_END:
        return range(ORDINARY_END, TUNING_END)
    start = max(start for start in _REPLICA_SIZES if start <= number)
    size = _REPLICA_SIZES[start]
    first = number - (number - start) % size
    return range(first, first + size)
