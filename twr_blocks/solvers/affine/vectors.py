"""Passes over long complex vectors. A flat matrix as long as a vector is a diagonal one."""

from ...common import Array
from ..kernels.arrays import abs2
from ..kernels.compiler import leaf, reduction


@reduction
def bilinear(first: Array, second: Array) -> complex:
    """Return first^T second, in which nothing is conjugated."""
    real = imag = 0.0
    for k in range(len(first)):
        real += first[k].real * second[k].real - first[k].imag * second[k].imag
        imag += first[k].real * second[k].imag + first[k].imag * second[k].real
    return complex(real, imag)


@reduction
def weighted_energy(weights: Array, values: Array) -> float:
    total = 0.0
    for k in range(len(values)):
        total += weights[k] * abs2(values[k])
    return total


@reduction
def total_of(values: Array) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@leaf
def add_times(out: Array, factor: complex, values: Array) -> None:
    """Add factor values to ``out``. Both are real, or both are complex."""
    if factor != 0:
        for k in range(len(values)):
            out[k] += factor * values[k]


@leaf
def add_energies(out: Array, factor: float, values: Array) -> None:
    """Add factor |values|^2 to ``out``."""
    for k in range(len(out)):
        out[k] += factor * abs2(values[k])


@leaf
def add_conjugates(out: Array, factor: float, weights: Array, values: Array) -> None:
    """Add factor weights conj(values) to ``out``."""
    for k in range(len(out)):
        weight = factor * weights[k]
        out[k] += complex(weight * values[k].real, -weight * values[k].imag)


@leaf
def add_outer(a: Array, left: Array, right: Array) -> None:
    """Add left right^T to the entries that the flat matrix ``a`` has."""
    size = len(left)
    if len(a) == size:
        for m in range(size):
            a[m] += left[m] * right[m]
    else:
        for m in range(size):
            add_times(a[m * size : (m + 1) * size], left[m], right)


@leaf
def add_product(out: Array, a: Array, values: Array, from_left: bool) -> None:
    """Add A values to ``out``, or values^T A if they multiply ``from_left``."""
    size = len(out)
    if len(a) == size:
        add_outer(out, a, values)
        return
    for m in range(size):
        if from_left:
            add_times(out, values[m], a[m * size : (m + 1) * size])
        else:
            out[m] += bilinear(a[m * size : (m + 1) * size], values)
