"""The honest account of a design: scaled to its limits, and rated by the plain formulas."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, ratio
from ...model import signal_model
from ...model.hops import Hops
from ...system import System
from ..design import relative_gap


class State(NamedTuple):
    """Designs within their limits, and what the plain formulas say of them."""

    a: Array  #: [B, M, M], in units of the noise
    u: Array  #: [B, U, N]
    v: Array  #: [B, U, N]
    sinr: Array  #: [B, U]
    power: Array  #: [B], the relay's total


def assess(system: System, hops: Hops, a: Array, u: Array, *, raise_power: bool = True) -> State:
    """Scale ``a`` to its tightest limit, or only down to it, and evaluate the design.

    ``a`` is scaled in place if it can be.
    """
    a = np.require(a, complex, ["C", "W"])
    powers = signal_model.antenna_powers(system, hops.up, a, u)
    load = signal_model.load(system, powers)
    square = ratio(1, load) if raise_power else 1 / np.maximum(load, 1)
    a.view(float)[...] *= np.sqrt(square)[:, None, None]
    reception = signal_model.receive(system, hops, a, u)
    return State(a, u, reception.v, reception.sinr, square * powers.sum(1))


class Judge:
    """How a precoder's designs are scaled and rated. This one is for a precoder without a
    criterion: full power, and the least SINR."""

    #: The gap to the bound within which a design is optimal.
    tolerance = 0.0

    def __init__(self, system: System) -> None:
        self.system = system

    def fit(self, hops: Hops, a: Array, u: Array) -> State:
        """Choose the scale of ``a``."""
        return assess(self.system, hops, a, u)

    def objective(self, state: State) -> Array:
        """[B]: the criterion's value."""
        return signal_model.least_sinr(self.system, state.sinr)

    def status(self, state: State, objective: Array, bound: Array) -> Array:
        """[B]: see :class:`Design`."""
        return np.where(relative_gap(objective, bound) <= self.tolerance, "optimal", "feasible")
