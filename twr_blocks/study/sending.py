"""A sweep's own bits and noise, sent through the blocks."""

import functools
import threading
import weakref
from operator import itemgetter

import numpy as np

from ..blocks.ops import Tensor
from ..blocks.senders import Noise, SweepSender
from ..common import Array
from ..model import CSI, Modulation, routing_of
from ..precoders.schemes.base import SchemeWithLink
from ..precoders.schemes.decode_forward import MOST_JOINT_BITS
from ..solvers.kernels.threads import spread
from ..system import System
from .draws import Draws
from .experiment import Experiment, OperatingPoint

_NUMBERS_AT_ONCE = 2**22
#: The bits as they should arrive; and as tensors, the bits that are sent, and the noise.
_Drawn = tuple[Array, Tensor, Noise]
#: The points of a case take turns on the same numbers, so the latest are kept while it lives.
_latest: weakref.WeakKeyDictionary[Experiment, tuple[Draws, _Drawn]] = weakref.WeakKeyDictionary()


def wrong_bits(point: OperatingPoint, csi: CSI, settings: tuple[Array, ...], draws: Draws) -> Array:
    """Return [B, S, bits] which of the decided bits are wrong."""
    experiment, scheme = point.experiment, point.precoder
    name, options = None, {}
    if isinstance(scheme, SchemeWithLink):
        name, options = scheme.name, scheme.sender_options(point.system)
    # The powers come with the settings, so all levels of a case share one graph.
    sender = _sender(threading.get_ident(), experiment.system, point.modulation, name, **options)
    if name is None:
        if (kept := _latest.get(experiment)) is None or kept[0] != draws:
            del kept
            _latest.clear()
            kept = _latest[experiment] = draws, _drawn(point, sender, draws)
        right, bits, noise = kept[1]
        return sender(bits, csi, point.no, settings, noise) != right

    # A few draws go at a time, since the relay of df has a number for each joint symbol.
    numbers = 2 ** min(routing_of(point.system).size * point.modulation.bits, MOST_JOINT_BITS)
    size, wrong = max(1, _NUMBERS_AT_ONCE // numbers // experiment.link_options["num_symbols"]), []
    for rows in (slice(first, first + size) for first in range(0, len(csi.true), size)):
        right, bits, noise = _drawn(point, sender, draws.part(rows))
        known, some = csi.mapped(itemgetter(rows)), [setting[rows] for setting in settings]
        wrong.append(sender(bits, known, point.no, some, noise) != right)
    return np.concatenate(wrong)


@functools.lru_cache(maxsize=16)
def _sender(
    thread: int, system: System, modulation: Modulation, scheme: str | None, **options: bool
) -> SweepSender:
    """Return a sender, which is cached as tracing is slow. Each thread has its own."""
    # Freeing an untouched block costs nothing, and makes the GNU allocator keep a batch's pages (up
    # to twice the largest freed block below 32 MB). Getting them anew takes a sixth of a sweep.
    np.empty(30 * 2**20, np.uint8)
    return SweepSender(system, modulation, scheme, **options)


def _drawn(point: OperatingPoint, sender: SweepSender, draws: Draws) -> _Drawn:
    routing, shapes = routing_of(point.system), Noise.shapes(point.system)
    symbols = point.experiment.link_options["num_symbols"]

    def noise(stream: str) -> Tensor:
        shape = shapes[stream]
        return shape and sender.tensor(draws.gaussian(stream, *shape, symbols))

    bits = draws.bits(routing.size, symbols * point.modulation.bits)
    return bits[:, routing.sources], sender.tensor(bits), Noise(*spread(noise, [*shapes]))
