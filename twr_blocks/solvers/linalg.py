"""Linear algebra on small, C-ordered complex matrices, for the kernels."""

import math

import numpy as np

from ..arrays import Array
from .compiler import kernel, reduction
from .simd import WIDTH, add_scaled, load, store, times_j, zero


@kernel
def matrix(rows: int, columns: int) -> Array:
    """A complex matrix of zeros."""
    return np.zeros((rows, columns), np.complex128)


@kernel
def vector(size: int) -> Array:
    """A real vector of zeros."""
    return np.zeros(size)


@kernel
def abs2(z: complex) -> float:
    """|z|^2"""
    return z.real * z.real + z.imag * z.imag


@kernel
def scaled(z: complex, factor: float) -> complex:
    """z times a real number, in two multiplications instead of four."""
    return complex(z.real * factor, z.imag * factor)


@reduction
def dot(a: Array, b: Array) -> float:
    """The inner product of real vectors."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def assign(target: Array, source: Array) -> None:
    """``target[...] = source`` for equal shapes; far quicker to compile."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@kernel
def adjoint(a: Array) -> Array:
    """A^H"""
    out = np.empty((a.shape[1], a.shape[0]), np.complex128)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j].conjugate()
    return out


@kernel
def product(a: Array, b: Array) -> Array:
    """A B, two rows at a time so that four sums are in flight."""
    rows = a.shape[0]
    out = np.empty((rows, b.shape[1]), np.complex128)
    for top in range(0, rows, 2):
        low = min(top + 1, rows - 1)
        for j in range(0, b.shape[1], WIDTH):
            top_real = top_imag = low_real = low_imag = zero()
            for k in range(b.shape[0]):
                lanes = load(b, k, j)
                top_real = add_scaled(top_real, a[top, k].real, lanes)
                top_imag = add_scaled(top_imag, a[top, k].imag, lanes)
                low_real = add_scaled(low_real, a[low, k].real, lanes)
                low_imag = add_scaled(low_imag, a[low, k].imag, lanes)
            store(out, top, j, add_scaled(top_real, 1.0, times_j(top_imag)))
            store(out, low, j, add_scaled(low_real, 1.0, times_j(low_imag)))
    return out


@kernel
def mix(weights: Array, b: Array) -> Array:
    """W B for a real and mostly empty W."""
    out = matrix(weights.shape[0], b.shape[1])
    for i in range(weights.shape[0]):
        for k in range(b.shape[0]):
            if weights[i, k] != 0:
                for j in range(0, b.shape[1], WIDTH):
                    store(out, i, j, add_scaled(load(out, i, j), weights[i, k], load(b, k, j)))
    return out


@kernel
def whiten(a: Array, b: Array) -> tuple[float, Array]:
    """log det A and L^-1 B, where A = L L^H. The first is NaN unless A is positive definite.

    A is overwritten: its upper triangle becomes L^H.
    """
    size = a.shape[0]
    out = np.empty(b.shape, np.complex128)
    logdet, pivots = 0.0, 1.0
    for i in range(size):
        pivot = a[i, i].real
        for k in range(i):
            pivot -= abs2(a[k, i])
        if not pivot > 0:
            return math.nan, out
        pivots *= pivot
        if not 1e-100 < pivots < 1e100:
            logdet, pivots = logdet + math.log(pivots), 1.0
        # Row i of [L^H | L^-1 B] is row i of [A | B] less the rows above it, over the pivot.
        scale = 1 / math.sqrt(pivot)
        for j in range(i - i % WIDTH, size, WIDTH):
            real, imag = load(a, i, j), zero()
            for k in range(i):
                real = add_scaled(real, -a[k, i].real, load(a, k, j))
                imag = add_scaled(imag, a[k, i].imag, load(a, k, j))
            store(a, i, j, add_scaled(zero(), scale, add_scaled(real, 1.0, times_j(imag))))
        for j in range(0, b.shape[1], WIDTH):
            real, imag = load(b, i, j), zero()
            for k in range(i):
                real = add_scaled(real, -a[k, i].real, load(out, k, j))
                imag = add_scaled(imag, a[k, i].imag, load(out, k, j))
            store(out, i, j, add_scaled(zero(), scale, add_scaled(real, 1.0, times_j(imag))))
    return logdet + math.log(pivots), out


@kernel
def identity(size: int) -> Array:
    """I"""
    out = matrix(size, size)
    for i in range(size):
        out[i, i] = 1
    return out


@kernel
def gram(a: Array) -> Array:
    """A^H A"""
    return product(adjoint(a), a)


@kernel
def invert(a: Array) -> tuple[float, Array]:
    """log det A and A^-1, on the terms of :func:`whiten`."""
    logdet, root = whiten(a, identity(a.shape[0]))
    return logdet, gram(root)


@kernel
def dominant(a: Array, squarings: int) -> tuple[float, Array]:
    """An upper limit on the top eigenvalue of a positive semidefinite A, and a high power of A.

    The limit is (tr A^p)^(1/p) for p = 2^squarings, so it errs by a factor size^(1/p) at most.
    The power is scaled to unit trace, and tends to the projector on the top eigenvector.
    A is overwritten.
    """
    value = 1.0
    traces = vector(squarings + 1)
    for step in range(squarings + 1):
        if step:
            a = product(a, a)
        for i in range(a.shape[0]):
            traces[step] += a[i, i].real
        if not traces[step] > 0:
            return traces[step], a
        for i in range(a.shape[0]):
            for j in range(0, a.shape[1], WIDTH):
                store(a, i, j, add_scaled(zero(), 1 / traces[step], load(a, i, j)))
        if step and traces[step] > 1 - 1e-9:  # rank one already
            break
    for level in range(step, -1, -1):
        value = traces[level] * math.sqrt(value)
    return value, a
