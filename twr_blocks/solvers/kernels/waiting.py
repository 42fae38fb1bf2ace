"""The wait for the compiler: saying what it is for, and keeping it out of measured times."""

import gc
import logging
import time
from collections.abc import Callable
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

_log = logging.getLogger("twr_blocks")
#: The seconds of all waits that have ended, and the start of the present one.
_waits: tuple[float, float | None] = (0.0, None)


def clock() -> float:
    """Return seconds on a clock that stands still while any thread compiles or loads a kernel."""
    waited, since = _waits
    return (time.perf_counter() if since is None else since) - waited


def announce(what: str) -> None:
    """Log what is being compiled. By default the message goes to standard error."""
    _log.warning("twr_blocks: compiling %s; this is done once, and may take half a minute", what)


def watched(compile_or_load: Callable[..., Any]) -> Callable[..., Any]:
    """Make a call pause :func:`clock`, and garbage collection, which costs a tenth of its time."""

    def wait_for(*args: Any) -> Any:
        global _waits
        with global_compiler_lock:
            waited, started, was_collecting = _waits[0], time.perf_counter(), gc.isenabled()
            _waits = waited, started
            gc.disable()
            try:
                return compile_or_load(*args)
            finally:
                _waits = waited + time.perf_counter() - started, None
                if was_collecting:
                    gc.enable()

    return wait_for
