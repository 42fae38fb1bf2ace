"""Spread work over the cores, in a way that Ctrl-C can stop.

Python cannot interrupt compiled code. So the kernels run on worker threads while the caller
waits, and poll a flag that the caller raises when it is interrupted. The pool is a plain one:
Numba's own threading layer can abort when TensorFlow or Dask enter it from two threads.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Item = TypeVar("Item")
Result = TypeVar("Result")

_NEVER = ctypes.c_uint8(0)
_worker = threading.local()


def num_threads() -> int:
    """``NUMBA_NUM_THREADS`` if it is set, or else the number of cores this process may use."""
    if chosen := os.environ.get("NUMBA_NUM_THREADS"):
        return max(1, int(chosen))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spread(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``function`` of every item, in order. An error or Ctrl-C stops all of the work."""
    flag = ctypes.c_uint8(0)
    pool = ThreadPoolExecutor(
        num_threads(), "twr_blocks", initializer=lambda: setattr(_worker, "flag", flag)
    )
    try:
        return list(pool.map(function, items))
    except BaseException:
        flag.value = 1
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def stop_address() -> int:
    """Where this thread's flag lives, for :func:`stopped`."""
    return ctypes.addressof(getattr(_worker, "flag", _NEVER))


def check_stop() -> None:
    """Leave a loop in Python whose result nobody waits for any more."""
    if getattr(_worker, "flag", _NEVER).value:
        raise CancelledError


@intrinsic
def stopped(typer: Any, address: Any) -> Any:
    """In a kernel: whether the flag at this address has been raised."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flag = builder.inttoptr(args[0], ir.IntType(8).as_pointer())
        return builder.trunc(builder.load_atomic(flag, "monotonic", 1), ir.IntType(1))

    return types.boolean(types.intp), generate
