"""Warnings about a figure that is right, but may not be what was meant."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator

_LIBRARIES = ("twr_blocks", "sionna", "torch", "tensorflow", "contextlib")
#: The sets of :func:`collected`. All threads share them, since graphs and solvers have their own.
_collectors: dict[int, set[str]] = {}


def warn(message: str) -> None:
    """Say what may be amiss, and what to do."""
    collectors = list(_collectors.values())
    for messages in collectors:
        messages.add(message)
    if not collectors:
        show(message)


@contextlib.contextmanager
def collected() -> Iterator[set[str]]:
    """Collect the messages in place of giving them. So a sweep can give each one once, however many
    cases, batches and workers meet its cause."""
    messages = set[str]()
    _collectors[id(messages)] = messages
    try:
        yield messages
    finally:
        del _collectors[id(messages)]


def show(message: str) -> None:
    """Give a warning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
