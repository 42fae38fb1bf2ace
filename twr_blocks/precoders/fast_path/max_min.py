"""The whole max-min design of the ordinary draws, with ``evaluate`` repeated in a kernel."""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...model.channel_state import ChannelState
from ...solvers.kernels.compiler import entry
from ...solvers.kernels.linalg import (
    abs2,
    adjoint_product,
    assign,
    column_energy,
    columns_scaled,
    conjugate,
    product,
    scaled,
)
from ..core.traces import completed_trace
from ..design import Design
from ..objectives.least_sinr import LeastSINR
from .formulation import Network, Ordinary, as_matrices, formulate_ordinary, network_of

_STATUSES = np.array(["feasible", "optimal"])


class _Fields(NamedTuple):
    """The fields of a design that the kernel writes, from the row ``first`` on."""

    first: int
    a: Array
    u: Array
    v: Array
    sinr: Array
    relay_power: Array


def fill_ordinary(
    objective: LeastSINR, out: Design, first: int, hops: ChannelState, no: Array, *, history: bool
) -> tuple[Array, Array | None]:
    """Design for the ordinary draws, and write them to the rows from ``first`` on. Return their
    places in the batch, and their trace if there is one."""
    system = objective.system
    (up, down), no = as_matrices(hops), no.copy()
    ordinary = formulate_ordinary(system, up, down, no)
    if not len(ordinary.draws):
        return ordinary.draws, None
    targets = objective.targets[None].repeat(len(ordinary.draws), 0)
    found = objective.solve_ordinary(ordinary.problems(), targets, history=history)

    fields = _Fields(first, out.a, out.u, out.v, out.sinr, out.relay_power)
    _evaluate_all(up, down, no, network_of(system), ordinary, found.x, fields)
    rows = first + ordinary.draws
    out.objective[rows] = reached = (out.sinr[rows] / objective.targets).min(1)
    out.bound[rows], out.iterations[rows] = found.bound, found.iterations
    out.status[rows] = _STATUSES.take(reached >= (1 - objective.tolerance) * found.bound)
    if not history:
        return ordinary.draws, None
    final = np.c_[reached, found.bound]
    return ordinary.draws, completed_trace(found.trace, found.iterations, final)


@entry
def _evaluate_all(
    h: Array, h_down: Array, no: Array, network: Network, ordinary: Ordinary, x: Array, out: _Fields
) -> None:
    """Scale each matrix to the limit, and rate it by the plain formulas (3) and (26)."""
    powers, relay_power, tapped, interfering = network[:4]
    for row in range(len(ordinary.draws)):
        b, users = ordinary.draws[row], len(powers)
        place, per_noise = out.first + b, 1 / math.sqrt(no[b])
        a = product(conjugate(ordinary.left[row]), adjoint_product(x[row], ordinary.right[row]))
        sent = product(a, columns_scaled(h[b], per_noise, powers))
        power = 0.0
        for j in range(users):
            power += column_energy(sent, j)
        for m in range(len(a)):
            power += column_energy(a, m)
        square = relay_power / power if power > 0 else 0.0
        assign(out.a[place], columns_scaled(a, math.sqrt(square) * per_noise, powers[:0]))
        out.relay_power[place] = square * power

        down = conjugate(columns_scaled(h_down[b], per_noise, powers[:0]))
        gains, forwarded = adjoint_product(down, sent), adjoint_product(a, down)
        for i in range(users):
            rest = column_energy(forwarded, i)
            for j in range(users):
                rest += abs2(gains[i, j]) if interfering[i, j] else 0.0
            signal, rest = scaled(gains[i, tapped[i]], math.sqrt(square)), square * rest + 1
            out.sinr[place, i] = abs2(signal) / rest
            out.u[place, i, 0] = math.sqrt(powers[i])
            out.v[place, i, 0] = scaled(signal, per_noise / (rest + abs2(signal)))
