"""The record of a sweep, from which every figure follows, and the parts of it that users name."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common import ArgumentError, Described, checks, warning
from ..common.from_text import parse_options, parse_value, split_options
from ..model import Modulation, modulation_of
from ..model.routing import Routing
from ..options import THRESHOLDS
from ..stats.intervals import ROUNDING, Estimate
from ..system import Routes, all_streams
from .labels import in_words, texts_of
from .metric import BY_NAME, Bits, Metric, all_metrics
from .tally import Tally, draws_of

Where = Mapping[str, object] | None  #: levels and varied values by name, which pick some points
POWER_USED = "relay_power_used"  #: the column of the mean power where its limit is varied
_TAKE_A_CRITERION = ("antenna-selection", "element-wise", "random-phases", "relay-off")
_DEFINE_A_CRITERION = ("targets", "weights", "utility", "modulation", "num_bits_per_symbol")


@dataclass
class Point:
    """One SNR, Eb/N0 or power of a case."""

    level_db: float
    tallies: list[Tally]  #: one per precoder, all of the same draws unless one catches up
    status: str = "unfinished"  #: or the reason why the point ended

    @property
    def draws(self) -> int:
        """The number of draws that every precoder has."""
        return min(map(draws_of, self.tallies))

    @property
    def most_draws(self) -> int:
        return max(map(draws_of, self.tallies))

    @property
    def is_open(self) -> bool:
        return self.status == "unfinished"


@dataclass
class Case:
    """One combination of the varied values. It is all that a run of its own would be."""

    values: dict[str, object]  #: the varied values; empty if nothing is varied
    settings: dict[str, Any]  #: as JSON data; docs/reference/stored-format.md lists them
    points: list[Point]

    def __post_init__(self) -> None:
        settings = self.settings
        self.labels: list[str] = [precoder["label"] for precoder in settings["precoders"]]
        #: The name of the quantity that the points' levels give.
        self.axis = next((n for n in ("ebno_db", "power_dbm") if settings.get(n)), "snr_db")
        self.link = settings.get("link")  #: the description of a user's own link
        self.slots: int = settings.get("slots", settings["system"]["slots"])
        self.has_schemes = any("scheme" in precoder for precoder in settings["precoders"])
        self.is_importance_sampled: bool = settings["sampling"] == "importance"
        self.metric = BY_NAME[settings["metric"]]  #: what the sweep set out to measure
        self.has_modulation = self.metric.sends_bits and not self.link  #: whether ours sends bits
        shape = settings["channels"]["shape"] if isinstance(settings["channels"], dict) else []
        #: The number of given channels in one draw, such as its subcarriers.
        self.channels_per_draw = math.prod(shape[1:-3])

    @classmethod
    def empty(cls, values: dict[str, Any], settings: dict[str, Any]) -> "Case":
        case = cls(values, settings, [])
        case.points = [Point(level, [{} for _ in case.labels]) for level in settings[case.axis]]
        return case

    def index_of(self, label: str) -> int:
        return self.labels.index(checks.choice("label", label, self.labels))

    def for_precoder(self, index: int) -> "Case":
        """Return the case as one precoder has it. A scheme may have settings of its own."""
        if not self.has_schemes:
            return self
        about = self.settings["precoders"][index]
        alone = {"precoders": [{"label": about["label"]}]}
        return Case(self.values, self.settings | about.get("settings", {}) | alone, [])

    def estimate(self, metric: Metric, point: Point, precoder: int) -> Estimate:
        return metric.estimate(point.tallies[precoder], self.for_precoder(precoder).bits)

    def criterion(self, index: int) -> str:
        """Return what a precoder's objective is: the name of the optimiser that has the same, with
        the options that define it in brackets. A scheme's objective is its own."""
        about = self.settings["precoders"][index]
        name, spelled_out = split_options(about["name"])  # as a user's link gets them
        options = about["options"] or parse_options(spelled_out)
        if "scheme" in about:
            name = " for ".join(filter(None, [name, options.get("criterion")]))
        elif name == "rate-profile":
            name = "max-sum-rate"
        elif name in _TAKE_A_CRITERION and options.get("criterion"):
            name = options["criterion"]
        elif not name.startswith(("max-", "min-")):
            tally = next((p.tallies[index] for p in self.points if p.tallies[index]), {})
            objective, least_sinr = (tally.get(name, np.nan) for name in ("objective", "min_sinr"))
            is_least_sinr = not tally or np.allclose(objective, least_sinr, rtol=1e-3, atol=0)
            return "max-min-sinr" if is_least_sinr else about["label"]
        given = {key: options[key] for key in _DEFINE_A_CRITERION if options.get(key) is not None}
        unusual = {key: value for key, value in given.items() if np.any(np.asarray(value) != 1)}
        unusual |= {"robust": True} if options.get("robust") else {}
        return f"{name} ({in_words(unusual)})" if unusual else name

    @property
    def routing(self) -> Routing:
        system = self.settings["system"]
        routing = system["routing"]
        routing = tuple(map(tuple, routing)) if isinstance(routing, list) else routing
        return _routing(routing, system["num_pairs"], system["num_streams"])

    @property
    def counted_streams(self) -> list[int]:
        """The decoded streams whose bits count. For a model other than our link, all do."""
        is_known = not self.link or self.link["bits_per_channel_use"] is not None
        return (is_known and self.settings["receivers"]) or list(range(self.routing.size))

    @functools.cached_property
    def modulation(self) -> Modulation:
        """The constellation of the built-in link."""
        with warning.collected():  # the sweep has given its warnings
            return modulation_of(self.settings["num_bits_per_symbol"], self.settings["modulation"])

    @property
    def bits_per_use(self) -> float:
        """The information bits that a user sends in one channel use; NaN if that is not known."""
        if self.link:
            return self.link["bits_per_channel_use"] or math.nan
        if not self.metric.sends_bits:
            return math.nan
        return self.settings["num_bits_per_symbol"] * self.routing.streams_per_sender

    @functools.cached_property
    def bits(self) -> Bits:
        symbol, routing = self.settings["num_bits_per_symbol"], self.routing
        receivers = routing.receivers[self.counted_streams].tolist()
        if not self.link:
            shape = [self.channels_per_draw, len(receivers), self.settings["num_symbols"] * symbol]
        elif (shape := self.link["shape"])[-2:-1] == [routing.size]:
            shape = [*shape[:-2], len(receivers), shape[-1]]
        rate = self.bits_per_use / routing.streams_per_sender / self.slots
        per = {"bit": 1, "symbol": symbol, "block": shape[-1]}
        return Bits(math.prod(shape), per, receivers, rate)

    def levels(self, point: Point) -> dict[str, float]:
        """Return a point's ``snr_db``, its ``ebno_db`` and, under a fixed noise, ``power_dbm``.
        What differs between the precoders, or is not known, is NaN."""
        cases = map(self.for_precoder, range(len(self.labels))) if self.has_schemes else [self]
        bits = {case.bits_per_use for case in cases}
        above_snr_db = {"snr_db": 0.0, "ebno_db": math.nan}
        if len(bits) == 1:
            above_snr_db["ebno_db"] = -10 * math.log10(bits.pop())
        if self.settings["noise_dbm"] is not None:
            above_snr_db["power_dbm"] = self.settings["noise_dbm"]
        snr_db = point.level_db - above_snr_db[self.axis]
        levels = {name: snr_db + offset for name, offset in above_snr_db.items()}
        return levels | {self.axis: point.level_db}

    def not_measured(self, metric: Metric) -> ArgumentError:
        """Return the refusal of a figure whose sums are missing, with the way to get them."""
        has_threshold = any(self.settings[name] is not None for name in THRESHOLDS)
        reason = "is empty; if an earlier release ran it, run the sweep into a new folder"
        if metric.sends_bits and not self.metric.sends_bits:
            reason = "needs a BER sweep"
        elif metric.is_probability and not (metric.sends_bits or has_threshold):
            reason = "needs a sweep with threshold_db or target_rate"
        got = Described(f"{metric.column!r}, which {reason}")
        return ArgumentError("quantity", "one that was measured", got)


@dataclass
class Record:
    """The cases of a sweep, and the versions of the packages that ran it."""

    cases: list[Case]
    versions: dict[str, str]

    @property
    def first(self) -> Case:
        """The first case, whose labels, axis, metric, seed and stopping rules all cases share."""
        return self.cases[0]

    @property
    def points(self) -> list[tuple[Case, Point]]:
        return [(case, point) for case in self.cases for point in case.points]

    @property
    def has_work_left(self) -> bool:
        """True if a point was interrupted, or ran out of time."""
        return any(point.status in ("unfinished", "time") for _, point in self.points)

    @functools.cached_property
    def varied(self) -> dict[str, list[object]]:
        """The values of each varied quantity, in the order given."""
        names = self.first.values
        return {name: list(dict.fromkeys(c.values[name] for c in self.cases)) for name in names}

    @functools.cached_property
    def values(self) -> dict[str, list[object]]:
        """The same after the levels, which all cases share unless each has one at its own power."""
        levels = dict.fromkeys(point.level_db for _, point in self.points)
        return {self.first.axis: list(levels), **self.varied}

    @functools.cached_property
    def texts(self) -> dict[str, dict[object, str]]:
        """The text of each of those values."""
        return {name: texts_of(values) for name, values in self.values.items()}

    @functools.cached_property
    def metrics(self) -> dict[str, Metric]:
        """All metrics that the sweep can have, by column."""
        num_users = max(case.routing.num_users for case in self.cases)
        metrics = dict(all_metrics(num_users, tuple(self.first.settings["measures"] or ())))
        if "relay_power" in self.varied:
            metrics[POWER_USED] = replace(metrics.pop("relay_power"), column=POWER_USED)
        return metrics

    def metric_named(self, quantity: str | None, fits: Callable[[Metric], object]) -> Metric:
        """Return the metric with this column among those that fit; by default the sweep's own."""
        known = {column: metric for column, metric in self.metrics.items() if fits(metric)}
        return known[checks.choice("quantity", quantity or self.first.metric.column, known)]

    def only(self, where: Where) -> "Record":
        """Return the record with only the points that have these values."""
        if where is None:
            return self
        cases = []
        for case in self.cases if isinstance(where, Mapping) else ():
            points = [p for p in case.points if _has(case.levels(p) | case.values, where)]
            cases += [replace(case, points=points)] if points else []
        if not cases:
            raise ArgumentError("where", f"a dict with values of {in_words(self.values)}", where)
        return Record(cases, self.versions)

    def one_case(self, where: Where, *, with_one_point: bool = False) -> Case:
        """Return the one case that has these values, with only those of its points that do."""
        case, *others = self.only(where).cases
        if others or (with_one_point and len(case.points) > 1):
            values = in_words(self.values if with_one_point else self.varied)
            raise ArgumentError("where", f"a dict with one value of each of {values}", where)
        return case


def _has(values: Mapping[str, object], where: Mapping[str, object]) -> bool:
    def is_same(shown: object, named: object) -> bool:
        if isinstance(named, list | tuple | np.ndarray):  # the results show a list as text
            return isinstance(shown, str) and np.array_equal(parse_value(shown), named)
        if isinstance(shown, float) and isinstance(named, int | float):
            return math.isclose(shown, named, rel_tol=ROUNDING)
        return bool(shown == named)

    return all(name in values and is_same(values[name], where[name]) for name in where)


def check_one_criterion(metric: Metric, cases: list[Case], precoders: Collection[int]) -> None:
    """Refuse to set the objectives or bounds of different criteria side by side. From case to
    case, the options of one criterion may differ, since its objective is then read over them."""
    if not metric.is_criterion:
        return
    by_case = [{case.criterion(k) for k in precoders} for case in cases]
    names = {criterion.partition(" (")[0] for criteria in by_case for criterion in criteria}
    if len(mixed := max([names, *by_case], key=len)) > 1:
        got = Described(f"{metric.column!r}, which mixes {' and '.join(sorted(mixed))}")
        raise ArgumentError("quantity", "one that means the same throughout, such as sum_rate", got)


@functools.lru_cache(maxsize=64)
def _routing(routing: Routes, num_pairs: int | None, num_streams: int) -> Routing:
    return Routing(all_streams(routing, 2 * int(num_pairs or 0), num_streams))


def storable(value: object) -> object:
    """Return a varied value for JSON, with infinity as text, since JSON has none."""
    return str(value) if value in (math.inf, -math.inf) else value


def from_storable(value: object) -> object:
    return float(str(value)) if value in ("inf", "-inf") else value
