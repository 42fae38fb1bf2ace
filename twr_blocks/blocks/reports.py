"""Reports that tell a sweep what the blocks inside a user's model have done.

A compiled graph calls NumPy from threads of its own, so there is one listener for the whole
process, and whoever listens must see to it that only one model runs at a time.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

from ..common import Array
from ..model import CSI, ChannelState
from ..precoders.base import Method
from ..precoders.design import Design
from ..system import System


class DesignReport(NamedTuple):
    """One call of a ``PrecoderOptimizer``."""

    system: System
    channels: ChannelState
    no: Array
    a: Array
    u: Array
    design: Design  #: with a ``group_size``, it covers fewer channels than ``a`` and ``u`` do
    seconds: float
    precoder: Method
    group_size: int

    @property
    def csi(self) -> CSI:
        return CSI.perfect(self.channels)


class CSIReport(NamedTuple):
    """One call of a ``TwoWayRelayLink`` whose optimizer had only estimated or outdated CSI."""

    system: System
    csi: CSI
    no: Array
    a: Array
    u: Array


class Listener(NamedTuple):
    """What one call of a model fills in, and the context in which its precoders are to run."""

    reports: list[DesignReport | CSIReport]
    blocks: list[object]  #: the blocks that were called outside a graph
    around_precoder: Callable[[Method, bool], AbstractContextManager[object]]


_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


def send(report: DesignReport | CSIReport) -> None:
    if _listeners:
        _listeners[-1].reports.append(report)


def note_call(block: object, *_: object) -> None:
    if _listeners:
        _listeners[-1].blocks.append(block)


def designing(precoder: Method, *, in_graph: bool) -> AbstractContextManager[object]:
    """Return the context that the listener wants around a precoder's call."""
    return _listeners[-1].around_precoder(precoder, in_graph) if _listeners else nullcontext()
