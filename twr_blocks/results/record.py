"""The record of a sweep. Every figure follows from it, and results.json stores it."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import routes
from ..common import doubts
from ..common.from_text import parse_options, split_options
from ..model.modulation import Modulation, modulation_of
from ..model.reception import TWO_SLOTS
from ..model.routing import Routing
from ..options import THRESHOLDS
from .labels import in_words, texts_of
from .metrics import BY_NAME, all_metrics
from .metrics.base import Bits, Metric
from .metrics.of_designs import RelayPower
from .tally import Tally, draws_of

POWER_USED = "relay_power_used"  #: the column of the mean power where its limit is varied
_DEFINE_A_CRITERION = ("targets", "weights", "utility", "modulation", "num_bits_per_symbol")


@dataclass
class Point:
    """One SNR, Eb/N0 or power of a case."""

    level_db: float
    tallies: list[Tally]  #: one tally per precoder, all of the same draws unless one catches up
    status: str = "unfinished"  #: "unfinished", or the reason why the point ended

    @property
    def draws(self) -> int:
        """The number of draws that every precoder has."""
        return min(map(draws_of, self.tallies))

    @property
    def most_draws(self) -> int:
        """The largest number of draws that any precoder has."""
        return max(map(draws_of, self.tallies))

    @property
    def is_open(self) -> bool:
        return self.status == "unfinished"


@dataclass
class Case:
    """One combination of the varied values. It is all that a run of its own would be."""

    values: dict[str, Any]  #: the varied values; empty if nothing is varied
    settings: dict[str, Any]  #: as JSON data; docs/reference/stored-format.md lists them
    points: list[Point]

    @classmethod
    def empty(cls, values: dict[str, Any], settings: dict[str, Any]) -> "Case":
        case = cls(values, settings, [])
        case.points = [Point(level, [{} for _ in case.labels]) for level in settings[case.axis]]
        return case

    @property
    def axis(self) -> str:
        """The name of the quantity that the points' levels give."""
        return next((n for n in ("ebno_db", "power_dbm") if self.settings.get(n)), "snr_db")

    @property
    def noise_dbm(self) -> float | None:
        """The noise power, if it is fixed."""
        return self.settings.get("noise_dbm")

    @property
    def labels(self) -> list[str]:
        return [precoder["label"] for precoder in self.settings["precoders"]]

    def of_precoder(self, index: int) -> "Case":
        """Return the case as one precoder has it. A scheme may have settings of its own."""
        if not self.has_schemes:
            return self
        about = self.settings["precoders"][index]
        alone = {"precoders": [{"label": about["label"]}]}
        return Case(self.values, self.settings | about.get("settings", {}) | alone, [])

    def criterion(self, index: int) -> str:
        """Return what a precoder's objective is: the name of the optimiser that has the same, with
        the options that define it in brackets. A scheme's objective is its own."""
        about = self.settings["precoders"][index]
        name, spelled_out = split_options(about.get("name", ""))  # as a user's link gets them
        options = about.get("options") or parse_options(spelled_out)
        if "scheme" in about:
            name = " for ".join(filter(None, [name, options.get("criterion")]))
        elif name == "rate-profile":
            name = "max-sum-rate"
        elif not name.startswith(("max-", "min-")):
            name = options.get("criterion", "") if name == "antenna-selection" else ""
            if not name:
                return about["label"] if self._has_own_objective(index) else "max-min-sinr"
        given = {key: options.get(key) for key in _DEFINE_A_CRITERION}
        unusual = {k: v for k, v in given.items() if v is not None and np.any(np.asarray(v) != 1)}
        unusual |= {"robust": True} if options.get("robust") else {}
        return f"{name} ({in_words(unusual)})" if unusual else name

    def _has_own_objective(self, index: int) -> bool:
        """Return whether the objective is other than the true least SINR, as in a user's design."""
        tally = next((p.tallies[index] for p in self.points if p.tallies[index]), {})
        own, least_sinr = (tally.get(name, np.nan) for name in ("objective", "min_sinr"))
        return bool(tally) and not np.allclose(own, least_sinr, rtol=1e-3, atol=0)

    @property
    def has_schemes(self) -> bool:
        return any("scheme" in precoder for precoder in self.settings["precoders"])

    @property
    def slots(self) -> int:
        """The time slots of one exchange."""
        return self.settings.get("slots", TWO_SLOTS)

    @property
    def metric(self) -> Metric:
        """The metric that the sweep set out to measure."""
        return BY_NAME[self.settings["metric"]]

    @property
    def link(self) -> dict[str, Any] | None:
        """The description of a user's own link; None for the built-in one."""
        return self.settings.get("link")

    @property
    def has_threshold(self) -> bool:
        return any(self.settings.get(name) is not None for name in THRESHOLDS)

    @property
    def is_importance_sampled(self) -> bool:
        return self.settings.get("sampling") == "importance"

    @property
    def routing(self) -> Routing:
        system = self.settings["system"]
        routing = system.get("routing")
        routing = tuple(map(tuple, routing)) if isinstance(routing, list) else routing
        return _routing(routing, system["num_pairs"], system.get("num_streams", 1))

    @property
    def num_users(self) -> int:
        return self.routing.num_users

    @property
    def counted_streams(self) -> list[int]:
        """The decoded streams whose bits count. For a model other than our link, all do."""
        is_known = not self.link or self.link["bits_per_channel_use"] is not None
        return (is_known and self.settings.get("receivers")) or list(range(self.routing.size))

    @property
    def counted_by_user(self) -> dict[int, list[int]]:
        """For each user who decodes some of ``counted_streams``, their places in that list."""
        places: dict[int, list[int]] = {}
        for place, user in enumerate(self.routing.receivers[self.counted_streams].tolist()):
            places.setdefault(user, []).append(place)
        return places

    @property
    def axes_within_draw(self) -> list[int]:
        """The sizes of the given channels' axes between the draws and the relay's antennas."""
        channels = self.settings["channels"]
        return channels["shape"][1:-3] if isinstance(channels, dict) else []

    @functools.cached_property
    def modulation(self) -> Modulation:
        """The constellation of the built-in link."""
        with doubts.held_back():  # the sweep has given them
            return modulation_of(
                self.settings["num_bits_per_symbol"], self.settings.get("modulation")
            )

    @functools.cached_property
    def bits(self) -> Bits:
        width, routing = self.settings["num_bits_per_symbol"], self.routing
        receivers = tuple(routing.receivers[self.counted_streams].tolist())
        streams = len(receivers)
        if not self.link:
            shape = [*self.axes_within_draw, streams, self.settings["num_symbols"] * width]
            return Bits(shape, width, streams, width, receivers, self.slots)
        shape, of_sender = self.link["shape"], self.link["bits_per_channel_use"] or math.nan
        if shape[-2:-1] == [routing.size]:
            shape = [*shape[:-2], streams, shape[-1]]
        return Bits(
            shape, width, streams, of_sender / routing.streams_per_sender, receivers, self.slots
        )

    @property
    def snr_over_ebno_db(self) -> float:
        """The SNR over Eb/N0 in dB; NaN if no bits are sent, if a user's model does not tell, or if
        it differs between the precoders."""
        if self.has_schemes:
            ratios = {self.of_precoder(k).snr_over_ebno_db for k in range(len(self.labels))}
            return ratios.pop() if len(ratios) == 1 else math.nan
        if self.link:
            bits = self.link["bits_per_channel_use"]
        elif self.metric.sends_bits:
            bits = self.settings["num_bits_per_symbol"] * self.routing.streams_per_sender
        else:
            bits = None
        return math.nan if bits is None else 10 * math.log10(bits)

    def levels(self, point: Point) -> dict[str, float]:
        """Return a point's ``snr_db``, its ``ebno_db`` and, under a fixed noise, ``power_dbm``."""
        above_snr_db = {"snr_db": 0.0, "ebno_db": -self.snr_over_ebno_db}
        if self.noise_dbm is not None:
            above_snr_db["power_dbm"] = self.noise_dbm
        snr_db = point.level_db - above_snr_db[self.axis]
        levels = {name: snr_db + offset for name, offset in above_snr_db.items()}
        return levels | {self.axis: point.level_db}


@dataclass
class Record:
    """The cases of a sweep, and the versions of the packages that ran it."""

    cases: list[Case]
    versions: dict[str, str]

    @property
    def first(self) -> Case:
        """The first case, whose labels, axis, metric, seed and stopping rules all cases share."""
        return self.cases[0]

    @functools.cached_property
    def texts(self) -> dict[str, dict[Any, str]]:
        """The text of each value, for the levels and for each varied quantity."""
        values = {self.first.axis: self.levels_db, **self.varied}
        return {name: texts_of(of_one) for name, of_one in values.items()}

    @property
    def levels_db(self) -> list[float]:
        """The points' levels. All cases share them, unless each has one point at its own power."""
        return list(dict.fromkeys(point.level_db for _, point in self.points))

    @functools.cached_property
    def varied(self) -> dict[str, list[Any]]:
        """The values of each varied quantity, in the order given."""
        return {
            name: list(dict.fromkeys(case.values[name] for case in self.cases))
            for name in self.first.values
        }

    @functools.cached_property
    def metrics(self) -> dict[str, Metric]:
        """All metrics that the sweep can have, by column."""
        measures = tuple(self.first.settings.get("measures") or ())
        metrics = dict(all_metrics(max(case.num_users for case in self.cases), measures))
        if "relay_power" in self.varied:
            del metrics["relay_power"]
            metrics[POWER_USED] = RelayPower(POWER_USED)
        return metrics

    @property
    def points(self) -> list[tuple[Case, Point]]:
        return [(case, point) for case in self.cases for point in case.points]

    @property
    def has_work_left(self) -> bool:
        """True if a point was interrupted, or ran out of time."""
        return any(point.status in ("unfinished", "time") for _, point in self.points)


@functools.lru_cache(maxsize=64)
def _routing(routing: routes.Routes, num_pairs: int | None, num_streams: int) -> Routing:
    return Routing(routes.all_streams(routing, 2 * int(num_pairs or 0), num_streams))


def storable(value: Any) -> Any:
    """Return a varied value for JSON, with infinity as text, since JSON has none."""
    return str(value) if value in (math.inf, -math.inf) else value


def from_storable(value: Any) -> Any:
    return float(value) if value in ("inf", "-inf") else value
