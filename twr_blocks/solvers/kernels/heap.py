"""A max-heap of boxes, each a row [bound, lower corner, upper corner] of one matrix."""

from ...arrays import Array
from .compiler import kernel, leaf
from .linalg import assign, vector


@leaf
def push(heap: Array, count: int, bound: float, low: Array, high: Array) -> int:
    """Add a box; returns the new count."""
    slot = count
    while slot > 0 and heap[(slot - 1) // 2, 0] < bound:
        assign(heap[slot], heap[(slot - 1) // 2])
        slot = (slot - 1) // 2
    heap[slot, 0] = bound
    for i in range(len(low)):
        heap[slot, 1 + i], heap[slot, 1 + len(low) + i] = low[i], high[i]
    return count + 1


@kernel
def pop(heap: Array, count: int) -> tuple[int, float, Array, Array]:
    """Remove the box with the highest bound; returns the new count and that box."""
    size, last, slot = heap.shape[1] // 2, count - 1, 0
    top = vector(heap.shape[1])
    assign(top, heap[0])
    while 2 * slot + 1 < last:
        child = 2 * slot + 1
        if child + 1 < last and heap[child + 1, 0] > heap[child, 0]:
            child += 1
        if heap[child, 0] <= heap[last, 0]:
            break
        assign(heap[slot], heap[child])
        slot = child
    assign(heap[slot], heap[last])
    return last, top[0], top[1 : 1 + size], top[1 + size :]
