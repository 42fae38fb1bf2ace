"""Four complex numbers in one vector register, as a type for the kernels.

Numba does not vectorise complex loops as short as ours, and a call to BLAS costs more than the
arithmetic. LLVM lowers these few operations to the vector instructions of whatever processor
it runs on. Loads and stores are masked at the end of a row, so no matrix needs padding.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 4
_DOUBLES = 2 * WIDTH
_VECTOR = ir.VectorType(ir.DoubleType(), _DOUBLES)
_INDICES = ir.VectorType(ir.IntType(32), _DOUBLES)
_ALIGNMENT = ir.IntType(32)(8)
_ZERO = ir.Constant(_VECTOR, None)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="twr_blocks.Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()
_MATRIX = types.Array(types.complex128, 2, "C")


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, _DOUBLES), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INDICES, None))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _reorder(builder: Any, doubles: Any, order: list[int]) -> Any:
    """Return the vector with the real and imaginary parts of each lane in this order."""
    indices = [2 * lane + part for lane in range(WIDTH) for part in order]
    return builder.shuffle_vector(doubles, doubles, ir.Constant(_INDICES, indices))


def _times_j(builder: Any, lanes: Any) -> Any:
    signs = ir.Constant(_VECTOR, [-1.0, 1.0] * WIDTH)
    return builder.fmul(_reorder(builder, lanes, [1, 0]), signs)


def _locate(context: Any, builder: Any, matrix: Any, row: Any, column: Any) -> tuple[Any, Any]:
    """Return the address of ``matrix[row, column]``, and the mask of the lanes inside that row."""
    array = context.make_array(_MATRIX)(context, builder, matrix)
    columns = builder.extract_value(array.shape, 1)
    address = builder.gep(array.data, [builder.add(builder.mul(row, columns), column)])
    left = _splat(builder, builder.trunc(builder.sub(columns, column), ir.IntType(32)))
    lanes = ir.Constant(_INDICES, [lane // 2 for lane in range(_DOUBLES)])
    return builder.bitcast(address, _VECTOR.as_pointer()), builder.icmp_signed("<", lanes, left)


@intrinsic
def zero(typer: Any) -> Any:
    """Return a vector whose lanes are all zero."""
    return _LANES(), lambda *_: _ZERO


@intrinsic
def load(typer: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Return ``matrix[row, column:column + WIDTH]``, with zeros beyond the end of the row."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, mask = _locate(context, builder, *args)
        return _call(
            builder, "llvm.masked.load.v8f64.p0", _VECTOR, address, _ALIGNMENT, mask, _ZERO
        )

    return _LANES(_MATRIX, types.intp, types.intp), generate


@intrinsic
def store(typer: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Write ``matrix[row, column:column + WIDTH]``, stopping at the end of the row."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address, mask = _locate(context, builder, *args[:3])
        name = "llvm.masked.store.v8f64.p0"
        _call(builder, name, ir.VoidType(), args[3], address, _ALIGNMENT, mask)

    return types.none(_MATRIX, types.intp, types.intp, _LANES), generate


@intrinsic
def add_scaled(typer: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """Return ``total + factor * lanes`` for a real factor."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = _splat(builder, args[1])
        return _call(builder, "llvm.fmuladd.v8f64", _VECTOR, factors, args[2], args[0])

    return _LANES(_LANES, types.float64, _LANES), generate


@intrinsic
def times_j(typer: Any, lanes: Any) -> Any:
    """Return every lane times the imaginary unit."""
    return _LANES(_LANES), lambda context, builder, signature, args: _times_j(builder, args[0])


@intrinsic
def times(typer: Any, first: Any, second: Any) -> Any:
    """Return the product of two vectors, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real, imag = _reorder(builder, args[0], [0, 0]), _reorder(builder, args[0], [1, 1])
        turned = builder.fmul(imag, _times_j(builder, args[1]))
        return _call(builder, "llvm.fmuladd.v8f64", _VECTOR, real, args[1], turned)

    return _LANES(_LANES, _LANES), generate
