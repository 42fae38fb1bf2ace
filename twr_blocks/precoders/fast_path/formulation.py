"""A kernel for ``make_links`` and ``formulate`` on *ordinary* draws. Draws with an extreme SNR or
with linearly dependent channels are left to those two functions."""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, put
from ...model import derived
from ...model.channel_state import ChannelState
from ...model.routing import routing_of
from ...solvers.kernels.compiler import announced, kernel, whole
from ...solvers.kernels.linalg import (
    adjoint,
    adjoint_product,
    assign,
    blank,
    clear,
    column_energy,
    columns_scaled,
    identity,
    product,
    scaled,
    whiten,
)
from ...solvers.kernels.threads import stop_address
from ...solvers.problem import Problem, no_grams
from ...system import System
from ..formulation.links import MARGIN, MARGIN_PER_SNR, Links
from ..formulation.relay import RelayProblem, formulate, tapped_streams

_LEAST_SNR, _MOST_SNR = 1e-20, 1e10  # hop SNRs between which no user is dead or capped
_DEPENDENT = 1e-16  # the share of a channel's energy that is left outside the others' span


class Network(NamedTuple):
    """A system, as the kernels take it."""

    powers: Array  #: [U]: the users' powers
    relay_power: float
    tapped: Array  #: [2 U]: the stream of each tap, from ``tapped_streams``
    interfering: Array  #: [U, U]: the routing's mask
    margin: float = MARGIN  #: an argument, since the cache would freeze another folder's constant
    margin_per_snr: float = MARGIN_PER_SNR


@derived.once_per_system
def network_of(system: System) -> Network:
    powers, interfering = derived.user_powers(system), routing_of(system).interfering
    return Network(powers, system.relay_power, tapped_streams(system), interfering)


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


def as_matrices(hops: ChannelState) -> tuple[Array, Array]:
    """Return both hops as [B, M, U], writable and contiguous, or Numba would compile anew."""
    up = hops.up[..., 0].copy()
    return up, up if hops.down is hops.up else hops.down[..., 0].copy()


def formulate_ordinary(system: System, up: Array, down: Array, no: Array) -> Ordinary:
    """Formulate the ordinary draws. All arrays, ``no`` [B] too, must be writable and contiguous."""
    return _formulate_all(up, down, no, network_of(system))


def formulate_every_draw(system: System, links: Links) -> RelayProblem:
    """Return what ``formulate`` does, for links through the dominant beams."""
    draws = len(links.hops)
    fast = formulate_ordinary(system, *as_matrices(links.hops), np.ones(draws))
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
def _formulate(h: Array, h_down: Array, network: Network, out: Ordinary, row: int) -> bool:
    """Formulate one draw from channels [M, U] in units of the noise. Return True if ordinary."""
    powers, relay_power, tapped = network[:3]
    users, rank, peak = len(powers), out.left.shape[2], 0.0
    for j in range(users):
        up_snr, down_snr = column_energy(h, j) * powers[j], column_energy(h_down, j) * relay_power
        peak = max(peak, max(up_snr, down_snr))
        if not (min(up_snr, down_snr) > _LEAST_SNR and peak < _MOST_SNR):
            return False
    span = blank(len(h), rank)
    if not (_orthonormalise(h, span) and _orthonormalise(h_down, out.left[row])):
        return False
    margin = math.sqrt(1 + network.margin + network.margin_per_snr * peak)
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
def _formulate_all(h: Array, h_down: Array, no: Array, network: Network) -> Ordinary:
    (draws, m, users), powers = h.shape, network.powers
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
        up = columns_scaled(h[b], 1 / math.sqrt(no[b]), powers[:0])
        down = columns_scaled(h_down[b], 1 / math.sqrt(no[b]), powers[:0])
        if _formulate(up, down, network, out, count):
            out.draws[count], count = b, count + 1
    atoms, weights, taps = out.atoms[:count], out.weights[:count], out.taps[:count]
    return Ordinary(out.draws[:count], atoms, weights, taps, out.left[:count], out.right[:count])
