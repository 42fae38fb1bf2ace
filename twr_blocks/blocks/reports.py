"""Reports that tell a sweep what the blocks inside a user's model have done.

A compiled graph calls NumPy from threads of its own, so there is one listener for the whole
process, and whoever listens must see to it that only one model runs at a time.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

from ..common import Array
from ..precoders.base import Method
from ..precoders.design import Design
from ..system import System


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
    precoder: Method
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


class Listener(NamedTuple):
    """What one call of a model fills in, and the context in which its precoders are to run."""

    reports: list[Designed | Estimated]
    blocks: list[object]  #: the blocks that were called outside a graph
    around_precoder: Callable[[Method, bool], AbstractContextManager[None]]


_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


def send(report: Designed | Estimated) -> None:
    if _listeners:
        _listeners[-1].reports.append(report)


def note_call(block: object, *_: object) -> None:
    if _listeners:
        _listeners[-1].blocks.append(block)


def designing(precoder: Method, *, in_graph: bool) -> AbstractContextManager[None]:
    """Return the context that the listener wants around a precoder's call."""
    return _listeners[-1].around_precoder(precoder, in_graph) if _listeners else nullcontext()
