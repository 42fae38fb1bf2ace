"""One budget of relay power for all subcarriers of a draw.

Two steps take turns, from the designs for equal shares. With the designs' directions fixed, the
power is shared out at its best. Then each subcarrier is designed anew for its share. A relay with
a share p on a downlink H is one with its usual limit on sqrt(p) H, so any precoder serves for that.

Separate limits get a price each, which rises with its load. The designs are then made for the
priced sum of the loads, which is again a total limit on a scaled downlink.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..common import Array, put, ratio, take
from ..model import ChannelState, derived, model_of, noise_amplitude
from ..system import System
from .base import Draft, Output
from .design import Design
from .objective import Objective, State, evaluate
from .power_curves import PowerCurves

_REDESIGNS, _WITH_PRICES = 2, 5
_LEAST_GAIN = 1e-3  # the relative gain of a redesign that is not worth another
_PRICE_STEP = 0.9  # a load may fall as the square of its price, so a step of 1 could swing
_LEAST_SHARE = 1e-3  # a subcarrier that is switched off is designed for this, so that it may return
_LEAST_LOAD = 0.1  # over the mean, so that no price vanishes in one step

Designer = Callable[[System, ChannelState, Array], Design]


def with_shared_budget(
    design: Designer, objective: Objective, hops: ChannelState, no: Array
) -> Design:
    """Return the designs for a batch, whose ``hops.subcarriers`` adjacent channels share a budget.
    Channels with errors keep their first directions, since scaling would change those errors."""
    system, by_draw = objective.system, hops.by_draw
    sigma, limits = noise_amplitude(system, hops, no), np.size(system.relay_power)
    rows: Array = by_draw(np.arange(len(hops)))
    hops = hops.in_units_of(sigma)
    state, iterations = _designed(design, system, hops, 1.0)
    best, prices = take(state, rows.ravel()), np.ones((len(rows), 1, limits))
    merit = objective.joint_merit(State(*map(by_draw, best)))
    redesigns = 0 if hops.err_var is not None else _REDESIGNS if limits == 1 else _WITH_PRICES
    for count in range(redesigns + 1):
        trial, loads = _shared_out(objective, hops[rows.ravel()], state, prices, by_draw)
        new = objective.joint_merit(State(*map(by_draw, trial)))
        put(best, rows[new > merit].ravel(), take(trial, np.repeat(new > merit, rows.shape[1])))
        # Prices may overshoot before they pay, so only a total limit ends for lack of gain.
        going = (new > merit + _LEAST_GAIN * abs(merit)) | (count == 0) | (limits > 1)
        if count == redesigns or not going.any():
            break
        rows = rows[going]
        loads = loads[going]
        prices = prices[going]
        merit = np.fmax(new, merit)[going]

        if count:  # the first designs have met each limit by themselves
            over_mean = ratio(loads.mean(1, keepdims=True), loads.mean((1, 2), keepdims=True))
            prices = prices * np.maximum(over_mean, _LEAST_LOAD) ** _PRICE_STEP
            prices /= prices.mean(2, keepdims=True)
        costs = (loads * prices).mean(2, keepdims=True)
        shares = np.maximum(ratio(costs, costs.mean(1, keepdims=True)), _LEAST_SHARE)
        squares = shares / prices * (system.relay_power / np.mean(system.relay_power))
        amplitudes = np.sqrt(squares).reshape(rows.size, limits, 1)
        state, more = _designed(
            design, derived.with_total_limit(system), hops[rows.ravel()], amplitudes
        )
        iterations[rows.ravel()] += more

    out = Output(system, len(hops))
    draft = Draft(best.a, best.u, objective, iterations=iterations, is_scaled=True)
    out.write(slice(None), hops, sigma, draft)
    return out.design


def _designed(
    design: Designer, system: System, hops: ChannelState, amplitudes: Array | float
) -> tuple[State, Array]:
    """Return the designs of a relay whose antennas' signals get these factors [B, M or 1, 1] behind
    its limit, and their iterations."""
    if isinstance(amplitudes, np.ndarray):
        hops = replace(hops, down=hops.down * amplitudes[..., None])
    found = design(system, hops, np.ones(len(hops)))
    state = State(found.a * amplitudes, found.u, found.v, found.sinr, found.relay_power)
    return state, found.iterations


def _shared_out(
    objective: Objective,
    hops: ChannelState,
    state: State,
    prices: Array,
    by_draw: Callable[[Array], Array],
) -> tuple[State, Array]:
    """Give each design its best part of the priced budget. Return the results within the limits,
    and the loads [draws, subcarriers, L] that they had before being held to those."""
    system = objective.system
    powers = model_of(system).antenna_powers(hops.up, state.a, state.u)
    loads = by_draw(powers @ derived.limit_shares(system).T)
    curves = PowerCurves(*map(by_draw, PowerCurves.of(system, hops, state.u, state.v, state.sinr)))
    factors = objective.power_factors(curves, (loads * prices).mean(2))
    loads = loads * factors[..., None]
    factors /= np.maximum(loads.mean(1).max(1, keepdims=True), 1)
    a = state.a * np.sqrt(factors).reshape(-1, 1, 1)
    return evaluate(system, hops, a, state.u, scaled=False), loads
