"""The max-min design without a call to NumPy's linear algebra, where ``compiled_posing`` serves.

For one draw, the general way takes twenty times as long as the solver. So a kernel here also
repeats what ``assess`` does after it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...model import derived
from ...model.hops import Hops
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
from .formulation import Posed, as_matrices, pose_ordinary

_STATUSES = np.array(["feasible", "optimal"])


class _Fields(NamedTuple):
    """Those of a design that the kernel writes, from the row ``first`` on."""

    first: int
    a: Array
    u: Array
    v: Array
    sinr: Array
    relay_power: Array


def fill_ordinary(
    aim: LeastSINR, out: Design, first: int, hops: Hops, no: Array, *, history: bool
) -> tuple[Array, Array | None]:
    """Design for the ordinary draws, and write them to the rows from ``first`` on. Returns their
    places in the batch, and their trace if there is one."""
    system, powers = aim.system, derived.user_powers(aim.system)
    (up, down), no = as_matrices(hops), no.copy()
    posed = pose_ordinary(system, up, down, no)
    if not len(posed.draws):
        return posed.draws, None
    targets = aim.targets[None].repeat(len(posed.draws), 0)
    found = aim.solve_ordinary(posed.problems(), targets, history=history)

    fields = _Fields(first, out.a, out.u, out.v, out.sinr, out.relay_power)
    _evaluate_all(up, down, no, powers, system.relay_power, posed, found.x, fields)
    rows = first + posed.draws
    out.objective[rows] = objective = (out.sinr[rows] / aim.targets).min(1)
    out.bound[rows], out.iterations[rows] = found.bound, found.iterations
    out.status[rows] = _STATUSES.take(objective >= (1 - aim.tolerance) * found.bound)
    if not history:
        return posed.draws, None
    final = np.c_[objective, found.bound]
    return posed.draws, completed_trace(found.trace, found.iterations, final)


@entry
def _evaluate_all(
    h: Array,
    h_down: Array,
    no: Array,
    powers: Array,
    relay_power: float,
    posed: Posed,
    x: Array,
    out: _Fields,
) -> None:
    """Scale each matrix to the limit, and rate it by the plain formulas (3) and (26)."""
    for row in range(len(posed.draws)):
        b, users = posed.draws[row], len(powers)
        place, per_noise = out.first + b, 1 / math.sqrt(no[b])
        a = product(conjugate(posed.left[row]), adjoint_product(x[row], posed.right[row]))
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
                rest += abs2(gains[i, j]) if j // 2 != i // 2 else 0.0
            signal, rest = scaled(gains[i, i ^ 1], math.sqrt(square)), square * rest + 1
            out.sinr[place, i] = abs2(signal) / rest
            out.u[place, i, 0] = math.sqrt(powers[i])
            out.v[place, i, 0] = scaled(signal, per_noise / (rest + abs2(signal)))
