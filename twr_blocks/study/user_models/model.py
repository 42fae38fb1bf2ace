"""A user's model for one precoder, run so that its random numbers follow from the seed alone."""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from ...blocks import ops
from ...blocks.link import TwoWayRelayLink
from ...blocks.support import reports
from ...blocks.support.given_channels import GivenChannels
from ...common import checks, doubts
from ...common.arrays import Array
from ...common.checks import ArgumentError, accepts
from ...model.given import ChannelSample
from ...model.routing import routing_of
from ...precoders.custom import Custom
from ...results.metrics.base import Wanted
from ..config.plan import Plan
from ..config.user_link import Form, UserLink, body_of
from .feeding import built_with_feed, check_was_used
from .model_output import sent_and_decided
from .reported import measures_per_draw
from .streams import seeded

#: The purposes of random numbers. The seed, a purpose and a number make their key.
BUILDING, PROBING, COUNTING = range(3)
#: The generators and the blocks' reports are global, so a process runs one model at a time.
ONE_AT_A_TIME = threading.RLock()


class Call(NamedTuple):
    """The arguments of one call of a model."""

    purpose: int
    number: int  #: the number of the batch or the probe
    size: int
    level_db: float  #: the level on the plan's axis


class Outcome(NamedTuple):
    """The result of one call of a model."""

    sent: Array  #: the bits sent, [draws, ..., k]
    wrong: Array  #: the bit errors, [draws, ..., k]
    reports: list[reports.Report]
    #: The final states, by name, of the generators that a probe drew from; empty for other calls.
    drawn_from: dict[str, bytes]
    fits_a_graph: bool  #: whether a graph could draw from all the generators used

    def mean_rate(self) -> float:
        """Return the designs' mean sum rate, which reflects the channels, or 0 without designs."""
        size = len(self.reports[0].system.streams) if self.reports else 0
        measures = measures_per_draw(self.reports, 1, Wanted(np.ones(size)))
        return float(np.mean(measures.get("sum_rate", 0)))

    def is_like(self, other: "Outcome", tolerance: float = 0.0) -> bool:
        """Return whether both have the same bits, and errors and rates within this share."""
        return (
            np.array_equal(self.sent, other.sent)
            and np.mean(self.wrong != other.wrong) <= tolerance
            and bool(np.isclose(self.mean_rate(), other.mean_rate(), rtol=tolerance))
        )


class Model:
    """A user's model, built and called once under fixed seeds, since both may draw weights or an
    interleaver. ``first`` is the outcome of that call, at the lowest level. ``channels`` are those
    of the next calls, if the sweep has its own."""

    def __init__(self, plan: Plan, label: str, size: int, channels: ChannelSample | None) -> None:
        assert plan.link is not None
        self.plan, self.label, self.channels = plan, label, channels
        self.link: UserLink = plan.link
        self.build(size)

    def build(self, size: int) -> None:
        """Build the model for eager calls of this size. Some Sionna channels take only one size."""
        with ONE_AT_A_TIME, seeded([self.plan.seed, BUILDING, 0]):
            self._configure()
            precoder = self.plan.for_user_link[self.label]
            model, self._feed = built_with_feed(self.plan, self.link, precoder, self.channels)
            self.built = model
        self._call = _by_position(model)
        self._run, self._size, self.in_graph = ops.eager_runner(self._call), size, False
        self.form = Form((), None, None)
        if isinstance(model, TwoWayRelayLink):
            width, streams = model.num_bits_per_symbol, routing_of(model.system).streams_per_sender
            self.form = Form(
                (), width * model.coderate * streams, width if model.encoder is None else None
            )
        elif self.plan.noise_dbm is not None:
            expected = "none unless the model is a TwoWayRelayLink, whose noise is known"
            raise ArgumentError("noise_dbm", expected, self.plan.noise_dbm)
        elif self.plan.axis != "ebno_db":
            expected = "Eb/N0 values in place of SNRs, as the model is not a TwoWayRelayLink"
            raise ArgumentError("ebno_db", expected, None)
        self.first = self.run(Call(PROBING, 0, size, min(self.plan.levels_db)))
        self.form = self.form._replace(shape=self.first.sent.shape[1:])
        check_was_used(self._feed, self.link)

    def use_graph(self) -> bool:
        """Run as a graph from now on if the framework can, and return whether it does."""
        if (run := ops.graph_runner(self._call)) is not None:
            self._run, self.in_graph = run, True
        return self.in_graph

    def prepare(self, size: int) -> None:
        """Rebuild an eager model if it was built for another batch size."""
        if size != self._size and not self.in_graph:
            self.build(size)

    def run(self, call: Call) -> Outcome:
        """Call the model, and check what it returns."""
        key, is_probe = [self.plan.seed, call.purpose, call.number], call.purpose == PROBING
        with ONE_AT_A_TIME:
            self.prepare(call.size)
            if isinstance(self._feed, GivenChannels) and self.channels is not None:
                # Too few are repeated, on draws that nobody counts.
                self._feed.sample = self.channels.take(np.arange(call.size) % len(self.channels.h))
            with contextlib.ExitStack() as stack:
                generators = stack.enter_context(seeded(key))
                received = stack.enter_context(reports.listening(_own_streams(key)))
                if is_probe:  # its few draws raise doubts that the counted ones do not
                    stack.enter_context(doubts.held_back())
                if self.link.never_compiled.get(self.label):
                    stack.enter_context(ops.without_compiling())
                self._configure()
                before = generators.states() if is_probe else {}
                output = self._run(call.size, self._ebno_db(call.level_db))
                after = generators.states() if is_probe else {}
        sent, decided = sent_and_decided(output, call.size)
        if self.form.shape not in ((), sent.shape[1:]):
            expected = f"a model whose draws keep their shape, {list(self.form.shape)}"
            raise ArgumentError("link", expected, list(sent.shape[1:]))
        drawn_from = {name: state for name, state in after.items() if state != before[name]}
        fits_a_graph = all(generators.streams[name].lives_in_graphs for name in drawn_from)
        return Outcome(sent, sent != decided, received, drawn_from, fits_a_graph)

    def _configure(self) -> None:
        for name, value in self.link.config.items():
            if name != "device" or value in ops.config.available_devices:  # a worker may lack it
                setattr(ops.config, name, value)

    def _ebno_db(self, level_db: float) -> float:
        if self.plan.axis == "ebno_db" or self.form.bits_per_channel_use is None:
            return level_db
        return self.plan.snr_db(level_db) - 10 * math.log10(self.form.bits_per_channel_use)


def _by_position(model: Any) -> Callable[[Any, Any], Any]:
    """Return a positional wrapper that passes keywords, like ``sim_ber``, if the names fit."""
    body = body_of(model)
    if accepts(model, batch_size=1, ebno_db=1) and accepts(body, batch_size=1, ebno_db=1):
        return lambda batch_size, ebno_db: model(batch_size=batch_size, ebno_db=ebno_db)
    if not (accepts(model, 1, 1) and accepts(body, 1, 1)):
        got = checks.Described("one with other arguments")
        raise ArgumentError("link", "a model that takes (batch_size, ebno_db)", got)
    return lambda batch_size, ebno_db: model(batch_size, ebno_db)


def _own_streams(key: list[int]) -> reports.Surrounding:
    """Give a user's precoder its own random numbers, so that it cannot shift bits and noise."""
    calls = itertools.count(1)

    def surrounding(precoder: Any, in_graph: bool) -> AbstractContextManager[Any]:
        if not isinstance(precoder, Custom):
            return contextlib.nullcontext()
        return seeded([*key, next(calls)], beside_a_graph=in_graph)

    return surrounding
