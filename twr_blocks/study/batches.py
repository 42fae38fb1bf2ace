"""One unit of work: some draws of one point, for some precoders."""

from typing import NamedTuple

import numpy as np

from ..common import ArgumentError, Described, warning
from ..model.given import ChannelSample
from ..results.record import Point
from ..results.tally import FIRST, FIRST_BATCH, TUNED, Tally, with_prefix
from ..version import __version__
from . import pipeline
from .draws import Draws
from .experiment import Experiment
from .importance.replica import replica_tally
from .importance.tuning import tuning_tally
from .rules import ORDINARY_END, TUNING_END


class Batch(NamedTuple):
    """A whole batch of the experiment's size, or a part of one."""

    level_db: float
    numbers: range  #: the numbers of the draws
    precoders: list[int]
    channels: ChannelSample | None  #: the whole batch's given channels; None if they are drawn
    tunings: list[Tally]  #: each precoder's tuning, for a replica of importance sampling
    is_from_start: bool  #: whether it begins where a whole batch does

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        point: Point,
        precoders: list[int],
        numbers: range,
        given: ChannelSample | None,
    ) -> "Batch":
        """Return the batch of these draws, cut off where it would end in a fresh run."""
        whole = experiment.whole_batch(numbers.start)
        channels = None if given is None else given.take(slice(whole.start, whole.stop))
        tunings = [with_prefix(point.tallies[index], TUNED) for index in precoders]
        numbers = range(numbers.start, min(numbers.stop, whole.stop))
        return cls(
            point.level_db, numbers, precoders, channels, tunings, numbers.start == whole.start
        )


class Counted(NamedTuple):
    """The result of a batch."""

    tallies: list[Tally]  #: one tally per precoder
    warnings: set[str]  #: for the caller, who may be on another machine


def run_batch(experiment: Experiment, batch: Batch) -> Counted:
    """Run a batch. Where a user's code made them, its tallies keep their first draws one by one."""
    if experiment.version != __version__:
        raise ArgumentError("workers", f"twr_blocks {experiment.version}", Described(__version__))
    labels = [list(experiment.precoders)[index] for index in batch.precoders]
    with warning.collected() as messages:
        tallies = _tallies(experiment, batch, labels)
    for label, tally in zip(labels, tallies, strict=True):
        if not experiment.users_code(label):
            for name in with_prefix(tally, FIRST):
                del tally[name]
        elif with_prefix(tally, FIRST):
            tally[FIRST_BATCH] = np.array([batch.numbers.start, batch.numbers.stop])
    return Counted(tallies, messages)


def _tallies(experiment: Experiment, batch: Batch, labels: list[str]) -> list[Tally]:
    points = [experiment.at(label, batch.level_db) for label in labels]
    draws, first = Draws(experiment.seed, batch.numbers), batch.numbers.start
    if experiment.link is not None:
        from .user_model import model_tally

        return [model_tally(point, draws, batch.channels) for point in points]
    if experiment.sampling == "plain" or first < ORDINARY_END:
        return pipeline.run(points, draws, batch.channels)
    if first < TUNING_END:
        return [tuning_tally(point, draws) for point in points]
    return [
        replica_tally(p, draws, tuning) for p, tuning in zip(points, batch.tunings, strict=True)
    ]
