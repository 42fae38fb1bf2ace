"""When a point of a sweep has had enough draws."""

from dataclasses import dataclass, replace
from typing import Any

from .. import checks

#: Of the interval, as a share of the value, where no rule is given.
_DEFAULT_WIDTH = {"ber": 0.2, "rate": 0.02}
_DEFAULT_MAX_DRAWS = 10_000
_FEWEST_DRAWS = 100  # for an interval to be trusted with stopping


@dataclass(frozen=True, kw_only=True)
class StoppingRules:
    """The arguments of :func:`~twr_blocks.compare` with these names. None is a rule not given."""

    draws: int | None = None
    rel_width: float | None = None
    min_errors: int | None = None
    max_draws: int | None = None

    def __post_init__(self) -> None:
        for name in ("draws", "min_errors", "max_draws"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.count(name, getattr(self, name)))
        if self.rel_width is not None:
            object.__setattr__(self, "rel_width", checks.number("rel_width", self.rel_width))
        for name in ("rel_width", "min_errors", "max_draws"):
            if self.draws is not None and getattr(self, name) is not None:
                expected = "none beside a fixed number of draws"
                raise checks.refuse(name, expected, getattr(self, name))

    def for_sweep(self, metric: str, num_channels: int | None) -> "StoppingRules":
        """Rules that end every point. ``num_channels`` is None for Rayleigh fading."""
        if self.min_errors is not None and metric != "ber":
            raise checks.refuse("min_errors", "none unless the metric is ber", self.min_errors)
        if num_channels is not None:
            self._check_enough(num_channels)
            if self == StoppingRules():
                return StoppingRules(draws=num_channels)
        if self.draws is not None:
            return self
        rules = replace(self, max_draws=self.max_draws or num_channels or _DEFAULT_MAX_DRAWS)
        if self.rel_width is None and self.min_errors is None:
            return replace(rules, rel_width=_DEFAULT_WIDTH[metric])
        return rules

    def _check_enough(self, num_channels: int) -> None:
        for name, wanted in (("draws", self.draws), ("max_draws", self.max_draws)):
            if wanted is not None and wanted > num_channels:
                expected = (
                    f"at most the {num_channels} channels given, as none is used twice "
                    "(send more symbols per draw instead)"
                )
                raise checks.refuse(name, expected, wanted)

    @property
    def most_draws(self) -> int:
        """Of any point."""
        return self.draws or self.max_draws or _DEFAULT_MAX_DRAWS

    def status(self, rows: list[dict[str, Any]], quantity: str) -> str:
        """Which rule ends a point with these rows, one per precoder; or "unfinished"."""
        draws = rows[0]["draws"]
        if self.draws is not None:
            return "fixed-draws" if draws >= self.draws else "unfinished"
        if draws >= _FEWEST_DRAWS:
            if all(self._is_narrow(row, quantity) for row in rows):
                return "width"
            if all(self._is_narrow(row, quantity) or self._has_errors(row) for row in rows):
                return "errors"
        return "max-draws" if draws >= self.most_draws else "unfinished"

    def _is_narrow(self, row: dict[str, Any], quantity: str) -> bool:
        width = row[f"{quantity}_high"] - row[f"{quantity}_low"]
        return self.rel_width is not None and width <= self.rel_width * row[quantity]

    def _has_errors(self, row: dict[str, Any]) -> bool:
        return self.min_errors is not None and row["bit_errors"] >= self.min_errors
