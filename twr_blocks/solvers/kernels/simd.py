"""Four complex numbers in one vector register, as a type for the kernels.

Numba does not vectorise complex loops as short as ours, and a call to BLAS costs more than the
arithmetic. LLVM lowers these few operations to the vector instructions of whatever processor
it runs on. Loads and stores are masked at the end of a row, so no matrix needs padding.
"""

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.datamodel import DataModelManager, default_manager
from numba.extending import models, register_model

from .compiler import in_llvm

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
    def __init__(self, manager: DataModelManager, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()
_MATRIX = types.Array(types.complex128, 2, "C")


def _splat(builder: IRBuilder, value: Value) -> Value:
    empty = ir.Constant(ir.VectorType(value.type, _DOUBLES), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INDICES, None))


def _call(builder: IRBuilder, name: str, result: ir.Type, *args: Value) -> Value:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _reorder(builder: IRBuilder, doubles: Value, order: list[int]) -> Value:
    """Return the vector with the real and imaginary parts of each lane in this order."""
    indices = [2 * lane + part for lane in range(WIDTH) for part in order]
    return builder.shuffle_vector(doubles, doubles, ir.Constant(_INDICES, indices))


def _times_j(builder: IRBuilder, lanes: Value) -> Value:
    signs = ir.Constant(_VECTOR, [-1.0, 1.0] * WIDTH)
    return builder.fmul(_reorder(builder, lanes, [1, 0]), signs)


def _locate(builder: IRBuilder, matrix: Value, row: Value, column: Value) -> tuple[Value, Value]:
    """Return the address of ``matrix[row, column]``, and the mask of the lanes inside that row."""
    data, shape = (default_manager[_MATRIX].get(builder, matrix, f) for f in ("data", "shape"))
    columns = builder.extract_value(shape, 1)
    address = builder.gep(data, [builder.add(builder.mul(row, columns), column)])
    left = _splat(builder, builder.trunc(builder.sub(columns, column), ir.IntType(32)))
    lanes = ir.Constant(_INDICES, [lane // 2 for lane in range(_DOUBLES)])
    return builder.bitcast(address, _VECTOR.as_pointer()), builder.icmp_signed("<", lanes, left)


@in_llvm(_LANES())
def zero(builder: IRBuilder) -> Value:
    """Return a vector whose lanes are all zero."""
    return _ZERO


@in_llvm(_LANES(_MATRIX, types.intp, types.intp))
def load(builder: IRBuilder, matrix: Value, row: Value, column: Value) -> Value:
    """Return ``matrix[row, column:column + WIDTH]``, with zeros beyond the end of the row."""
    address, mask = _locate(builder, matrix, row, column)
    return _call(builder, "llvm.masked.load.v8f64.p0", _VECTOR, address, _ALIGNMENT, mask, _ZERO)


@in_llvm(types.none(_MATRIX, types.intp, types.intp, _LANES))
def store(builder: IRBuilder, matrix: Value, row: Value, column: Value, lanes: Value) -> None:
    """Write ``matrix[row, column:column + WIDTH]``, stopping at the end of the row."""
    address, mask = _locate(builder, matrix, row, column)
    _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), lanes, address, _ALIGNMENT, mask)


@in_llvm(_LANES(_LANES, types.float64, _LANES))
def add_scaled(builder: IRBuilder, total: Value, factor: Value, lanes: Value) -> Value:
    """Return ``total + factor * lanes`` for a real factor."""
    return _call(builder, "llvm.fmuladd.v8f64", _VECTOR, _splat(builder, factor), lanes, total)


@in_llvm(_LANES(_LANES))
def times_j(builder: IRBuilder, lanes: Value) -> Value:
    """Return every lane times the imaginary unit."""
    return _times_j(builder, lanes)


@in_llvm(_LANES(_LANES, _LANES))
def times(builder: IRBuilder, first: Value, second: Value) -> Value:
    """Return the product of two vectors, lane by lane."""
    real, imag = _reorder(builder, first, [0, 0]), _reorder(builder, first, [1, 1])
    turned = builder.fmul(imag, _times_j(builder, second))
    return _call(builder, "llvm.fmuladd.v8f64", _VECTOR, real, second, turned)
