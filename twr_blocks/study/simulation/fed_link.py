"""A ``TwoWayRelayLink`` that is fed a sweep's own bits and noise."""

import functools
import threading
import weakref
from typing import Any, NamedTuple

import numpy as np

from ...blocks import ops
from ...blocks.link import Setup, TwoWayRelayLink
from ...blocks.ops import Tensor
from ...blocks.support.noise import Noise
from ...common.arrays import Array
from ...model.csi import FURTHER_DRAWS, Channels
from ...model.distortion import downlink_evm, uplink_evm
from ...model.disturbances import impairments_of
from ...model.routing import routing_of
from ...precoders.design import Design
from ...precoders.table import Checked
from ...solvers.kernels.threads import spread
from ...system import System
from ..config.plan import Plan
from .draws import Draws


class Drawn(NamedTuple):
    """The random numbers of a batch, but for its channels."""

    partner_bits: Array
    bits: Tensor
    noise: Noise
    #: For each channel that is estimated: the pilots' noise, and that of any distortion.
    pilot_noise: list[list[Tensor]]


class FedLink(TwoWayRelayLink):
    """The link in two steps, with its random numbers and the noise variance as inputs."""

    def __init__(self, system: System, scheme: str | None = None, **options: Any) -> None:
        # A run changes the precoder, or brings the scheme's settings.
        super().__init__(system, scheme or "mmse", precision="double", **options)
        self._decide = ops.traced_once(lambda *inputs: self._send(*inputs) > 0)

    def set_up(
        self, plan: Plan, precoder: Checked, channels: Channels, no: Tensor, drawn: Drawn
    ) -> Setup:
        self.optimizer.precoder, self._correlations = precoder, plan.correlations
        return self._set_up(channels, no, drawn.pilot_noise)

    def take_design(self) -> Design:
        """Return the latest design, and drop it from the link since it may be large."""
        design, self.optimizer.design = self.optimizer.design, None
        return design

    def wrong_bits(self, setup: Any, channels: Channels, no: Tensor, drawn: Drawn) -> Array:
        decided = self._decide(drawn.bits, channels.now, no, setup, drawn.noise)
        return ops.to_numpy(decided) != drawn.partner_bits


def links_of(plan: Plan) -> tuple[FedLink, FedLink]:
    """Return the links that set up and that send. Sending takes its powers from the design, so all
    powers of a case share one graph."""
    thread, case = threading.get_ident(), plan.scaled_from or plan
    hops = 1 + (plan.correlations.downlink < 1)
    sender = sender_for(thread, hops, case.system, **case.link_options)
    return sender if plan is case else _scaled(thread, plan.system, **plan.link_options), sender


@functools.lru_cache(maxsize=16)
def sender_for(thread: int, hops: int, system: System, **options: Any) -> FedLink:
    """Return a link, cached as tracing is slow, and per thread as its optimizer has a state."""
    _keep_freed_memory()
    return FedLink(system, **options)


@functools.lru_cache(maxsize=64)
def _scaled(thread: int, system: System, **options: Any) -> FedLink:
    return FedLink(system, **options)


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
        kept = _latest[plan] = draws, drawn_anew(plan, draws, link)
    return kept[1]


def drawn_anew(plan: Plan, draws: Draws, link: FedLink) -> Drawn:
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
    pilot_noise = [] if link.estimator is None else _pilot_noise(plan, draws)
    return Drawn(
        partner_bits=bits[:, routing.sources],
        bits=ops.convert(link, bits, complex_valued=False),
        noise=Noise(*spread(noise, [*shapes])),
        pilot_noise=[tensors(link, of_channel) for of_channel in pilot_noise],
    )


def _pilot_noise(plan: Plan, draws: Draws) -> list[list[Array]]:
    (m, users, n), roles = plan.system.channel_shape, plan.correlations.further_draws()
    thermal = [draws.gaussian("pilot noise", m, users * n)]
    if roles:
        further = draws.gaussian("further pilot noise", len(FURTHER_DRAWS), m, users * n)
        thermal += [further[:, role] for role in roles]
    if not any(uplink_evm(plan.system)):
        return [[noise] for noise in thermal]
    white = draws.gaussian("pilot distortion", 1 + len(FURTHER_DRAWS), users * n + m, users * n)
    places = [0, *(1 + role for role in roles)]
    return [[noise, white[:, place]] for noise, place in zip(thermal, places, strict=True)]


def tensors(link: FedLink, arrays: list[Array]) -> list[Tensor]:
    return [ops.convert(link, array, complex_valued=True) for array in arrays]


def inputs_of(
    link: FedLink, channels: Channels, no: float, drawn: Drawn
) -> tuple[Channels, Tensor, Drawn]:
    as_tensors = channels.replaced_by(tensors(link, channels.in_order()))
    return as_tensors, ops.convert(link, no, complex_valued=False), drawn
