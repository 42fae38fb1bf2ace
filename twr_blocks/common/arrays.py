"""Array types and the few batched NumPy operations that every layer uses."""

from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Values = Any  #: an array, or a tensor of either framework
Rows = Array | slice | list[int] | int
Batch = TypeVar("Batch", bound=tuple[Any, ...])


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of the last two axes."""
    return np.swapaxes(matrices, -1, -2).conj()


def energy(values: Array) -> Array:
    """Return the squared norm along the last axis."""
    return np.vecdot(values, values).real


def real_inner(first: Array, second: Array) -> Array:
    """Return Re <first, second> of the matrices on the last two axes."""
    return np.vecdot(first, second).real.sum(-1)


def ratio(numerator: Array | complex, denominator: Array) -> Array:
    """Return the quotient, or zero wherever the non-negative denominator is zero."""
    usable = denominator > 0
    return np.where(usable, numerator / np.where(usable, denominator, 1), 0)


def diagonal_matrix(values: Array) -> Array:
    """Return matrices with the last axis of ``values`` on their diagonals."""
    return values[..., None] * np.eye(values.shape[-1])


def triangle(matrices: Array) -> Array:
    """Return the R of A = QR, for which R^H R = A^H A without that product's rounding error."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def take(batch: Batch, rows: Rows) -> Batch:
    """Return the given rows of every array in a named tuple."""
    return type(batch)(*(f[rows] if isinstance(f, np.ndarray) else f for f in batch))


def put(batch: Batch, rows: Rows, values: Batch) -> None:
    """Write ``values`` into the given rows of every array in a named tuple."""
    for field, value in zip(batch, values, strict=True):
        field[rows] = value


def as_tuples(values: Array) -> object:
    """Return an array as a number or as nested tuples, which can be compared and never change."""
    return tuple(map(as_tuples, values)) if values.ndim else values.item()


class OnArrays:
    """NumPy under the names of ``blocks.ops``."""

    shape, reshape, concat, transpose = np.shape, np.reshape, np.concatenate, np.matrix_transpose
    total, largest, maximum, where, ones_like = np.sum, np.max, np.maximum, np.where, np.ones_like
    conj, log, sqrt, energy, stop_gradient = np.conj, np.log, np.sqrt, energy, np.asarray
    real, imag, exp, floor, clip = np.real, np.imag, np.exp, np.floor, np.clip
    einsum, gather, scaled = np.einsum, np.take, np.multiply

    @staticmethod
    def integers(values: Array) -> Array:
        return values.astype(int)

    @staticmethod
    def join_parts(real: Array, imag: Array) -> Array:
        return real + 1j * imag


#: The ``xp`` of a formula that serves arrays and tensors alike; the module is ``blocks.ops``.
Operations = type[OnArrays] | ModuleType
