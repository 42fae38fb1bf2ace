"""One batch of a sweep's own bits and noise, sent through ``TwoWayRelayLink``."""

import numpy as np

from ...blocks import ops
from ...blocks.link import Setup
from ...common.arrays import Array
from ...model.csi import Channels
from ...model.reception import Equalised
from ...model.routing import is_sent, routing_of
from ...precoders.table import Checked
from ...results.tally import Tally
from ...schemes.base import Outcome, Scheme
from ...schemes.decode_forward import MOST_JOINT_BITS
from ..config.plan import Plan
from .counting import error_tally
from .draws import Draws
from .fed_link import Drawn, FedLink, drawn_anew, drawn_for, inputs_of, sender_of, tensors
from .true_channel import Served, estimated, served

_NUMBERS_AT_ONCE = 2**22


def link_errors(plan: Plan, found: Served, draws: Draws, no: float) -> Tally:
    """Send the sweep's bits and noise with these designs, and count. The channels within a draw lie
    side by side, each with random numbers of its own."""
    link = sender_of(plan)
    drawn = drawn_for(plan.scaled_from or plan, draws.each_of(plan.channels_per_draw), link)
    return _tally(plan, _wrong_bits(link, found, no, drawn), draws)


def scheme_errors(
    plan: Plan, scheme: Scheme, draws: Draws, channels: Channels, no: float, outcome: Outcome
) -> Tally:
    """Send the sweep's bits and noise by a scheme, and count. A few draws go at a time, since the
    relay of ``df`` has a number for each joint symbol."""
    link, each, wrong = sender_of(plan, scheme.name), draws.each_of(plan.channels_per_draw), []
    numbers = 2 ** min(routing_of(plan.system).size * plan.modulation.bits, MOST_JOINT_BITS)
    size = max(1, _NUMBERS_AT_ONCE // numbers // plan.link_options["num_symbols"])
    for rows in (slice(first, first + size) for first in range(0, len(each.numbers), size)):
        drawn = drawn_anew(each._replace(numbers=each.numbers[rows]), link)
        settings = tensors(link, [part[rows] for part in outcome.settings])
        wrong.append(link.wrong_bits(settings, *inputs_of(link, channels.take(rows), no, drawn)))
    return _tally(plan, np.concatenate(wrong), draws)


def errors_on(
    plan: Plan,
    precoder: Checked,
    draws: Draws,
    channels: Channels,
    no: float,
    pilot_noise: list[Array],
) -> tuple[Array, Equalised]:
    """Return each draw's bit errors and demapper inputs, on given channels and pilot noise."""
    link, errors, seen, size = sender_of(plan), [], [], plan.batch_size()
    for rows in (slice(first, first + size) for first in range(0, len(draws.numbers), size)):
        some = channels.take(rows)
        estimates = estimated(plan, some, no, [[noise[rows]] for noise in pilot_noise])
        found = served(plan, precoder, no, some, estimates)
        drawn = drawn_anew(draws._replace(numbers=draws.numbers[rows]), link)
        errors.append(_wrong_bits(link, found, no, drawn)[:, is_sent(plan.system)].sum((1, 2)))
        seen.append(found.on_true_channel(no)[0])
    return np.concatenate(errors), Equalised(*map(np.concatenate, zip(*seen, strict=True)))


def _wrong_bits(link: FedLink, found: Served, no: float, drawn: Drawn) -> Array:
    known, err_var, _ = found.estimates
    if err_var is not None:
        err_var = ops.convert(link, err_var, complex_valued=False)
    setup = Setup(tensors(link, known.now), err_var, *tensors(link, [found.a, found.design.u]))
    return link.wrong_bits(setup, *inputs_of(link, found.channels, no, drawn))


def _tally(plan: Plan, wrong: Array, draws: Draws) -> Tally:
    by_draw = wrong.reshape(len(draws.numbers), -1, *wrong.shape[1:])
    counted = is_sent(plan.system)
    return error_tally(plan.system, by_draw, draws.numbers, counted, plan.modulation.bits)
