"""Warnings about a figure that is right, but may not be what was meant."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator

#: A sweep may know better than the precoder that gives this one.
NOTHING_TO_BE_ROBUST_TO = (
    "robust=True has no effect here, since the channels are known perfectly; give the link a "
    "pilot_power or a csi_correlation below 1, or give the precoder's call an err_var"
)
_LIBRARIES = ("twr_blocks", "sionna", "torch", "tensorflow", "contextlib")
#: The sets of :func:`collected`, of which the latest serves every thread: graphs have their own.
_collectors: dict[int, set[str]] = {}


def warn(message: str) -> None:
    """Say what may be amiss, and what to do."""
    if collectors := list(_collectors.values()):
        collectors[-1].add(message)
    else:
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
