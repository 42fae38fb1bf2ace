"""The score: an objective that increases with the ratios, and is called through its address."""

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
#: The stand-in address of the score log min ratio / target, whose parameters are the targets.
LEAST_RATIO = 0


class Score(NamedTuple):
    """A compiled objective and its parameters. The searches know nothing else of a criterion."""

    address: int  #: the address of a C function with the signature :data:`SCORE_SIGNATURE`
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
    """Return the score of the ratios. The score must not be ``LEAST_RATIO``."""
    return _call_score(score.address, values, values, 0, score.parameters, len(values))


@leaf
def score_with_slopes(score: Score, values: Array, slopes: Array) -> float:
    """Return the score (never ``LEAST_RATIO``) of the ratios. Write its gradient to ``slopes``."""
    return _call_score(score.address, values, slopes, len(values), score.parameters, len(values))


@entry
def batch_scores(score: Score, values: Array) -> Array:
    """Return the score of each row of ratios."""
    scores = vector(len(values))
    for b in range(len(values)):
        scores[b] = score_of(score, values[b])
    return scores


@entry
def batch_slopes(score: Score, values: Array) -> Array:
    """Return the score's gradient at each row of ratios."""
    slopes = table(values.shape[0], values.shape[1])
    for b in range(len(values)):
        score_with_slopes(score, values[b], slopes[b])
    return slopes
