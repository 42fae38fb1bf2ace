"""The tally of a batch, made from its designs and its wrong bits."""

import copy
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...model.channel_state import ChannelState
from ...model.routing import routing_of
from ...precoders.design import Design
from ...results.metrics import BER, BLER, METRICS, all_metrics
from ...results.metrics.base import Metric, Wanted
from ...results.metrics.of_bits import UserBER
from ...results.metrics.of_designs import OfDesigns
from ...results.tally import (
    BATCH_TIMES,
    FIRST_DRAWS,
    OF_EVENTS,
    OF_FIRST_DRAWS,
    OF_MEASURE,
    Tally,
    moments,
)
from ...system import System
from ..config.plan import Plan

#: For each quantity of a tally, its value on every design.
Measures = dict[str, Array]
#: The measures that hold even if the signal takes another path than our blocks give it.
OF_THE_SOLVER = ("objective", "bound", "optimal", "infeasible")
_LARGEST_MEASURE = 1e100  # so that sums of squares stay finite


class Truth(NamedTuple):
    """What a design for other CSI really does. The fields are those of a ``Design``."""

    a: Array
    sinr: Array
    relay_power: Array


def of_solver(design: Design, *, is_for_other_csi: bool) -> Measures:
    """Return what designs say of themselves. Those for other CSI prove nothing."""
    return {
        "objective": design.objective,
        "bound": np.nan * design.bound if is_for_other_csi else design.bound,
        "optimal": (design.status == "optimal") & (not is_for_other_csi),
        "infeasible": design.status == "infeasible",
    }


def measures_of(
    system: System, wanted: Wanted, design: Any, hops: ChannelState, no: Any, truth: Truth | None
) -> Measures:
    """Return the measures of a ``Design`` or a scheme's ``Outcome`` on the true ``hops``. A
    ``truth`` says what designs really do there, if they were made for other CSI."""
    design = design if truth is None else dataclasses.replace(design, **truth._asdict())
    measures = of_solver(design, is_for_other_csi=truth is not None) | {
        "relay_power": design.relay_power
    }
    for metric in all_metrics(system.num_users).values():
        values = (
            metric.measure(system, design.sinr, wanted) if isinstance(metric, OfDesigns) else None
        )
        if values is not None:
            if (values < 0).any():
                raise ArgumentError(metric.entry, "a metric that is never negative", values.min())
            measures[metric.entry] = values
    return measures | of_users_functions(system, wanted, design, hops, no)


def of_users_functions(
    system: System, wanted: Wanted, design: Any, hops: ChannelState, no: Any
) -> Measures:
    measures = {}
    for name, function in wanted.measures.items():
        values = _of_users_function(name, function, system, design, hops, no)
        measures[OF_MEASURE + name] = values.astype(float)
        if values.dtype == bool:
            measures[OF_EVENTS + OF_MEASURE + name] = values
    return measures


def _of_users_function(
    name: str, function: Any, system: System, design: Design, hops: ChannelState, no: Any
) -> Array:
    """Call a user's measure on copies, so that it can change nothing that others read."""
    further = (
        {"h_down": hops.down.copy()} if "h_down" in checks.further_parameters(function, 4) else {}
    )
    values = np.asarray(
        function(system, copy.deepcopy(design), hops.up.copy(), np.array(no), **further)
    )
    if values.shape != (len(hops),):
        expected = f"one number per draw, shape [{len(hops)}]"
        raise ArgumentError(f"measures[{name}]", expected, checks.shape_of(values))
    if values.dtype == bool:
        return values
    values = checks.finite(f"measures[{name}]", values)
    if np.abs(values).max() > _LARGEST_MEASURE:
        raise ArgumentError(f"measures[{name}]", "magnitudes up to 1e100", np.abs(values).max())
    return values


def per_draw(measures: Measures, draws: int) -> Measures:
    """Return each draw's mean over the channels that lie within it, such as its subcarriers."""
    if len(measures["objective"]) == draws:  # the usual case
        return measures
    return {name: values.reshape(draws, -1).mean(1) for name, values in measures.items()}


def design_tally(plan: Plan, measures: Measures, numbers: range, seconds: float) -> Tally:
    """Return the tally of measures that have one value for each draw with these numbers."""
    tally = {"draws": np.array(len(numbers)), "seconds": np.array(seconds)}
    tally[BATCH_TIMES] = np.array([1, seconds**2 / len(numbers)])
    metrics = all_metrics(plan.system.num_users, tuple(plan.wanted.measures)).values()
    by_entry = {metric.entry: metric for metric in metrics}
    for name, values in measures.items():
        metric = by_entry.get(name)
        tally |= metric.tallied(values, numbers) if metric else {name: moments(values)}
        if name == "sum_rate" or name.startswith(OF_MEASURE):
            tally[OF_FIRST_DRAWS + ("rates" if name == "sum_rate" else name)] = values[:FIRST_DRAWS]
    return tally


def error_tally(
    system: System, wrong: Array, numbers: range, counted: Array | None, width: int | None
) -> Tally:
    """Tally the errors ``wrong`` [draws, ..., bits of a block] of the draws with these numbers.

    ``counted`` [S] says which streams on the last axis but one count, and ``width`` is the bits of
    a symbol. Each is None where the bits are not arranged so.
    """
    draws = len(wrong)
    if counted is not None and not counted.all():
        wrong = wrong & counted[:, None]
    per_block = np.count_nonzero(wrong, axis=-1).reshape(draws, -1)
    errors: dict[Metric, Array] = {BER: per_block.sum(1), BLER: np.count_nonzero(per_block, axis=1)}
    tally = {"draws": np.array(draws), OF_FIRST_DRAWS + "errors": errors[BER][:FIRST_DRAWS]}
    if counted is not None:
        by_stream = per_block.reshape(draws, -1, len(counted)).sum(1)
        tally["user_errors"], receivers = by_stream.sum(0), routing_of(system).receivers
        for user in np.unique(receivers[counted]).tolist():
            errors[UserBER(user)] = by_stream[:, receivers == user].sum(1)
    if width is not None:
        wrong_symbols = np.logical_or.reduce([wrong[..., bit::width] for bit in range(width)])
        errors[METRICS["ser"]] = np.count_nonzero(wrong_symbols.reshape(draws, -1), axis=1)
    for metric, of_draws in errors.items():
        tally |= metric.tallied(of_draws, numbers)
    return tally
