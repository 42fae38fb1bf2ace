"""How many draws a point of a sweep gets: the stopping rules, and the sampler's batches.

Importance sampling begins with ordinary draws, as in a plain sweep. Then one batch tunes the
sampler, and each later one is a replica. These batches ignore the rules, so that points can grow.
"""

import math
import sys
from dataclasses import dataclass, fields, replace

from .. import options
from ..common import ArgumentError, warn
from ..options import Arguments
from ..results.metric import BY_NAME, OUTAGE
from ..results.record import Case, Point
from ..results.replicas import mixed, replicas_in
from ..results.tally import SHARPEST, Tally, draws_of, sample_of

ORDINARY_END, TUNING_END, FEWEST_FOR_RESULT = 1000, 5000, 10_000
#: The size of the replicas, by the draw from which on it holds. Small ones soon end an easy point.
_REPLICA_SIZES = {TUNING_END: 1000, 10_000: 5000, 50_000: 10_000, 200_000: 25_000}
_DEFAULT_MAX_DRAWS = {"plain": 10_000, "importance": 200_000}
_FEWEST_DRAWS = 100  # the draws that an interval needs to be trusted with stopping
_LEAST_UPPER_END = 1.8  # the least upper end of a BER's interval, times the draws
_ENDED_BY_OWN_RULE = ("fixed-draws", "width", "errors", "max-draws")


@dataclass(frozen=True, kw_only=True)
class StoppingRules:
    """The stopping arguments of :func:`~twr_blocks.compare`. A rule that is not given is None."""

    draws: int | None = None
    rel_width: float | None = None
    min_errors: int | None = None
    max_draws: int | None = None
    stop_ber: float | None = None

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def among(cls, settings: Arguments) -> "StoppingRules":
        return cls(**{name: settings.get(name) for name in cls.names()})

    @classmethod
    def for_sweep(cls, given: Arguments, num_channels: int | None) -> "StoppingRules":
        """Check the arguments of ``compare``, and return rules that end every point.
        ``num_channels`` is None for drawn channels."""
        metric = BY_NAME[given["metric"]]
        rules = cls(**{name: options.BY_NAME[name].checked(given[name]) for name in cls.names()})
        for name, value in vars(rules).items():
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
            return replace(rules, draws=num_channels)
        most = (
            rules.draws or rules.max_draws or num_channels or _DEFAULT_MAX_DRAWS[given["sampling"]]
        )
        if given["sampling"] == "importance" and most > ORDINARY_END:
            most = sampler_batch(most).start  # a part of a replica estimates nothing
        if rules.draws is not None:
            return replace(rules, draws=most)
        if rules.rel_width is None and rules.min_errors is None:
            return replace(rules, max_draws=most, rel_width=metric.default_width)
        return replace(rules, max_draws=most)

    @property
    def most_draws(self) -> int:
        """The largest number of draws that any point may get."""
        return self.draws or self.max_draws or _DEFAULT_MAX_DRAWS["plain"]

    def warn_if_out_of_reach(self, sampling: str) -> None:
        """Warn of too few draws for the sampler, or for a plain interval below ``stop_ber``."""
        if sampling == "importance":
            if self.most_draws < FEWEST_FOR_RESULT:
                warn(
                    f"importance sampling needs at least {FEWEST_FOR_RESULT} draws for a "
                    f"result, so each rate will come from at most {ORDINARY_END} plain draws"
                )
        elif self.stop_ber is not None and self.stop_ber * self.most_draws < _LEAST_UPPER_END:
            warn(
                f"no interval from {self.most_draws} draws lies below {self.stop_ber:g}, "
                f"so no point will be skipped; that takes about {4 / self.stop_ber:.0f} draws"
            )

    def settle(self, case: Case, point: Point) -> None:
        """End the point if a rule says so, and then the higher ones if its BERs are low enough."""
        at_check = _ends_a_batch(case, point.draws) or point.draws == self.most_draws
        if point.status in ("unfinished", "stop-ber") and point.draws == point.most_draws:
            point.status = (at_check and self._ending(case, point)) or point.status
        if self.stop_ber is None or point.status not in _ENDED_BY_OWN_RULE:
            return
        if all(
            case.estimate(case.metric, point, k).high < self.stop_ber
            for k in range(len(case.labels))
        ):
            for other in case.points:
                if other.is_open and other.level_db > point.level_db:
                    other.status = "stop-ber"

    def _ending(self, case: Case, point: Point) -> str | None:
        if self.draws is not None:
            return "fixed-draws" if point.draws >= self.draws else None
        if point.draws >= _FEWEST_DRAWS:
            narrow = [
                self._is_narrow(sharpness(case.for_precoder(k), tally))
                for k, tally in enumerate(point.tallies)
            ]
            if all(narrow):
                return "width"
            counted = [
                self._has_errors(case, t, with_replicas=bool(mixed(t))) for t in point.tallies
            ]
            if all(n or c for n, c in zip(narrow, counted, strict=True)):
                return "errors"
        return "max-draws" if point.draws >= self.most_draws else None

    def _is_narrow(self, sharpness: float) -> bool:
        return self.rel_width is not None and sharpness * self.rel_width >= 1

    def _has_errors(self, case: Case, tally: Tally, *, with_replicas: bool) -> bool:
        enough, replicas = self.min_errors or math.inf, replicas_in(tally)
        if case.metric is OUTAGE:  # a replica counts no events, so only its width can end a point
            return (
                "outage" in tally and sample_of(tally, "outage").total * case.bits.streams >= enough
            )
        if with_replicas and replicas and replicas.errors_counted.sum() >= enough:
            return True
        return "bit_errors" in tally and sample_of(tally, "bit_errors").total >= enough

    def never_met_by(self, case: Case, tally: Tally) -> bool:
        """Return whether this precoder is known to have kept its point open to its last batch."""
        was_narrow = self._is_narrow(float(tally.get(SHARPEST, math.inf)))
        # Replicas that disagree now may have agreed after an earlier batch.
        return not was_narrow and not self._has_errors(case, tally, with_replicas=True)

    def weaker_than(self, old: "StoppingRules") -> list[str]:
        """Name the rules that the old set has too, and that now end a point sooner."""
        wider = (self.rel_width or 0) > (old.rel_width or math.inf)
        fewer = (self.min_errors or math.inf) < (old.min_errors or 0)
        return ["rel_width"] * wider + ["min_errors"] * fewer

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


def _ends_a_batch(case: Case, draws: int) -> bool:
    """Return whether a batch ends at this count. The sampler's batches are never cut short."""
    is_sampled = case.is_importance_sampled and draws >= ORDINARY_END
    return is_sampled or draws % case.settings["batch_size"] == 0


def sharpness(case: Case, tally: Tally) -> float:
    """Return the metric over the width of its interval, or 0 if that cannot be trusted yet."""
    if draws_of(tally) < _FEWEST_DRAWS:
        return 0.0
    value, low, high = case.metric.estimate(tally, case.bits)
    return value / (high - low) if high > low else sys.float_info.max
