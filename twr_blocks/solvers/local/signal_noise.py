"""Noise whose variances follow the power of a signal, for ``joint_ascent``.

For a signal matrix Y, source g has the variance sum_k shares[g, k] |row k of (probes Y)|^2, and
arrives along column g of ``directions``. Without any source, all three matrices are empty.
"""

import math
from typing import NamedTuple

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.linalg import (
    abs2,
    add_multiple,
    blank,
    clear,
    dot,
    scaled,
    set_adjoint_product,
    set_product,
    vector,
)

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


class NoiseWork(NamedTuple):
    """The work arrays for one noise. :func:`probe` overwrites the first three."""

    probed: Array  #: probes Y, [K, columns of Y]
    powers: Array  #: [K]: the squared norms of its rows
    deviations: Array  #: [G]: the sources' standard deviations
    costs: Array  #: [G]: how much the score falls per unit of each variance; the caller's to write
    probe_costs: Array  #: [K]: the same per unit of each probe's power
    gradient: Array  #: in the shape of Y


@kernel
def blank_noise_work(noise: SignalNoise, columns: int) -> NoiseWork:
    """Allocate the work arrays for a Y with so many columns."""
    (probes, rows), sources = noise.probes.shape, len(noise.shares)
    return NoiseWork(
        probed=blank(probes, columns),
        powers=vector(probes),
        deviations=vector(sources),
        costs=vector(sources),
        probe_costs=vector(probes),
        gradient=blank(rows, columns),
    )


@leaf
def probe(noise: SignalNoise, signal: Array, work: NoiseWork) -> None:
    """Write the sources' standard deviations."""
    set_product(work.probed, noise.probes, signal)
    clear(work.powers)
    for k in range(len(work.powers)):
        for c in range(signal.shape[1]):
            work.powers[k] += abs2(work.probed[k, c])
    for g in range(len(work.deviations)):
        work.deviations[g] = math.sqrt(dot(noise.shares[g], work.powers) + _TINY)


@leaf
def subtract_cost_gradient(noise: SignalNoise, work: NoiseWork, out: Array) -> None:
    """Subtract the gradient in the conjugate of Y of the sum of the variances times their costs."""
    probed, probe_costs = work.probed, work.probe_costs
    clear(probe_costs)
    for k in range(len(probed)):
        for g in range(len(work.costs)):
            probe_costs[k] += work.costs[g] * noise.shares[g, k]
        for c in range(probed.shape[1]):
            probed[k, c] = scaled(probed[k, c], probe_costs[k])
    set_adjoint_product(work.gradient, noise.probes, probed)
    add_multiple(out, -1.0, work.gradient)
