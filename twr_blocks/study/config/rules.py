"""The rules that decide when a point of a sweep has had enough draws."""

import math
import sys
from dataclasses import dataclass, fields, replace
from typing import Any

from ...common import checks, doubts
from ...common.checks import ArgumentError
from ...results.metrics import OUTAGE
from ...results.metrics.base import Metric
from ...results.record import Case, Point
from ...results.replicas import mixed, replicas_in
from ...results.tally import SHARPEST, Tally, draws_of, sample_of
from . import budget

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

    def __post_init__(self) -> None:
        for name in ("draws", "min_errors", "max_draws"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.count(name, getattr(self, name)))
        if self.rel_width is not None:
            object.__setattr__(self, "rel_width", checks.number("rel_width", self.rel_width))
        if self.stop_ber is not None:
            object.__setattr__(self, "stop_ber", checks.number("stop_ber", self.stop_ber, below=1))
        for name in ("rel_width", "min_errors", "max_draws"):
            if self.draws is not None and getattr(self, name) is not None:
                expected = "none beside a fixed number of draws"
                raise ArgumentError(name, expected, getattr(self, name))

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def among(cls, settings: dict[str, Any]) -> "StoppingRules":
        return cls(**{name: settings.get(name) for name in cls.names()})

    def for_sweep(self, metric: Metric, sampling: str, num_channels: int | None) -> "StoppingRules":
        """Return rules that end every point. ``num_channels`` is None for drawn channels."""
        for name in ("min_errors", "stop_ber"):
            if getattr(self, name) is not None and not metric.is_probability:
                raise ArgumentError(
                    name, "none unless the metric is ber or outage", getattr(self, name)
                )
        if num_channels is not None:
            self._check_enough(num_channels)
            if self == StoppingRules(stop_ber=self.stop_ber):
                return replace(self, draws=num_channels)
        most = self.draws or self.max_draws or num_channels or _DEFAULT_MAX_DRAWS[sampling]
        if sampling == "importance":
            most = budget.in_whole_batches(most)
        if self.draws is not None:
            return replace(self, draws=most)
        rules = replace(self, max_draws=most)
        if self.rel_width is None and self.min_errors is None:
            return replace(rules, rel_width=metric.usual_width)
        return rules

    def _check_enough(self, num_channels: int) -> None:
        for name, wanted in (("draws", self.draws), ("max_draws", self.max_draws)):
            if wanted is not None and wanted > num_channels:
                expected = (
                    f"at most the {num_channels} channels given along their first axis, as none is "
                    "used twice (send more symbols per draw instead)"
                )
                raise ArgumentError(name, expected, wanted)

    @property
    def most_draws(self) -> int:
        """The largest number of draws that any point may get."""
        return self.draws or self.max_draws or _DEFAULT_MAX_DRAWS["plain"]

    def warn_if_out_of_reach(self, sampling: str) -> None:
        """Warn of too few draws for the sampler, or for a plain interval below ``stop_ber``."""
        if sampling == "importance":
            if self.most_draws < budget.FEWEST_FOR_RESULT:
                doubts.warn(
                    f"importance sampling needs at least {budget.FEWEST_FOR_RESULT} draws for a "
                    f"result, so each rate will come from at most {budget.ORDINARY_END} plain draws"
                )
        elif self.stop_ber is not None and self.stop_ber * self.most_draws < _LEAST_UPPER_END:
            doubts.warn(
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
            case.metric.estimate(tally, case.of_precoder(k).bits).high < self.stop_ber
            for k, tally in enumerate(point.tallies)
        ):
            for other in case.points:
                if other.is_open and other.level_db > point.level_db:
                    other.status = "stop-ber"

    def _ending(self, case: Case, point: Point) -> str | None:
        if self.draws is not None:
            return "fixed-draws" if point.draws >= self.draws else None
        if point.draws >= _FEWEST_DRAWS:
            narrow = [
                self._is_narrow(sharpness(case.of_precoder(k), tally))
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


def _ends_a_batch(case: Case, draws: int) -> bool:
    """Return whether a batch ends at this count. The sampler's batches are never cut short."""
    is_sampled = case.is_importance_sampled and draws >= budget.ORDINARY_END
    return is_sampled or draws % case.settings["batch_size"] == 0


def sharpness(case: Case, tally: Tally) -> float:
    """Return the metric over the width of its interval, or 0 if that cannot be trusted yet."""
    if draws_of(tally) < _FEWEST_DRAWS:
        return 0.0
    value, low, high = case.metric.estimate(tally, case.bits)
    return value / (high - low) if high > low else sys.float_info.max
