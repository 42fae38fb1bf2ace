"""Making and copying arrays, and arithmetic on numbers and vectors, for the kernels."""

import numpy as np

from ...common import Array
from .compiler import kernel, leaf, reduction


@kernel
def blank(rows: int, columns: int) -> Array:
    """Return an uninitialised complex matrix."""
    return np.empty((rows, columns), np.complex128)


@leaf
def clear(values: Array) -> None:
    """Set all values to zero. With ``np.empty``, this compiles faster than ``np.zeros``."""
    for i in range(values.size):
        values.flat[i] = 0


@kernel
def matrix(rows: int, columns: int) -> Array:
    """Return a complex matrix of zeros."""
    out = blank(rows, columns)
    clear(out)
    return out


@kernel
def vector(size: int) -> Array:
    """Return a real vector of zeros."""
    out = np.empty(size)
    clear(out)
    return out


@kernel
def table(rows: int, columns: int) -> Array:
    """Return a real matrix of zeros."""
    out = np.empty((rows, columns))
    clear(out)
    return out


@kernel
def abs2(z: complex) -> float:
    """Return |z|^2."""
    return z.real * z.real + z.imag * z.imag


@kernel
def scaled(z: complex, factor: float) -> complex:
    """Return z times a real number, in two multiplications instead of four."""
    return complex(z.real * factor, z.imag * factor)


@kernel
def overlap(first: complex, second: complex) -> float:
    """Return the real part of one number times the conjugate of the other."""
    return first.real * second.real + first.imag * second.imag


@reduction
def dot(a: Array, b: Array) -> float:
    """Return the inner product of two real vectors."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@leaf
def assign(target: Array, source: Array) -> None:
    """Do ``target.flat[: source.size] = source.flat`` in a loop, which compiles far faster."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@leaf
def normalise(values: Array) -> None:
    """Divide a real vector by its sum."""
    values /= sum(values)


@leaf
def take_best(values: Array) -> int:
    """Return the index of the largest value, and set that value to minus infinity."""
    top = 0
    for index in range(len(values)):
        if values[index] > values[top]:
            top = index
    values[top] = -np.inf
    return top
