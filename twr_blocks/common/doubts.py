"""Warnings about a doubtful result. Each is given once, and points at the user's own line.

A sweep gives a message once, however many cases, batches and workers meet its cause. Outside a
sweep, a block or a precoder gives it once in its life.
"""

import contextlib
import inspect
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from typing import Any

# A sweep may know better than the precoder that gives this one.
NOTHING_TO_BE_ROBUST_TO = (
    "robust=True has no effect here, since the channels are known perfectly; give the link a "
    "pilot_power or a csi_correlation below 1, or give the precoder's call an err_var"
)

#: The functions that take the messages at present, each with the thread that has asked for it.
_takers: list[tuple[threading.Thread, Callable[[str], None]]] = []
_given_by: weakref.WeakKeyDictionary[Any, set[str]] = weakref.WeakKeyDictionary()


def warn(message: str, *, once_for: Any = None) -> None:
    """Say what is doubtful, and what to do. ``once_for`` is the block or precoder that says it."""
    if (taker := _present_taker()) is not None:
        taker(message)
    elif once_for is None:
        _show(message)
    elif message not in _given_by.get(once_for, ()):
        _show(message)
        _given_by.setdefault(once_for, set()).add(message)


@contextlib.contextmanager
def each_once() -> Iterator[set[str]]:
    """Give each message once meanwhile. Yield the set of those given; adding one suppresses it."""
    given, pass_on = set[str](), _present_taker(only_own=True) or _show

    def take(message: str) -> None:
        if message not in given:
            given.add(message)
            pass_on(message)

    with _taking(take):
        yield given


@contextlib.contextmanager
def held_back() -> Iterator[set[str]]:
    """Collect the messages in place of giving them, as a worker does for its caller."""
    held: set[str] = set()
    with _taking(held.add):
        yield held


@contextlib.contextmanager
def _taking(take: Callable[[str], None]) -> Iterator[None]:
    entry = threading.current_thread(), take
    _takers.append(entry)
    try:
        yield
    finally:
        _takers.remove(entry)


def _present_taker(*, only_own: bool = False) -> Callable[[str], None] | None:
    """Return this thread's latest taker, else any thread's: graph and solver threads have none."""
    takers = list(_takers)
    own = [take for thread, take in takers if thread is threading.current_thread()]
    candidates = own if own or only_own else [take for _, take in takers]
    return candidates[-1] if candidates else None


def _show(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("twr_blocks", "sionna", "torch", "tensorflow", "contextlib"):
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
