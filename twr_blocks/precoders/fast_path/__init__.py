"""Kernels for the paper's main model. On one draw, NumPy takes 20 times as long as the solver.

They repeat ``make_links``, ``formulate`` and ``evaluate`` for *ordinary* draws. Those with an
extreme SNR or with linearly dependent channels are left to the general path. The kernels have this
folder to themselves, since their cache is renewed whenever a file in it changes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array, put
from ...common.checks import fields_set_beyond
from ...model import ChannelState, derived, routing_of
from ...solvers.kernels.arrays import abs2, assign, blank, clear, scaled
from ...solvers.kernels.compiler import announced, entry, kernel, whole
from ...solvers.kernels.linalg import (
    adjoint,
    adjoint_product,
    column_energy,
    columns_scaled,
    conjugate,
    identity,
    product,
    whiten,
)
from ...solvers.kernels.threads import stop_address
from ...solvers.problem import Problem, no_grams
from ...system import System
from ..formulation.links import MARGIN, MARGIN_PER_SNR, Links
from ..formulation.relay import RelayProblem, formulate
from ..formulation.taps import tapped_streams

#: What the fast path serves. A field or an option that is not listed here must have its default, so
#: anything new takes the general path.
_FIELDS = ("num_pairs", "num_relay_ant", "user_power", "relay_power", "routing", "slots")
#: ``beams`` and ``max_rounds`` have no effect on such a system, and ``robust`` goes on from here.
_OPTIONS = ("targets", "tol", "method", "max_iter", "history", "beams", "max_rounds", "robust")
_LEAST_SNR, _MOST_SNR = 1e-20, 1e10  # hop SNRs between which no user is dead or capped
_DEPENDENT = 1e-16  # the share of a channel's energy that is left outside the others' span


@derived.once_per_system
def serves(system: System) -> bool:
    """Return whether the system has one relay, a total limit, N = 1, white noise and ideal
    hardware, and users who each send one stream and decode one."""
    is_listed = isinstance(system.relay_power, float) and not fields_set_beyond(system, _FIELDS)
    return is_listed and routing_of(system).is_one_each


def serves_options(max_min: object) -> bool:
    """Return whether the kernels and the barrier method make all of this precoder's design."""
    return not fields_set_beyond(max_min, _OPTIONS)


class Batch(NamedTuple):
    """Draws as the kernels take them: writable and contiguous, or Numba would compile anew."""

    h: Array  #: [B, M, U]
    h_down: Array
    no: Array  #: [B]
    powers: Array  #: [U]: the users' powers
    relay_power: float
    tapped: Array  #: [2 U]: the stream of each tap, from ``tapped_streams``
    interfering: Array  #: [U, U]: the routing's mask
    margin: float = MARGIN  #: an argument, since the cache would freeze another folder's constant
    margin_per_snr: float = MARGIN_PER_SNR


def as_batch(system: System, hops: ChannelState, no: Array) -> Batch:
    up, powers = hops.up[..., 0].copy(), derived.user_powers(system)
    down = up if hops.down is hops.up else hops.down[..., 0].copy()
    tapped, interfering = tapped_streams(system), routing_of(system).interfering
    return Batch(up, down, no.copy(), powers, system.relay_power, tapped, interfering)


class Ordinary(NamedTuple):
    """The ordinary draws' problems. Their relay matrices are A = left* X^H right, at some scale."""

    draws: Array  #: [B]: the draws' places in the batch
    atoms: Array
    weights: Array
    taps: Array
    left: Array  #: [B, M, r]: an orthonormal basis of the downlink channels
    right: Array  #: [B, r, M]

    def problems(self) -> Problem:
        grams, size = no_grams(self.atoms), self.taps.shape[1] // 2
        return Problem(self.atoms, self.weights, self.taps, grams, size, stop_address())


def formulate_every_draw(system: System, links: Links) -> RelayProblem:
    """Return what ``formulate`` does, for links through the dominant beams."""
    draws = len(links.hops)
    fast = formulate_ordinary(as_batch(system, links.hops, np.ones(draws)))
    left = math.sqrt(system.relay_power) * fast.left.conj()
    if len(fast.draws) == draws:
        return RelayProblem(fast.problems(), left, fast.right)
    general = formulate(system, links)
    problem = general.problem
    fields = (problem.atoms, problem.weights, problem.taps, general.left, general.right)
    put(fields, fast.draws, (fast.atoms, fast.weights, fast.taps, left, fast.right))
    return general


@kernel
def _orthonormalise(h: Array, span: Array) -> bool:
    """Run Gram-Schmidt twice on H's first columns, into ``span``. Return False if dependent."""
    for j in range(span.shape[1]):
        for m in range(len(h)):
            span[m, j] = h[m, j]
        for _ in range(2):
            for k in range(j):
                overlap = 0j
                for m in range(len(h)):
                    overlap += span[m, k].conjugate() * span[m, j]
                for m in range(len(h)):
                    span[m, j] -= overlap * span[m, k]
        left = column_energy(span, j)
        if not left > _DEPENDENT * column_energy(h, j):
            return False
        for m in range(len(h)):
            span[m, j] = scaled(span[m, j], 1 / math.sqrt(left))
    return True


@kernel
def _formulate(batch: Batch, b: int, out: Ordinary, row: int) -> bool:
    """Formulate the draw ``b`` into a ``row`` of ``out``. Return True if it is ordinary."""
    powers, relay_power, tapped = batch.powers, batch.relay_power, batch.tapped
    h = columns_scaled(batch.h[b], 1 / math.sqrt(batch.no[b]), powers[:0])
    h_down = columns_scaled(batch.h_down[b], 1 / math.sqrt(batch.no[b]), powers[:0])
    users, rank, peak = len(powers), out.left.shape[2], 0.0
    for j in range(users):
        up_snr, down_snr = column_energy(h, j) * powers[j], column_energy(h_down, j) * relay_power
        peak = max(peak, max(up_snr, down_snr))
        if not (min(up_snr, down_snr) > _LEAST_SNR and peak < _MOST_SNR):
            return False
    span = blank(len(h), rank)
    if not (_orthonormalise(h, span) and _orthonormalise(h_down, out.left[row])):
        return False
    margin = math.sqrt(1 + batch.margin + batch.margin_per_snr * peak)
    up = columns_scaled(adjoint_product(span, h), margin, powers)
    covariance, whitener = product(up, adjoint(up)), identity(rank)
    for c in range(rank):
        covariance[c, c] += 1
    whiten(covariance, whitener)
    assign(out.right[row], product(whitener, adjoint(span)))

    white, down = product(whitener, up), adjoint_product(out.left[row], h_down)
    clear(out.atoms[row])
    clear(out.weights[row])
    for c in range(rank):
        out.atoms[row, c, users + c] = out.weights[row, users, users + c] = 1
        for i in range(users):
            out.atoms[row, c, i] = scaled(down[c, i].conjugate(), margin * math.sqrt(relay_power))
            out.weights[row, i, i] = 1
        for tap in range(len(tapped)):
            out.taps[row, tap, c] = white[c, tapped[tap]]
    return True


@announced("the fast path")
def formulate_ordinary(batch: Batch) -> Ordinary:
    """Formulate the ordinary draws of a batch."""
    draws, m, users = batch.h.shape
    rank, count = min(m, users), whole(0)
    out = Ordinary(
        draws=np.empty(draws, np.int64),
        atoms=np.empty((draws, rank, users + rank), np.complex128),
        weights=np.empty((draws, users + 1, users + rank)),
        taps=np.empty((draws, 2 * users, rank), np.complex128),
        left=np.empty((draws, m, rank), np.complex128),
        right=np.empty((draws, rank, m), np.complex128),
    )
    for b in range(draws):
        if _formulate(batch, b, out, count):
            out.draws[count], count = b, count + 1
    atoms, weights, taps = out.atoms[:count], out.weights[:count], out.taps[:count]
    return Ordinary(out.draws[:count], atoms, weights, taps, out.left[:count], out.right[:count])


@entry
def write_designs(
    batch: Batch, ordinary: Ordinary, x: Array, places: Array, fields: tuple[Array, ...]
) -> None:
    """Scale the matrix of each solution ``x`` to the limit, rate it by the plain formulas (3) and
    (26), and write the results to these ``places`` in the ``fields`` of a design."""
    h, h_down, no, powers, relay_power, tapped, interfering = batch[:7]
    out_a, out_u, out_v, out_sinr, out_power = fields
    for row in range(len(ordinary.draws)):
        b, users = ordinary.draws[row], len(powers)
        place, per_noise = places[row], 1 / math.sqrt(no[b])
        a = product(conjugate(ordinary.left[row]), adjoint_product(x[row], ordinary.right[row]))
        sent = product(a, columns_scaled(h[b], per_noise, powers))
        power = 0.0
        for j in range(users):
            power += column_energy(sent, j)
        for m in range(len(a)):
            power += column_energy(a, m)
        square = relay_power / power if power > 0 else 0.0
        assign(out_a[place], columns_scaled(a, math.sqrt(square) * per_noise, powers[:0]))
        out_power[place] = square * power

        down = conjugate(columns_scaled(h_down[b], per_noise, powers[:0]))
        gains, forwarded = adjoint_product(down, sent), adjoint_product(a, down)
        for i in range(users):
            rest = column_energy(forwarded, i)
            for j in range(users):
                rest += abs2(gains[i, j]) if interfering[i, j] else 0.0
            signal, rest = scaled(gains[i, tapped[i]], math.sqrt(square)), square * rest + 1
            out_sinr[place, i] = abs2(signal) / rest
            out_u[place, i, 0] = math.sqrt(powers[i])
            out_v[place, i, 0] = scaled(signal, per_noise / (rest + abs2(signal)))
