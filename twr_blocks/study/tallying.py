"""The tally of a batch, made from its designs and its wrong bits."""

import copy
import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, checks
from ..model import CSI, ChannelState, Slots, is_sent, model_of, routing_of
from ..model.reception import on_true_channel
from ..precoders.design import Design, changed
from ..precoders.schemes.base import SchemeDesign
from ..results.metric import BER, BLER, METRICS, Metric, all_metrics, sinr_metrics, user_ber
from ..results.tally import BATCH_TIMES, BOOLEAN, FIRST, FIRST_DRAWS, LOAD, MEASURE, Tally, moments
from ..system import IN_THE_MEAN, System
from .computed_ber import ber_of_draws
from .draws import Draws
from .experiment import OperatingPoint

#: For each quantity of a tally, its value on every design.
Measures = dict[str, Array]
#: The metrics of the weakest stream.
_BY_WEAKEST = [METRICS[column].entry for column in ("min_rate", "min_sinr_db", "outage_any")]
_LARGEST_MEASURE = 1e100  # so that sums of squares stay finite


def measures_of(
    point: OperatingPoint, made: Design | SchemeDesign, csi: CSI, draws: Draws
) -> Measures:
    """Return all that follows from a design on the true channel, without sending a bit."""
    measures, system = solver_measures(made, is_proven=csi.is_perfect), point.system
    if isinstance(made, SchemeDesign):
        measures |= signal_measures(point, made, csi.true, point.no)
        if made.common_sinr is not None:
            common = np.broadcast_to(made.common_sinr[:, None], made.sinr.shape)
            at_once = sinr_metrics(system, common, point.measuring)
            measures |= {entry: at_once[entry] for entry in _BY_WEAKEST if entry in at_once}
            measures["sum_rate"] = made.objective
        return measures
    sends_bits = point.experiment.metric.sends_bits
    if sends_bits or not csi.is_perfect:
        seen, relay_power = on_true_channel(system, csi, made.compact, made.u, point.no)
    if not csi.is_perfect:
        made = changed(made, sinr=seen.sinr(system), relay_power=relay_power)
    measures |= signal_measures(point, made, csi.true, point.no)
    if sends_bits:
        measures["ber_computed"] = ber_of_draws(point, seen, draws)
    return measures


def solver_measures(made: Design | SchemeDesign, *, is_proven: bool) -> Measures:
    """Return what designs say of themselves. One that was made for other channels than the true
    ones proves nothing."""
    return {
        "objective": made.objective,
        "bound": made.bound if is_proven else np.nan * made.bound,
        "optimal": (made.status == "optimal") & is_proven,
        "infeasible": made.status == "infeasible",
    }


def signal_measures(
    point: OperatingPoint, made: Design | SchemeDesign, true: ChannelState, no: float | Array
) -> Measures:
    """Return the measures of a design whose SINRs and power are those on the ``true`` channels. A
    user's measures get copies, so that they can change nothing that others read."""
    measures = sinr_metrics(point.system, made.sinr, point.measuring)
    measures["relay_power"] = made.relay_power
    if isinstance(made, SchemeDesign):  # a user's function takes a rate as log2(1 + SINR) / slots
        rates = Slots(point.measuring.slots).rates(made.sinr)
        made = dataclasses.replace(made, sinr=Slots(point.system.slots).sinr_for(rates))
    elif point.system.power_limit == IN_THE_MEAN or not point.precoder.holds_power(point.system):
        sigma = np.sqrt(np.reshape(no, (-1, 1, 1)))
        powers = model_of(point.system).antenna_powers(true.up, made.compact, made.u, sigma)
        limits = point.system.relay_power
        loads = powers / limits if np.ndim(limits) else powers.sum(1, keepdims=True) / limits
        measures |= {f"{LOAD}{k}": load for k, load in enumerate(loads.T)}
    optional = {"h_down": true.down, "h_direct": true.direct}
    for name, function in point.measuring.measures.items():
        named = checks.parameters_of(function, 4).keys() & optional.keys()
        keywords = {key: copy.copy(optional[key]) for key in named}
        inputs = copy.deepcopy(made), true.up.copy(), np.array(no)
        measures |= own_measure(name, function(point.system, *inputs, **keywords), len(true))
    return measures


def own_measure(name: str, returned: ArrayLike, draws: int) -> Measures:
    """Check the values of a user's measure, and return its entries."""
    argument, values = f"measures[{name}]", np.asarray(returned)
    if values.shape != (draws,):
        expected = f"one number per draw, shape [{draws}]"
        raise ArgumentError(argument, expected, checks.shape_of(values))
    if values.dtype == bool:
        return {BOOLEAN + MEASURE + name: values, MEASURE + name: values.astype(float)}
    if (largest := np.abs(checks.finite(argument, values)).max()) > _LARGEST_MEASURE:
        raise ArgumentError(argument, "magnitudes up to 1e100", largest)
    return {MEASURE + name: values.astype(float)}


def design_tally(
    point: OperatingPoint, measures: Measures, numbers: range, seconds: float
) -> Tally:
    """Return the tally of the draws with these numbers. Each counts with its mean over the channels
    that lie within it, such as its subcarriers."""
    tally = {"draws": np.array(len(numbers)), "seconds": np.array(seconds)}
    tally[BATCH_TIMES] = np.array([1, seconds**2 / len(numbers)])
    metrics = all_metrics(point.system.num_users, point.experiment.own_columns).values()
    by_entry = {metric.entry: metric for metric in metrics}
    for name, values in measures.items():
        if len(values) > len(numbers):
            values = values.reshape(len(numbers), -1).mean(1)
        metric = by_entry.get(name)
        tally |= metric.tallied(values, numbers) if metric else {name: moments(values)}
        if name == "sum_rate" or name.startswith(MEASURE):
            tally[FIRST + ("rates" if name == "sum_rate" else name)] = values[:FIRST_DRAWS]
    return tally


def error_tally(
    system: System, wrong: Array, numbers: range, width: int | None, *, by_stream: bool = True
) -> Tally:
    """Tally the errors ``wrong`` [draws, ..., bits of a block] of the draws with these numbers.

    ``width`` is the bits of a symbol, or None if the bits are not arranged so. With ``by_stream``,
    the last axis but one has the S streams, of which those count that are sent.
    """
    draws, counted = len(wrong), is_sent(system) if by_stream else None
    if counted is not None and not counted.all():
        wrong = wrong & counted[:, None]
    per_block = np.count_nonzero(wrong, axis=-1).reshape(draws, -1)
    errors: dict[Metric, Array] = {BER: per_block.sum(1), BLER: np.count_nonzero(per_block, axis=1)}
    tally = {"draws": np.array(draws), FIRST + "errors": errors[BER][:FIRST_DRAWS]}
    if counted is not None:
        per_stream = per_block.reshape(draws, -1, len(counted)).sum(1)
        tally["user_errors"], receivers = per_stream.sum(0), routing_of(system).receivers
        for user in np.unique(receivers[counted]).tolist():
            errors[user_ber(user)] = per_stream[:, receivers == user].sum(1)
    if width is not None:
        wrong_symbols = np.logical_or.reduce([wrong[..., bit::width] for bit in range(width)])
        errors[METRICS["ser"]] = np.count_nonzero(wrong_symbols.reshape(draws, -1), axis=1)
    for metric, per_draw in errors.items():
        tally |= metric.tallied(per_draw, numbers)
    return tally
