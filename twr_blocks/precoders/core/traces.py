"""From the solvers' traces [B, I, 2], of objective and bound per iteration, to a history."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ..design import History


def completed_trace(trace: Array, iterations: Array, final: Array) -> Array:
    """A trace in which each draw repeats its last iteration, or its final values if it had none."""
    steps = np.minimum(np.arange(max(1, iterations.max())), iterations[:, None] - 1)
    trace = np.take_along_axis(trace, steps[..., None], 1)
    trace[iterations == 0] = final[iterations == 0, None]
    return trace


def joined(traces: list[Any]) -> Array:
    """Completed traces of any lengths, one below the other."""
    length = max(trace.shape[1] for trace in traces)
    padded = [np.pad(t, ((0, 0), (0, length - t.shape[1]), (0, 0)), "edge") for t in traces]
    return np.concatenate(padded)


def replaced(trace: Array | None, rows: Array, others: Array | None) -> Array | None:
    """A completed trace with other ones in these rows; None if no history is kept."""
    if trace is None:
        return None
    both = joined([trace, others])
    both[rows] = both[len(trace) :]
    return both[: len(trace)]


def history_of(traces: list[Any]) -> History | None:
    """Of the chunks' completed traces, which are None unless a history is kept."""
    if not traces or traces[0] is None:
        return None
    return History(*np.moveaxis(joined(traces), -1, 0))
