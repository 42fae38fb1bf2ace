"""A ``TwoWayRelayLink`` that is fed a sweep's own bits and noise."""

import functools
import threading
import weakref
from typing import Any, NamedTuple

import numpy as np

from ...blocks import ops
from ...blocks.link import TwoWayRelayLink
from ...blocks.ops import Tensor
from ...blocks.support.noise import Noise
from ...common.arrays import Array
from ...model.csi import Channels
from ...model.distortion import downlink_evm, uplink_evm
from ...model.disturbances import impairments_of
from ...model.routing import routing_of
from ...options import LINK_OPTIONS
from ...solvers.kernels.threads import spread
from ...system import System
from ..config.plan import Plan
from .draws import Draws


class Drawn(NamedTuple):
    """The random numbers of a batch, but for its channels."""

    partner_bits: Array
    bits: Tensor
    noise: Noise


class FedLink(TwoWayRelayLink):
    """The sending half of the link, with the design and the random numbers as inputs."""

    def __init__(self, system: System, scheme: str | None = None, **options: Any) -> None:
        # The precoder is never called, since a run brings the design or the scheme's settings.
        super().__init__(system, scheme or "mmse", precision="double", **options)
        self._decide = ops.traced_once(lambda *inputs: self._send(*inputs) > 0)

    def wrong_bits(self, setup: Any, hops: list[Tensor], no: Tensor, drawn: Drawn) -> Array:
        decided = self._decide(drawn.bits, hops, no, setup, drawn.noise)
        return ops.to_numpy(decided) != drawn.partner_bits


def sender_of(plan: Plan, scheme: str | None = None) -> FedLink:
    """Return the link that sends. It takes its powers from the design, so all powers of a case
    share one graph."""
    ops.enter_process()
    case = plan.scaled_from or plan
    options = {name: v for name, v in case.link_options.items() if LINK_OPTIONS[name].needs_bits}
    inputs = plan.correlations.downlink < 1, plan.is_estimated
    return _sender(threading.get_ident(), inputs, case.system, scheme, **options)


@functools.lru_cache(maxsize=16)
def _sender(
    thread: int, inputs: tuple[bool, bool], system: System, scheme: str | None, **options: Any
) -> FedLink:
    """Return a link, cached as tracing is slow. Each thread and each kind of inputs has its own."""
    _keep_freed_memory()
    return FedLink(system, scheme, **options)


def _keep_freed_memory() -> None:
    """Free an untouched block, at no cost, so that the GNU allocator keeps a batch's pages (up to
    twice the largest freed block below 32 MB). Getting them anew takes a sixth of a sweep."""
    np.empty(30 * 2**20, np.uint8)


#: The points of a case take turns on the same numbers, so the latest are kept while its plan lives.
_latest: weakref.WeakKeyDictionary[Plan, tuple[Draws, Drawn]] = weakref.WeakKeyDictionary()


def drawn_for(plan: Plan, draws: Draws, link: FedLink) -> Drawn:
    kept = _latest.get(plan)
    if kept is None or kept[0] != draws:
        del kept
        _latest.clear()
        kept = _latest[plan] = draws, drawn_anew(draws, link)
    return kept[1]


def drawn_anew(draws: Draws, link: FedLink) -> Drawn:
    system, symbols = link.system, link.num_bits // link.num_bits_per_symbol
    (m, users, n), routing = system.channel_shape, routing_of(system)
    shapes = {  # in the order of ``Noise``, with None for what this system lacks
        "relay noise": (m,),
        "user noise": (users, n),
        "uplink distortion": (users * n + m,) if any(uplink_evm(system)) else None,
        "downlink distortion": (m + users * n,) if any(downlink_evm(system)) else None,
        "noise in the receivers": (routing.size,) if impairments_of(system) else None,
    }

    def noise(stream: str) -> Tensor:
        if (shape := shapes[stream]) is None:
            return None
        return ops.convert(link, draws.gaussian(stream, *shape, symbols), complex_valued=True)

    bits = draws.bits(routing.size, link.num_bits)
    return Drawn(
        partner_bits=bits[:, routing.sources],
        bits=ops.convert(link, bits, complex_valued=False),
        noise=Noise(*spread(noise, [*shapes])),
    )


def tensors(link: FedLink, arrays: list[Array]) -> list[Tensor]:
    return [ops.convert(link, array, complex_valued=True) for array in arrays]


def inputs_of(
    link: FedLink, channels: Channels, no: float, drawn: Drawn
) -> tuple[list[Tensor], Tensor, Drawn]:
    return tensors(link, channels.now), ops.convert(link, no, complex_valued=False), drawn
