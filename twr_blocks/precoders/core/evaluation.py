"""The evaluation of a design: it is scaled to its limits, and rated by the plain formulas."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, ratio
from ...model import reception
from ...model.channel_state import ChannelState
from ...model.signal_model import model_of
from ...system import System
from ..design import relative_gap


class State(NamedTuple):
    """Designs within their limits, and what the plain formulas say of them."""

    a: Array  #: [B, M, M], in units of the noise
    u: Array  #: [B, S, N]
    v: Array  #: [B, S, N]
    sinr: Array  #: [B, S]
    power: Array  #: [B]: the relay's total power


def evaluate(
    system: System, hops: ChannelState, a: Array, u: Array, *, raise_power: bool = True
) -> State:
    """Scale ``a`` to its tightest limit (or only down), in place if possible, and evaluate it."""
    a = np.require(a, complex, ["C", "W"])
    powers = model_of(system).antenna_powers(hops.up, a, u)
    over_limit = model_of(system).power_over_limit(powers)
    square = ratio(1, over_limit) if raise_power else 1 / np.maximum(over_limit, 1)
    a.view(float)[...] *= np.sqrt(square)[:, None, None]
    received = reception.mean_reception(system, hops, a, u)
    return State(a, u, received.v, received.sinr, square * powers.sum(1))


class Evaluator:
    """The scaling and rating of designs: without a criterion, full power and the least SINR."""

    #: The gap to the bound within which a design is optimal.
    tolerance = 0.0

    def __init__(self, system: System) -> None:
        self.system = system

    def fit(self, hops: ChannelState, a: Array, u: Array) -> State:
        """Choose the scale of ``a``, and return the evaluated design."""
        return evaluate(self.system, hops, a, u)

    def value(self, state: State) -> Array:
        """Return the criterion's value, [B]."""
        return reception.least_sinr(self.system, state.sinr)

    def status(self, state: State, objective: Array, bound: Array) -> Array:
        """Return each draw's status [B], as :class:`Design` defines it."""
        return np.where(relative_gap(objective, bound) <= self.tolerance, "optimal", "feasible")
