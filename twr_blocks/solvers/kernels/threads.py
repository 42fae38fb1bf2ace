"""Spread work over the cores, in a way that Ctrl-C can stop.

Python cannot interrupt compiled code. So the kernels run on worker threads while the caller
waits, and poll a flag that the caller raises when it is interrupted. They are plain threads:
Numba's own threading layer can abort when TensorFlow or Dask enter it from two threads, and
``ThreadPoolExecutor`` takes no work once the main thread has ended.
"""

import collections
import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from typing import TypeVar

from llvmlite import ir
from numba import types

from .compiler import in_llvm

Item = TypeVar("Item")
Result = TypeVar("Result")

_NEVER = ctypes.c_uint8(0)
_worker = threading.local()


def num_threads() -> int:
    """Return ``NUMBA_NUM_THREADS`` if it is set, or else how many cores this process may use."""
    if chosen := os.environ.get("NUMBA_NUM_THREADS"):
        return max(1, int(chosen))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spread(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return ``function`` of every item, in order. An error or Ctrl-C stops all of the work."""
    futures: list[Future[Result]] = [Future() for _ in items]
    stop, waiting = ctypes.c_uint8(0), collections.deque(zip(items, futures, strict=True))

    def work() -> None:
        _worker.flag = stop
        while not stop.value:
            try:
                item, future = waiting.popleft()
            except IndexError:
                return
            try:
                future.set_result(function(item))
            except BaseException as error:
                future.set_exception(error)

    try:
        if not _start_threads(work, min(num_threads(), len(items))):
            return [function(item) for item in items]
        return [future.result() for future in futures]
    except BaseException:
        stop.value = 1
        raise


def _start_threads(work: Callable[[], None], wanted: int) -> int:
    """Return how many threads started. A process limit or Python's shutdown can refuse them."""
    for started in range(wanted):
        try:
            threading.Thread(target=work, name="twr_blocks").start()
        except RuntimeError:
            return started
    return wanted


def stop_address() -> int:
    """Return the address of this thread's stop flag, for :func:`stopped`."""
    return ctypes.addressof(getattr(_worker, "flag", _NEVER))


def check_stop() -> None:
    """Raise ``CancelledError`` if nobody waits for this thread's result any more."""
    if getattr(_worker, "flag", _NEVER).value:
        raise CancelledError


@in_llvm(types.boolean(types.intp))
def stopped(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    """Return, inside a kernel, whether the stop flag at this address has been raised."""
    flag = builder.inttoptr(address, ir.IntType(8).as_pointer())
    return builder.trunc(builder.load_atomic(flag, "monotonic", 1), ir.IntType(1))
