"""The solvers' traces [B, I, 2] of objective and bound per iteration, made into a history."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ..design import History


def completed_trace(trace: Array, iterations: Array, final: Array) -> Array:
    """Pad each draw's trace with its last iteration, or with ``final`` if it had none."""
    steps = np.minimum(np.arange(max(1, iterations.max())), iterations[:, None] - 1)
    trace = np.take_along_axis(trace, steps[..., None], 1)
    trace[iterations == 0] = final[iterations == 0, None]
    return trace


def joined(traces: list[Any]) -> Array:
    """Concatenate completed traces of any lengths along the batch axis."""
    length = max(trace.shape[1] for trace in traces)
    padded = [np.pad(t, ((0, 0), (0, length - t.shape[1]), (0, 0)), "edge") for t in traces]
    return np.concatenate(padded)


def replaced(trace: Array | None, rows: Array, others: Array | None) -> Array | None:
    """Return a completed trace with ``others`` in these rows, or None if no history is kept."""
    if trace is None:
        return None
    both = joined([trace, others])
    both[rows] = both[len(trace) :]
    return both[: len(trace)]


def history_of(traces: list[Any]) -> History | None:
    """Return the history of the chunks' completed traces, or None if no history is kept."""
    if not traces or traces[0] is None:
        return None
    return History(*np.moveaxis(joined(traces), -1, 0))
