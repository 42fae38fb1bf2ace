"""Gaussian elimination, for small real systems that are not symmetric."""

from ...common.arrays import Array
from .compiler import leaf


@leaf
def solve_in_place(a: Array, b: Array) -> None:
    """Overwrite b with A^-1 b, and A with its factors. A singular A gives NaN or infinity."""
    size = len(b)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        b[k], b[pivot] = b[pivot], b[k]
        for j in range(size):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        reciprocal, top = 1 / a[k, k], a[k, k + 1 :]
        for i in range(k + 1, size):
            factor, row = a[i, k] * reciprocal, a[i, k + 1 :]
            b[i] -= factor * b[k]
            for j in range(len(row)):
                row[j] -= factor * top[j]
    for k in range(size - 1, -1, -1):
        b[k] /= a[k, k]
        for i in range(k):
            b[i] -= a[i, k] * b[k]
