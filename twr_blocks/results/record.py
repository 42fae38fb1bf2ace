"""All that is known of a sweep. Every figure follows from it, and results.json stores it."""

from dataclasses import dataclass
from typing import Any

from .tally import Tally, draws_of


@dataclass
class Point:
    """One SNR."""

    snr_db: float
    tallies: list[Tally]  #: one per precoder; they all hold the same draws
    status: str = "unfinished"  #: or why it ended

    @property
    def draws(self) -> int:
        return draws_of(self.tallies[0])

    @property
    def is_open(self) -> bool:
        return self.status == "unfinished"


@dataclass
class Record:
    """A sweep's settings as JSON data, the versions of the packages that ran it, and its sums."""

    settings: dict[str, Any]
    versions: dict[str, str]
    points: list[Point]

    @classmethod
    def empty(cls, settings: dict[str, Any], versions: dict[str, str]) -> "Record":
        """Before the first draw."""
        points = [Point(snr, [{} for _ in settings["precoders"]]) for snr in settings["snr_db"]]
        return cls(settings, versions, points)

    @property
    def labels(self) -> list[str]:
        return [precoder["label"] for precoder in self.settings["precoders"]]

    @property
    def num_users(self) -> int:
        return int(2 * self.settings["system"]["num_pairs"])

    @property
    def bits_per_draw(self) -> int:
        """Of all users together."""
        settings = self.settings
        return int(self.num_users * settings["num_symbols"] * settings["num_bits_per_symbol"])

    @property
    def main_quantity(self) -> str:
        """The column that the sweep set out to measure."""
        return "ber" if self.settings["metric"] == "ber" else "sum_rate"

    @property
    def has_work_left(self) -> bool:
        """Whether a point was interrupted, or ran out of time."""
        return any(point.status in ("unfinished", "time") for point in self.points)
