"""One batch of a sweep's own bits and noise, sent through ``TwoWayRelayLink``."""

import threading

import numpy as np

from ...blocks import ops
from ...blocks.link import Setup
from ...common.arrays import Array
from ...model.csi import Channels
from ...model.hops import Hops
from ...model.routing import is_sent, routing_of
from ...precoders.design import Design
from ...precoders.table import Checked
from ...results.tally import Tally
from ...schemes.base import Outcome, Scheme
from ...schemes.decode_forward import MOST_JOINT_BITS
from ..config.plan import Plan
from .computed_ber import computed_ber
from .counting import Measures, Truth, design_tally, error_tally, measures_of, per_draw
from .draws import Draws
from .fed_link import drawn_anew, drawn_for, inputs_of, links_of, sender_for, tensors
from .true_channel import Equalised, on_true_channel

_NUMBERS_AT_ONCE = 2**22


def link_tallies(
    plan: Plan, precoders: list[Checked], draws: Draws, channels: Channels, no: float
) -> list[Tally]:
    """Send the same bits and noise with each precoder's designs, and count. The channels within a
    draw lie side by side, each with random numbers of its own."""
    link, sender = links_of(plan)
    drawn = drawn_for(plan.scaled_from or plan, draws.each_of(plan.channels_per_draw), link)
    inputs = inputs_of(link, channels, no, drawn)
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
    link, wrong = sender_for(thread, hops, case.system, scheme=scheme.name, **case.link_options), []
    numbers = 2 ** min(routing_of(plan.system).size * plan.modulation.bits, MOST_JOINT_BITS)
    size = max(1, _NUMBERS_AT_ONCE // numbers // plan.link_options["num_symbols"])
    for rows in (slice(first, first + size) for first in range(0, len(each.numbers), size)):
        drawn = drawn_anew(plan, each._replace(numbers=each.numbers[rows]), link)
        settings = tensors(link, [part[rows] for part in outcome.settings])
        wrong.append(link.wrong_bits(settings, *inputs_of(link, channels.take(rows), no, drawn)))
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
    link, sender = links_of(plan)
    errors, seen, size = [], [], plan.batch_size()
    for rows in (slice(first, first + size) for first in range(0, len(draws.numbers), size)):
        drawn = drawn_anew(plan, draws._replace(numbers=draws.numbers[rows]), link)
        drawn = drawn._replace(pilot_noise=[tensors(link, [noise[rows]]) for noise in pilot_noise])
        some = channels.take(rows)
        inputs = inputs_of(link, some, no, drawn)
        setup = link.set_up(plan, precoder, *inputs)
        errors.append(sender.wrong_bits(setup, *inputs)[:, is_sent(plan.system)].sum((1, 2)))
        seen.append(_on_true_channel(plan, some, no, setup)[0])
        link.take_design()
    return np.concatenate(errors), Equalised(*map(np.concatenate, zip(*seen, strict=True)))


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
