"""Linear algebra on small, C-ordered matrices, for the kernels."""

import math

from ...common import Array
from .arrays import abs2, blank, matrix, scaled, vector
from .compiler import kernel, leaf, whole
from .simd import WIDTH, add_scaled, load, store, times_j, zero


@kernel
def adjoint(a: Array) -> Array:
    """Return A^H."""
    out = blank(a.shape[1], a.shape[0])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j].conjugate()
    return out


@kernel
def conjugate(a: Array) -> Array:
    """Return the complex conjugate of A."""
    out = blank(a.shape[0], a.shape[1])
    for n in range(a.size):
        out.flat[n] = a.flat[n].conjugate()
    return out


@kernel
def columns_scaled(a: Array, factor: float, powers: Array) -> Array:
    """Return A with column j times factor sqrt(powers[j]), or factor A if ``powers`` is empty."""
    out = blank(a.shape[0], a.shape[1])
    for j in range(a.shape[1]):
        scale = factor * math.sqrt(powers[j]) if len(powers) else factor
        for i in range(len(a)):
            out[i, j] = scaled(a[i, j], scale)
    return out


@leaf
def column_energy(a: Array, j: int) -> float:
    """Return |A e_j|^2, the squared norm of column j."""
    total = 0.0
    for i in range(len(a)):
        total += abs2(a[i, j])
    return total


@leaf
def _multiply(
    out: Array, a: Array, down: int, across: int, sign: float, b: Array, columns: range
) -> None:
    """Set out = A B, where A[i, k] is a.flat[i down + k across], conjugated if the sign is -1.

    It takes two rows at a time, so that four sums are in flight. ``columns`` steps by ``WIDTH``.
    """
    rows = len(out)
    for top in range(0, rows, 2):
        low = min(top + 1, rows - 1)
        for j in columns:
            top_real = top_imag = low_real = low_imag = zero()
            for k in range(b.shape[0]):
                lanes = load(b, k, j)
                first, second = a.flat[top * down + k * across], a.flat[low * down + k * across]
                top_real = add_scaled(top_real, first.real, lanes)
                top_imag = add_scaled(top_imag, first.imag, lanes)
                low_real = add_scaled(low_real, second.real, lanes)
                low_imag = add_scaled(low_imag, second.imag, lanes)
            store(out, top, j, add_scaled(top_real, sign, times_j(top_imag)))
            store(out, low, j, add_scaled(low_real, sign, times_j(low_imag)))


@leaf
def set_product(out: Array, a: Array, b: Array) -> None:
    """Set out = A B."""
    _multiply(out, a, a.shape[1], whole(1), 1.0, b, range(0, b.shape[1], WIDTH))


@leaf
def set_product_columns(out: Array, a: Array, b: Array, first: int, last: int) -> None:
    """Set at least the columns from ``first`` to before ``last`` of out = A B."""
    _multiply(out, a, a.shape[1], whole(1), 1.0, b, range(first, last, WIDTH))


@leaf
def set_adjoint_product(out: Array, a: Array, b: Array) -> None:
    """Set out = A^H B."""
    _multiply(out, a, whole(1), a.shape[1], -1.0, b, range(0, b.shape[1], WIDTH))


@kernel
def product(a: Array, b: Array) -> Array:
    """Return A B."""
    out = blank(a.shape[0], b.shape[1])
    set_product(out, a, b)
    return out


@kernel
def adjoint_product(a: Array, b: Array) -> Array:
    """Return A^H B."""
    out = blank(a.shape[1], b.shape[1])
    set_adjoint_product(out, a, b)
    return out


@leaf
def add_row(out: Array, target: int, factor: complex, b: Array, source: int) -> None:
    """Add factor B[source] to out[target]."""
    for j in range(0, b.shape[1], WIDTH):
        lanes = load(b, source, j)
        total = add_scaled(load(out, target, j), factor.real, lanes)
        store(out, target, j, add_scaled(total, factor.imag, times_j(lanes)))


@leaf
def rescale(a: Array, factor: float) -> None:
    """Multiply A by a real factor."""
    for i in range(len(a)):
        for j in range(0, a.shape[1], WIDTH):
            store(a, i, j, add_scaled(zero(), factor, load(a, i, j)))


@leaf
def add_gram(out: Array, offset: int, weight: float, b: Array, rows: range) -> None:
    """Add weight B^H B, for these rows of B, to the square of ``out`` from row ``offset``."""
    size = b.shape[1]
    for j in range(0, size, WIDTH):
        for i in range(size):
            real = imag = zero()
            for k in rows:
                lanes, entry = load(b, k, j), b.flat[k * size + i]
                real = add_scaled(real, entry.real, lanes)
                imag = add_scaled(imag, entry.imag, lanes)
            term = add_scaled(real, -1.0, times_j(imag))
            store(out, offset + i, j, add_scaled(load(out, offset + i, j), weight, term))


@leaf
def whiten(a: Array, b: Array) -> float:
    """Overwrite B with L^-1 B, where A = L L^H, and A's upper triangle with L^H.

    Return log det A, or NaN unless A is positive definite.
    """
    size = len(a)
    logdet, pivots = 0.0, 1.0
    for i in range(size):
        pivot = a.flat[i * size + i].real
        for k in range(i):
            pivot -= abs2(a.flat[k * size + i])
        if not pivot > 0:
            return math.nan
        pivots *= pivot
        if not 1e-100 < pivots < 1e100:
            logdet, pivots = logdet + math.log(pivots), 1.0
        scale = 1 / math.sqrt(pivot)
        _eliminate(a, a, i, i - i % WIDTH, scale)
        _eliminate(a, b, i, whole(0), scale)
    return logdet + math.log(pivots)


@leaf
def _eliminate(a: Array, b: Array, i: int, start: int, scale: float) -> None:
    """Write row i of L^-1 B: row i of B, less the rows above times row i of L, over the pivot."""
    for j in range(start, b.shape[1], WIDTH):
        real, imag = load(b, i, j), zero()
        for k in range(i):
            lanes, entry = load(b, k, j), a.flat[k * len(a) + i]
            real, imag = add_scaled(real, -entry.real, lanes), add_scaled(imag, entry.imag, lanes)
        store(b, i, j, add_scaled(zero(), scale, add_scaled(real, 1.0, times_j(imag))))


@leaf
def solve_lower(a: Array, b: Array) -> None:
    """Overwrite B with L^-1 B, for an A that :func:`whiten` has factorised."""
    for i in range(len(a)):
        _eliminate(a, b, i, whole(0), 1 / a[i, i].real)


@leaf
def solve_upper(a: Array, b: Array) -> None:
    """Overwrite B with L^-H B, for an A that :func:`whiten` has factorised."""
    size = len(a)
    for i in range(size - 1, -1, -1):
        for j in range(0, b.shape[1], WIDTH):
            real, imag = load(b, i, j), zero()
            for k in range(i + 1, size):
                lanes, entry = load(b, k, j), a.flat[i * size + k]
                real = add_scaled(real, -entry.real, lanes)
                imag = add_scaled(imag, -entry.imag, lanes)
            total = add_scaled(real, 1.0, times_j(imag))
            store(b, i, j, add_scaled(zero(), 1 / a[i, i].real, total))


@leaf
def solve_in_place(a: Array, b: Array) -> None:
    """Overwrite b with A^-1 b, and the real A with its factors. A singular A gives NaN or inf."""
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


@kernel
def identity(size: int) -> Array:
    """Return the complex identity matrix."""
    out = matrix(size, size)
    for i in range(size):
        out[i, i] = 1
    return out


@kernel
def gram(a: Array) -> Array:
    """Return A^H A."""
    return adjoint_product(a, a)


@kernel
def dominant(a: Array, squarings: int) -> tuple[float, Array]:
    """Return an upper bound on the top eigenvalue of a positive semidefinite A, and a power A^p.

    The bound is (tr A^p)^(1/p) for p = 2^squarings, so it errs by a factor size^(1/p) at most.
    A^p is scaled to unit trace, and tends to the top eigenvector's projector. A is overwritten.
    """
    value, traces = 1.0, vector(squarings + 1)
    for step in range(squarings + 1):
        if step:
            a = product(a, a)
        for i in range(a.shape[0]):
            traces[step] += a[i, i].real
        if not traces[step] > 0:
            return traces[step], a
        rescale(a, 1 / traces[step])
        if step and traces[step] > 1 - 1e-9:  # rank one already
            break
    for level in range(step, -1, -1):
        value = traces[level] * math.sqrt(value)
    return value, a
