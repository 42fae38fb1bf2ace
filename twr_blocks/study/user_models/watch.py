"""Watching whether the draws of a user's model are independent, as the intervals take them to be.

It looks at the first draws of a point's first batches: at the gains of their channels if an
optimizer has reported those, and at their errors. So it notices a fault whatever its cause.
"""

import contextlib
from collections.abc import Iterable, Iterator

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...results.storage.files import write_whole
from ...results.storage.folder import Folder
from ...results.storage.formats import CSV_NAME, JSON_NAME
from ...results.tally import OF_FIRST_DRAWS, Tally, first_draws_of
from ...stats.independence import (
    BATCHES_WATCHED,
    BETWEEN_BATCHES,
    WITHIN_BATCHES,
    dependence_in_batches,
    repeats_in,
)


class _DependenceError(ValueError):
    """The refusal of a link whose draws are not independent."""


@contextlib.contextmanager
def undone_if_dependent(folder: Folder) -> Iterator[None]:
    """Put the folder's results back as they are, if a link's draws turn out to be dependent."""
    paths = [folder.path / name for name in (JSON_NAME, CSV_NAME)]
    before = {path: path.read_bytes() for path in paths if path.exists()}
    try:
        yield
    except _DependenceError:
        for path in paths:
            if path in before:
                write_whole(path, before[path])
            else:
                path.unlink(missing_ok=True)
        raise


class Watch:
    """A check that the draws of one point are independent."""

    def __init__(self) -> None:
        self._batches: list[Tally] = []

    def look_at(self, name: str, batch: Tally) -> None:
        """Take in the tally of a further batch, and refuse the link with this name if need be."""
        errors = OF_FIRST_DRAWS + "errors"
        is_cut_short = self._batches and len(batch[errors]) != len(self._batches[0][errors])
        if is_cut_short or len(self._batches) == BATCHES_WATCHED:
            return
        self._batches.append(first_draws_of(batch))
        _refuse_if(
            name,
            _in_gains(self._stacked("gains")) or dependence_in_batches(self._stacked("errors")),
        )

    def _stacked(self, name: str) -> Array:
        """Return a tally entry as [batches, draws], or empty unless every batch has it."""
        rows = [batch.get(OF_FIRST_DRAWS + name) for batch in self._batches]
        return np.empty((0, 0)) if any(row is None for row in rows) else np.array(rows)


def look_at_trial_calls(name: str, gains: list[Array | None], errors: Iterable[Array]) -> None:
    """Refuse dependence in the gains of some calls or, if those are unknown, in the ``errors``
    [draws] of more. Unlike one batch, several tell per-batch from fixed channels."""
    if all(of_call is not None for of_call in gains):
        _refuse_if(name, _in_gains(np.array(gains)))
    else:
        _refuse_if(name, dependence_in_batches(np.array(list(errors))))


def _refuse_if(name: str, fault: str | None) -> None:
    if fault:
        got = checks.Described(
            f"{name}, whose draws are not independent ({fault}); draw a new channel for each entry "
            "of the first axis in every call, without a seed of your own, put what belongs to one "
            "draw on further axes, and give stored channels as channels"
        )
        raise _DependenceError(*ArgumentError("link", "one with independent draws", got).args)


def _in_gains(gains: Array) -> str | None:
    """Name any dependence in the gains. One fixed channel is no sample of fading, and passes."""
    if not gains.size or np.ptp(gains) <= 1e-4 * gains.max():
        return None
    if repeats_in(gains.ravel()):
        return WITHIN_BATCHES if any(map(repeats_in, gains)) else BETWEEN_BATCHES
    return dependence_in_batches(gains)
