"""The tally of a batch, made from its designs and its wrong bits."""

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...model.reception import least_sinr
from ...precoders.design import Design
from ...results.metrics import OF_DESIGNS
from ...results.tally import FIRST_DRAWS, GROUPS, OF_FIRST_DRAWS, Tally, moments
from ...system import System

#: For each quantity of a tally, its value on every design.
Measures = dict[str, Array]
#: The measures that hold only if the signal takes the path that our blocks give it.
OF_THE_SIGNAL = (*(metric.entry for metric in OF_DESIGNS), "min_sinr", "relay_power")


def measures_of(system: System, design: Design, weights: Array) -> Measures:
    """Return the measures that designs report. ``weights`` are those of the sum rate."""
    return {
        **of_signal(system, design.sinr, design.relay_power, weights),
        "objective": design.objective,
        "bound": design.bound,
        "optimal": design.status == "optimal",
        "infeasible": design.status == "infeasible",
    }


def of_signal(system: System, sinr: Array, relay_power: Array, weights: Array) -> Measures:
    """Return the measures that depend on the channel which a design meets."""
    metrics = {metric.entry: metric.measure(system, sinr, weights) for metric in OF_DESIGNS}
    for name, values in metrics.items():
        if (values < 0).any():
            raise checks.refuse(name, "a metric that is never negative", values.min())
    return metrics | {"min_sinr": least_sinr(system, sinr), "relay_power": relay_power}


def with_truth(measures: Measures, on_true_channel: Measures) -> Measures:
    """Return the measures on the true channel, where designs for other CSI prove nothing."""
    nothing = np.zeros_like(measures["optimal"])
    return measures | on_true_channel | {"bound": np.nan * nothing, "optimal": nothing}


def per_draw(measures: Measures, draws: int) -> Measures:
    """Return each draw's mean over the channels that lie within it, such as its subcarriers."""
    return {name: values.reshape(draws, -1).mean(1) for name, values in measures.items()}


def design_tally(measures: Measures, seconds: float) -> Tally:
    """Return the tally of measures that have one value per draw."""
    sums = {"draws": np.array(len(measures["objective"])), "seconds": np.array(seconds)}
    if "sum_rate" in measures:
        sums[OF_FIRST_DRAWS + "rates"] = measures["sum_rate"][:FIRST_DRAWS]
    return sums | {name: moments(values) for name, values in measures.items()}


def error_tally(wrong: Array, numbers: range, counted: Array | None, width: int | None) -> Tally:
    """Tally the errors ``wrong`` [draws, ..., bits of a block] of the draws with these numbers.

    ``counted`` [U] says which users on the last axis but one count, and ``width`` is the bits of a
    symbol. Each is None where the bits are not arranged so.
    """
    draws, groups = len(wrong), np.array(numbers) % GROUPS
    if counted is not None and not counted.all():
        wrong = wrong & counted[:, None]
    per_block = np.count_nonzero(wrong, axis=-1).reshape(draws, -1)
    bit_errors, block_errors = per_block.sum(1), np.count_nonzero(per_block, axis=1)
    tally = {
        "draws": np.array(draws),
        "bit_errors": moments(bit_errors),
        "block_errors": moments(block_errors),
        "group_errors": np.bincount(groups, bit_errors, GROUPS),
        "group_block_errors": np.bincount(groups, block_errors, GROUPS),
        OF_FIRST_DRAWS + "errors": bit_errors[:FIRST_DRAWS],
    }
    if counted is not None:
        tally["user_errors"] = per_block.reshape(-1, len(counted)).sum(0)
    if width is not None:
        wrong_symbols = np.logical_or.reduce([wrong[..., bit::width] for bit in range(width)])
        tally["symbol_errors"] = moments(np.count_nonzero(wrong_symbols.reshape(draws, -1), axis=1))
    return tally
