"""The wait for the compiler: saying what it is for, and keeping it out of measured times."""

import gc
import logging
import time
from collections.abc import Callable
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

_log = logging.getLogger("twr_blocks")
_seconds_waited = 0.0


def clock() -> float:
    """Seconds, as on a clock that stands still while kernels are compiled or loaded."""
    return time.perf_counter() - _seconds_waited


def announce(what: str) -> None:
    """Unless logging is set up otherwise, it goes to standard error."""
    _log.warning("twr_blocks: compiling %s; this is done once, and may take half a minute", what)


def watched(compile_or_load: Callable[..., Any]) -> Callable[..., Any]:
    """Stops the clock, and the garbage collector, which would take a tenth of the time."""

    def wait_for(*args: Any) -> Any:
        global _seconds_waited
        with global_compiler_lock:
            started, was_collecting = time.perf_counter(), gc.isenabled()
            gc.disable()
            try:
                return compile_or_load(*args)
            finally:
                _seconds_waited += time.perf_counter() - started
                if was_collecting:
                    gc.enable()

    return wait_for
