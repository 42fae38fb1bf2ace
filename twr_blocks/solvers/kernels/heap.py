"""A max-heap of boxes. Each box is a row of one matrix: its bound, and then what describes it."""

import numpy as np

from ...common import Array
from .arrays import assign
from .compiler import kernel, leaf


@leaf
def push(heap: Array, count: int, bound: float, first: Array, rest: Array) -> int:
    """Add a box, whose description may come in two parts, and return the new count."""
    slot = count
    while slot > 0 and heap[(slot - 1) // 2, 0] < bound:
        assign(heap[slot], heap[(slot - 1) // 2])
        slot = (slot - 1) // 2
    heap[slot, 0] = bound
    assign(heap[slot, 1:], first)
    assign(heap[slot, 1 + len(first) :], rest)
    return count + 1


@kernel
def pop(heap: Array, count: int) -> tuple[int, float, Array]:
    """Remove the box with the highest bound. Return the new count, its bound and description."""
    last, slot, top = count - 1, 0, heap[0].copy()
    while 2 * slot + 1 < last:
        child = 2 * slot + 1
        if child + 1 < last and heap[child + 1, 0] > heap[child, 0]:
            child += 1
        if heap[child, 0] <= heap[last, 0]:
            break
        assign(heap[slot], heap[child])
        slot = child
    assign(heap[slot], heap[last])
    return last, top[0], top[1:]


@kernel
def with_room(heap: Array, count: int) -> Array:
    """Return the heap, or a larger copy if it cannot hold ``count`` boxes."""
    if count <= len(heap):
        return heap
    larger = np.empty((2 * count, heap.shape[1]))
    assign(larger, heap)
    return larger
