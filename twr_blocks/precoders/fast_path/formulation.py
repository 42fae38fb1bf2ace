"""``make_links`` and ``pose_relay`` in a kernel, for the paper's main model: one relay under a
total limit, single-antenna users, and white noise.

Draws with an extreme SNR or with dependent channels are not *ordinary*, and are left to those.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, put
from ...model import derived
from ...model.hops import Hops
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
from ...solvers.problem import Problem
from ...system import System
from ..formulation.links import Links
from ..formulation.relay import RelayProblem, pose_relay

_LEAST_SNR, _MOST_SNR = 1e-20, 1e10  # of any hop; within them no user is dead, and none is capped
_DEPENDENT = 1e-16  # the share of a channel's energy that is left outside the others' span
_ROUNDING, _ROUNDING_PER_SNR = 1e-12, 4 * 2.0**-52  # the margin of ``make_links``


class Posed(NamedTuple):
    """Of the ordinary draws. Their matrices are A = left* X^H right, at some scale."""

    draws: Array  #: [B]: their places in the batch
    atoms: Array
    weights: Array
    taps: Array
    left: Array  #: [B, M, r]: orthonormal, with the span of the downlink channels
    right: Array  #: [B, r, M]

    def problems(self) -> Problem:
        return Problem(self.atoms, self.weights, self.taps, self.taps.shape[1] // 2, stop_address())


def serves(system: System) -> bool:
    """Whether this is the model."""
    is_white = system.relay_noise_cov is None and system.user_noise_cov is None
    is_one_relay = not system.distributed and isinstance(system.relay_power, float)
    return is_white and is_one_relay and system.num_user_ant == 1


def as_matrices(hops: Hops) -> tuple[Array, Array]:
    """[B, M, U] each; writable and contiguous, or Numba would compile anew."""
    up = hops.up[..., 0].copy()
    return up, up if hops.down is hops.up else hops.down[..., 0].copy()


def pose_ordinary(system: System, up: Array, down: Array, no: Array) -> Posed:
    """``no`` [B] must be writable and contiguous too."""
    return _pose_all(up, down, no, derived.user_powers(system), system.relay_power)


def pose_every_draw(system: System, hops: Hops, links: Links) -> RelayProblem:
    """As ``pose_relay``, for the channels that these links come from."""
    posed = pose_ordinary(system, *as_matrices(hops), np.ones(len(hops)))
    left = math.sqrt(system.relay_power) * posed.left.conj()
    if len(posed.draws) == len(hops):
        return RelayProblem(posed.problems(), left, posed.right)
    general = pose_relay(system, links)
    problem = general.problem
    fields = (problem.atoms, problem.weights, problem.taps, general.left, general.right)
    put(fields, posed.draws, (posed.atoms, posed.weights, posed.taps, left, posed.right))
    return general


@kernel
def _orthonormalise(h: Array, span: Array) -> bool:
    """Gram-Schmidt on the first columns of H, twice over. False if they are dependent."""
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
def _pose(h: Array, h_down: Array, powers: Array, relay_power: float, out: Posed, row: int) -> bool:
    """The channels [M, U] are in units of the noise. False if the draw is not ordinary."""
    users, rank, peak = len(powers), out.left.shape[2], 0.0
    for j in range(users):
        up_snr, down_snr = column_energy(h, j) * powers[j], column_energy(h_down, j) * relay_power
        peak = max(peak, max(up_snr, down_snr))
        if not (min(up_snr, down_snr) > _LEAST_SNR and peak < _MOST_SNR):
            return False
    span = blank(len(h), rank)
    if not (_orthonormalise(h, span) and _orthonormalise(h_down, out.left[row])):
        return False
    margin = math.sqrt(1 + _ROUNDING + _ROUNDING_PER_SNR * peak)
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
            out.taps[row, i, c], out.taps[row, users + i, c] = white[c, i ^ 1], white[c, i]
            out.weights[row, i, i] = 1
    return True


@announced("the formulas of one relay")
def _pose_all(h: Array, h_down: Array, no: Array, powers: Array, relay_power: float) -> Posed:
    draws, m, users = h.shape
    rank, count = min(m, users), whole(0)
    out = Posed(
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
        if _pose(up, down, powers, relay_power, out, count):
            out.draws[count], count = b, count + 1
    atoms, weights, taps = out.atoms[:count], out.weights[:count], out.taps[:count]
    return Posed(out.draws[:count], atoms, weights, taps, out.left[:count], out.right[:count])
