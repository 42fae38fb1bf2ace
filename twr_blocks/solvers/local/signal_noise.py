"""Noise whose variances follow the power of a signal, for ``joint_ascent``.

For a signal matrix Y, source g has the variance sum_k shares[g, k] |row k of (probes Y)|^2, and
arrives along column g of ``directions``. Without any source, all three matrices are empty.
"""

import math
from typing import NamedTuple

from ...common.arrays import Array
from ..kernels.compiler import kernel
from ..kernels.linalg import abs2, adjoint_product, dot, product, scaled, vector

_TINY = 1e-300  # added to a variance, so that its root can be divided by


class SignalNoise(NamedTuple):
    """One such noise in the kernels; in NumPy code, a batch of them along a leading axis."""

    probes: Array  #: [K, rows of Y] complex
    shares: Array  #: [G, K] non-negative
    directions: Array  #: [rows of the result, G] complex


@kernel
def one_of(batch: SignalNoise, index: int) -> SignalNoise:
    """Return the noise of one problem of a batch."""
    return SignalNoise(batch.probes[index], batch.shares[index], batch.directions[index])


@kernel
def deviations(noise: SignalNoise, signal: Array) -> Array:
    """Return the sources' standard deviations [G]."""
    probed, powers = product(noise.probes, signal), vector(len(noise.probes))
    for k in range(len(powers)):
        for c in range(probed.shape[1]):
            powers[k] += abs2(probed[k, c])
    out = vector(len(noise.shares))
    for g in range(len(out)):
        out[g] = math.sqrt(dot(noise.shares[g], powers) + _TINY)
    return out


@kernel
def probe_costs(noise: SignalNoise, costs: Array) -> Array:
    """Return the cost [K] of each probe's power, given the cost [G] of each variance."""
    out = vector(len(noise.probes))
    for g in range(len(costs)):
        for k in range(len(out)):
            out[k] += costs[g] * noise.shares[g, k]
    return out


@kernel
def cost_gradient(noise: SignalNoise, signal: Array, costs: Array) -> Array:
    """Return the gradient in the conjugate of Y of the sum of the variances times their costs."""
    probed, of_probes = product(noise.probes, signal), probe_costs(noise, costs)
    for k in range(len(probed)):
        for c in range(probed.shape[1]):
            probed[k, c] = scaled(probed[k, c], of_probes[k])
    return adjoint_product(noise.probes, probed)
