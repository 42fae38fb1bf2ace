"""What a search maximises: an increasing function of the ratios, called through its address."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...common.arrays import Array
from ..kernels.compiler import entry, leaf
from ..kernels.linalg import table, vector

_POINTER = types.CPointer(types.float64)
#: ``score(ratios, slopes, num_slopes, parameters, size)``: an increasing function of ``size``
#: ratios. It also writes its gradient to ``slopes``, unless ``num_slopes`` is zero.
SCORE_SIGNATURE = types.float64(_POINTER, _POINTER, types.intp, _POINTER, types.intp)
#: In place of an address: the score is log min ratio / target, and the parameters are targets.
LEAST_RATIO = 0


class Score(NamedTuple):
    """The searches know nothing else of a criterion."""

    address: int  #: of a C function with the signature :data:`SCORE_SIGNATURE`
    parameters: Array


@intrinsic
def _call_score(
    typer: Any, address: Any, values: Any, slopes: Any, count: Any, parameters: Any, size: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, *rest = args
        for i in (0, 1, 3):  # the arrays, which are passed as pointers
            rest[i] = context.make_array(signature.args[i + 1])(context, builder, rest[i]).data
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in rest])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), rest)

    return types.float64(types.intp, values, slopes, types.intp, parameters, types.intp), generate


@leaf
def score_of(score: Score, values: Array) -> float:
    """The score of the ratios, unless it is ``LEAST_RATIO``."""
    return _call_score(score.address, values, values, 0, score.parameters, len(values))


@leaf
def score_with_slopes(score: Score, values: Array, slopes: Array) -> float:
    """The same, and its gradient in ``slopes``."""
    return _call_score(score.address, values, slopes, len(values), score.parameters, len(values))


@entry
def batch_scores(score: Score, values: Array) -> Array:
    """The score of each row."""
    scores = vector(len(values))
    for b in range(len(values)):
        scores[b] = score_of(score, values[b])
    return scores


@entry
def batch_slopes(score: Score, values: Array) -> Array:
    """The score's gradient at each row."""
    slopes = table(values.shape[0], values.shape[1])
    for b in range(len(values)):
        score_with_slopes(score, values[b], slopes[b])
    return slopes
