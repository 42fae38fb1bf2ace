"""One unit of work: some draws of one point, for some precoders."""

import contextlib
import functools
import importlib
import sys
import threading
from typing import NamedTuple

import numpy as np

from ...common import doubts
from ...common.arrays import Array
from ...model.csi import FURTHER_DRAWS, Channels, Correlations
from ...model.given import NEIGHBOURS, ChannelSample, with_further_channels
from ...model.signal_model import model_of
from ...precoders.core.base import Precoder
from ...precoders.table import Checked, run
from ...results.record import Point
from ...results.tally import THEIR_BATCH, Tally, first_draws_of, tuning_of
from ...version import __version__
from ..config import budget
from ..config.plan import Plan
from ..simulation.designing import designs_and_tally
from ..simulation.draws import Draws
from ..simulation.scheme_tally import scheme_tally
from ..simulation.true_channel import estimated, pilot_noise

_LINK = "twr_blocks.study.simulation.built_in_link"


class Batch(NamedTuple):
    """A whole batch of the plan's size, or a part of one."""

    level_db: float
    numbers: range  #: the numbers of the draws
    precoders: list[int]
    channels: ChannelSample | None  #: the whole batch's given channels; None if they are drawn
    tunings: list[Tally]  #: each precoder's tuning, for a replica of importance sampling

    @classmethod
    def of(
        cls,
        plan: Plan,
        point: Point,
        precoders: list[int],
        numbers: range,
        given: ChannelSample | None,
    ) -> "Batch":
        """Return the batch of these draws, cut off where it would end in a fresh run."""
        whole = plan.whole_batch(numbers.start)
        channels = None if given is None else given.take(slice(whole.start, whole.stop))
        tunings = [tuning_of(point.tallies[index]) for index in precoders]
        numbers = range(numbers.start, min(numbers.stop, whole.stop))
        return cls(point.level_db, numbers, precoders, channels, tunings)

    def starts_whole(self, plan: Plan) -> bool:
        return self.numbers.start == plan.whole_batch(self.numbers.start).start


class Counted(NamedTuple):
    """The result of a batch."""

    tallies: list[Tally]  #: one tally per precoder
    doubts: list[str]  #: the warnings that are for the caller, who may be on another machine


def run_batch(plan: Plan, batch: Batch) -> Counted:
    """Run a batch and return its tallies. Only links load Sionna; a sweep of rates never does."""
    if plan.version != __version__:
        raise ValueError(f"workers: expected twr_blocks {plan.version}, got {__version__}")
    labels = [list(plan.precoders)[index] for index in batch.precoders]
    with doubts.held_back() as held:
        tallies = _tallies(plan, batch, labels)
    for label, tally in zip(labels, tallies, strict=True):
        if not plan.users_code(label):
            for name in first_draws_of(tally):
                del tally[name]
        elif first_draws_of(tally):
            tally[THEIR_BATCH] = np.array([batch.numbers.start, batch.numbers.stop])
    return Counted(tallies, sorted(held))


def _tallies(plan: Plan, batch: Batch, labels: list[str]) -> list[Tally]:
    level_db, numbers, _, given, tunings = batch
    if plan.link is not None:
        from ..user_models.model_batch import model_tally

        return [model_tally(plan.at(level_db), label, level_db, numbers, given) for label in labels]

    draws = Draws(plan.seed, numbers)
    if plan.sampling == "importance" and numbers.start >= budget.ORDINARY_END:
        pairs = zip(labels, tunings, strict=True)
        return [_sampler_tally(plan, label, level_db, draws, tuning) for label, tuning in pairs]
    channels, tallies = _channels(plan, draws, given), {}
    for label in filter(plan.is_scheme, labels):
        own = plan.of(label).at(level_db)
        tallies[label] = scheme_tally(own, own.precoders[label], draws, channels, own.no(level_db))
    if others := [label for label in labels if label not in tallies]:
        found = _of_precoders(plan.at(level_db), others, draws, channels, level_db)
        tallies |= zip(others, found, strict=True)
    return [tallies[label] for label in labels]


def _of_precoders(
    plan: Plan, labels: list[str], draws: Draws, channels: Channels, level_db: float
) -> list[Tally]:
    precoders, no = [plan.precoders[label] for label in labels], plan.no(level_db)
    if plan.metric.sends_bits and _LINK not in sys.modules:
        _load_link_while_compiling(plan, precoders, channels.now[0][:1], no)
    noise = pilot_noise(plan, draws.each_of(plan.channels_per_draw))
    estimates, tallies = estimated(plan, channels, no, noise), []
    for precoder in precoders:
        found, tally = designs_and_tally(plan, precoder, draws, channels, estimates, no)
        if plan.metric.sends_bits:
            from ..simulation.built_in_link import link_errors

            tally |= link_errors(plan, found, draws, no)
        tallies.append(tally)
    return tallies


def _sampler_tally(plan: Plan, label: str, level_db: float, draws: Draws, tuning: Tally) -> Tally:
    from ..importance.tallies import replica_tally, tuning_tally

    plan = plan.of(label).at(level_db)
    arguments = plan, plan.precoders[label], draws, plan.no(level_db)
    if draws.numbers.start < budget.TUNING_END:
        return tuning_tally(*arguments)
    return replica_tally(*arguments, tuning)


def _channels(plan: Plan, draws: Draws, given: ChannelSample | None) -> Channels:
    """Return the true channels with one batch axis."""
    shape, users = plan.system.channel_shape, plan.system.num_users

    @functools.cache
    def white() -> Array:
        of_each = shape if given is None else (NEIGHBOURS,)
        return draws.gaussian("further channels", len(FURTHER_DRAWS), *of_each)

    if given is None:
        counts = plan.source.lasting.items()
        lasting = {name: draws.gaussian(name, count, users) for name, count in counts}
        z = draws.gaussian("channel", *shape)
        return plan.source.channels(plan.correlations, z, lambda k: white()[:, k], lasting)
    first = draws.numbers.start % plan.batch_size()
    given = given.take(slice(first, first + len(draws.numbers)))
    found = with_further_channels(
        model_of(plan.system),
        Correlations.among(plan.link_options),
        given.hops,
        given.statistics,
        given.neighbours,
        lambda k: white()[:, k],
    )
    found = found.mapped(lambda h: h.reshape(-1, *shape) * plan.antennas)

    def for_each(values: Array) -> Array:
        return np.broadcast_to(values, (len(found.now[0]), *values.shape))

    changes = None if found.changes is None else for_each(found.changes)
    return found._replace(gains=[*map(for_each, found.gains)], changes=changes)


def _load_link_while_compiling(plan: Plan, precoders: list[Checked], h: Array, no: float) -> None:
    """Import Sionna, which takes seconds, while a thread compiles each precoder's kernels."""
    has_loaded = threading.Event()

    def design() -> None:
        for precoder in precoders:
            if isinstance(precoder, Precoder) and not has_loaded.is_set():
                with contextlib.suppress(Exception):  # the batch itself will meet the same error
                    run(precoder, plan.system, h, no, err_var=0.0)

    designer = threading.Thread(target=design, name="twr_blocks")
    with contextlib.suppress(RuntimeError):  # no thread can start
        designer.start()
    try:
        importlib.import_module(_LINK)
    finally:
        has_loaded.set()
    if designer.is_alive():
        designer.join()
