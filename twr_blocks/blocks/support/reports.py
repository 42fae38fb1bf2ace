"""Reports that tell a sweep of the designs made somewhere inside a user's model. A compiled graph
calls NumPy from threads of its own, so there is one listener for the whole process, and whoever
listens must see to it that only one model runs at a time."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from ...common.arrays import Array
from ...precoders.design import Design
from ...system import System


class Designed(NamedTuple):
    """One call of a ``PrecoderOptimizer``."""

    system: System
    h: Array
    h_down: Array
    no: Array
    a: Array
    u: Array
    design: Design  #: the design; with a ``group_size``, it covers fewer channels than ``h``
    seconds: float
    precoder: Any
    group_size: int


class Estimated(NamedTuple):
    """One call of a ``TwoWayRelayLink`` whose optimizer had only estimated or outdated CSI."""

    system: System
    h: Array
    h_down: Array
    known: Array  #: the uplink as the receivers know it
    known_down: Array
    a: Array
    u: Array
    no: Array
    err_var: Array


class Called(NamedTuple):
    """One call of any block."""

    block: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    output: Any


Report = Designed | Estimated
#: A function from a precoder, and whether a graph is calling, to the context in which it runs.
Surrounding = Callable[[Any, bool], AbstractContextManager[Any]]

_listeners: list[tuple[list[Report], Surrounding]] = []
_calls: list[list[Called]] = []


@contextlib.contextmanager
def noting_calls() -> Iterator[list[Called]]:
    """Yield a list, to which every block adds its eager calls meanwhile."""
    _calls.append([])
    try:
        yield _calls[-1]
    finally:
        _calls.pop()


def note_call(block: Any, args: tuple[Any, ...], kwargs: dict[str, Any], output: Any) -> None:
    if _calls:
        _calls[-1].append(Called(block, args, kwargs, output))


@contextlib.contextmanager
def listening(surrounding: Surrounding) -> Iterator[list[Report]]:
    """Yield a list, which the blocks fill with their reports meanwhile."""
    received: list[Report] = []
    _listeners.append((received, surrounding))
    try:
        yield received
    finally:
        _listeners.pop()


def send(report: Report) -> None:
    """Pass a report to the listener, if there is one."""
    if _listeners:
        received, _ = _listeners[-1]
        received.append(report)


def designing(precoder: Any, *, in_graph: bool) -> AbstractContextManager[Any]:
    """Return the context that the listener wants around a precoder's call."""
    if not _listeners:
        return contextlib.nullcontext()
    _, surrounding = _listeners[-1]
    return surrounding(precoder, in_graph)
