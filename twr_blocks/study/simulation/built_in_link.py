"""One batch of a sweep's own bits and noise, sent through ``TwoWayRelayLink``."""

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
from ...model.hops import Hops
from ...model.routing import is_sent, routing_of
from ...precoders.design import Design
from ...precoders.table import Checked
from ...results.tally import Tally
from ...schemes.base import Outcome, Scheme
from ...schemes.decode_forward import MOST_JOINT_BITS
from ...solvers.kernels.threads import spread
from ...system import System
from ..config.plan import Plan
from .computed_ber import computed_ber
from .counting import Measures, Truth, design_tally, error_tally, measures_of, per_draw
from .draws import Draws
from .true_channel import Equalised, on_true_channel

_NUMBERS_AT_ONCE = 2**22


class _Drawn(NamedTuple):
    """The random numbers of a batch, but for its channels."""

    partner_bits: Array
    bits: Tensor
    noise: Noise
    #: For each channel that is estimated: the pilots' noise, and that of any distortion.
    pilot_noise: list[list[Tensor]]


class _FedLink(TwoWayRelayLink):
    """The link in two steps, with its random numbers and the noise variance as inputs."""

    def __init__(self, system: System, scheme: str | None = None, **options: Any) -> None:
        # A run changes the precoder, or brings the scheme's settings.
        super().__init__(system, scheme or "mmse", precision="double", **options)
        self._decide = ops.traced_once(lambda *inputs: self._send(*inputs) > 0)

    def set_up(
        self, plan: Plan, precoder: Checked, channels: Channels, no: Tensor, drawn: _Drawn
    ) -> Setup:
        self.optimizer.precoder, self._correlations = precoder, plan.correlations
        return self._set_up(channels, no, drawn.pilot_noise)

    def take_design(self) -> Design:
        """Return the latest design, and drop it from the link since it may be large."""
        design, self.optimizer.design = self.optimizer.design, None
        return design

    def wrong_bits(self, setup: Any, channels: Channels, no: Tensor, drawn: _Drawn) -> Array:
        decided = self._decide(drawn.bits, channels.now, no, setup, drawn.noise)
        return ops.to_numpy(decided) != drawn.partner_bits


def _links_of(plan: Plan) -> tuple[_FedLink, _FedLink]:
    """Return the links that set up and that send. Sending takes its powers from the design, so all
    powers of a case share one graph."""
    thread, case = threading.get_ident(), plan.scaled_from or plan
    hops = 1 + (plan.correlations.downlink < 1)
    sender = _sender(thread, hops, case.system, **case.link_options)
    return sender if plan is case else _scaled(thread, plan.system, **plan.link_options), sender


@functools.lru_cache(maxsize=16)
def _sender(thread: int, hops: int, system: System, **options: Any) -> _FedLink:
    """Return a link, cached as tracing is slow, and per thread as its optimizer has a state."""
    _keep_freed_memory()
    return _FedLink(system, **options)


@functools.lru_cache(maxsize=64)
def _scaled(thread: int, system: System, **options: Any) -> _FedLink:
    return _FedLink(system, **options)


def _keep_freed_memory() -> None:
    """Free an untouched block, at no cost, so that the GNU allocator keeps a batch's pages (up to
    twice the largest freed block below 32 MB). Getting them anew takes a sixth of a sweep."""
    np.empty(30 * 2**20, np.uint8)


#: The points of a case take turns on the same numbers, so the latest are kept while its plan lives.
_latest: weakref.WeakKeyDictionary[Plan, tuple[Draws, _Drawn]] = weakref.WeakKeyDictionary()


def _drawn_for(plan: Plan, draws: Draws, link: _FedLink) -> _Drawn:
    kept = _latest.get(plan)
    if kept is None or kept[0] != draws:
        del kept
        _latest.clear()
        kept = _latest[plan] = draws, _draw(plan, draws, link)
    return kept[1]


def _draw(plan: Plan, draws: Draws, link: _FedLink) -> _Drawn:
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
    return _Drawn(
        partner_bits=bits[:, routing.sources],
        bits=ops.convert(link, bits, complex_valued=False),
        noise=Noise(*spread(noise, [*shapes])),
        pilot_noise=[_tensors(link, of_channel) for of_channel in pilot_noise],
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


def link_tallies(
    plan: Plan, precoders: list[Checked], draws: Draws, channels: Channels, no: float
) -> list[Tally]:
    """Send the same bits and noise with each precoder's designs, and count. The channels within a
    draw lie side by side, each with random numbers of its own."""
    link, sender = _links_of(plan)
    drawn = _drawn_for(plan.scaled_from or plan, draws.each_of(plan.channels_per_draw), link)
    inputs = _inputs(link, channels, no, drawn)
    counted = is_sent(plan.system)

    def tally(precoder: Checked) -> Tally:
        setup = link.set_up(plan, precoder, *inputs)
        design = link.take_design()
        wrong = sender.wrong_bits(setup, *inputs)
        wrong = wrong.reshape(len(draws.numbers), -1, *wrong.shape[1:])
        measures = per_draw(_computed_measures(plan, channels, no, setup, design), len(wrong))
        return {
            **design_tally(plan, measures, draws.numbers, link.optimizer.design_seconds),
            **error_tally(plan.system, wrong, draws.numbers, counted, link.num_bits_per_symbol),
        }

    return list(map(tally, precoders))


def scheme_errors(
    plan: Plan, scheme: Scheme, draws: Draws, channels: Channels, no: float, outcome: Outcome
) -> Tally:
    """Send the sweep's bits and noise by a scheme, and count. A few draws go at a time, since the
    relay of ``df`` has a number for each joint symbol."""
    case, each = plan.scaled_from or plan, draws.each_of(plan.channels_per_draw)
    thread, hops = threading.get_ident(), len(channels.now)
    link, wrong = _sender(thread, hops, case.system, scheme=scheme.name, **case.link_options), []
    numbers = 2 ** min(routing_of(plan.system).size * plan.modulation.bits, MOST_JOINT_BITS)
    size = max(1, _NUMBERS_AT_ONCE // numbers // plan.link_options["num_symbols"])
    for rows in (slice(first, first + size) for first in range(0, len(each.numbers), size)):
        drawn = _draw(plan, each._replace(numbers=each.numbers[rows]), link)
        settings = _tensors(link, [part[rows] for part in outcome.settings])
        wrong.append(link.wrong_bits(settings, *_inputs(link, channels.take(rows), no, drawn)))
    by_draw = np.concatenate(wrong).reshape(len(draws.numbers), -1, *wrong[0].shape[1:])
    return error_tally(
        plan.system, by_draw, draws.numbers, is_sent(plan.system), plan.modulation.bits
    )


def errors_on(
    plan: Plan,
    precoder: Checked,
    draws: Draws,
    channels: Channels,
    no: float,
    pilot_noise: list[Array],
) -> tuple[Array, Equalised]:
    """Return each draw's bit errors and demapper inputs, on given channels and pilot noise."""
    link, sender = _links_of(plan)
    errors, seen, size = [], [], plan.batch_size()
    for rows in (slice(first, first + size) for first in range(0, len(draws.numbers), size)):
        drawn = _draw(plan, draws._replace(numbers=draws.numbers[rows]), link)
        drawn = drawn._replace(pilot_noise=[_tensors(link, [noise[rows]]) for noise in pilot_noise])
        some = channels.take(rows)
        inputs = _inputs(link, some, no, drawn)
        setup = link.set_up(plan, precoder, *inputs)
        errors.append(sender.wrong_bits(setup, *inputs)[:, is_sent(plan.system)].sum((1, 2)))
        seen.append(_on_true_channel(plan, some, no, setup)[0])
        link.take_design()
    return np.concatenate(errors), Equalised(*map(np.concatenate, zip(*seen, strict=True)))


def _tensors(link: _FedLink, arrays: list[Array]) -> list[Tensor]:
    return [ops.convert(link, array, complex_valued=True) for array in arrays]


def _inputs(
    link: _FedLink, channels: Channels, no: float, drawn: _Drawn
) -> tuple[Channels, Tensor, _Drawn]:
    as_tensors = channels.replaced_by(_tensors(link, channels.in_order()))
    return as_tensors, ops.convert(link, no, complex_valued=False), drawn


def _on_true_channel(
    plan: Plan, channels: Channels, no: float, setup: Setup
) -> tuple[Equalised, Array]:
    a, u, estimate = ops.to_numpy(setup.a), ops.to_numpy(setup.u), None
    if setup.err_var is not None:
        err_var = np.full(len(a), ops.to_numpy(setup.err_var))
        estimate = Hops.of(*map(ops.to_numpy, setup.known)).with_errors(err_var)
    return on_true_channel(plan.system, Hops.of(*channels.now), a, u, no, estimate)


def _computed_measures(
    plan: Plan, channels: Channels, no: float, setup: Setup, design: Design
) -> Measures:
    """Return all that follows from the channels and designs, without the bits."""
    (seen, relay_power), truth = _on_true_channel(plan, channels, no, setup), None
    if plan.is_estimated or channels.earlier:
        truth = Truth(ops.to_numpy(setup.a), seen.sinr(plan.system), relay_power)
    measures = measures_of(plan.system, plan.wanted, design, Hops.of(*channels.now), no, truth)
    return measures | {"ber_computed": computed_ber(plan, seen).mean(-1)}
