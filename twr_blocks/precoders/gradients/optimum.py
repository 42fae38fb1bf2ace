"""The local optimum of a criterion, as a smooth function of its links.

At a high SNR the criteria hardly mind the phases between pairs. Rounding error would then set them,
so such draws are graded, long before the solvers need that.
"""

from collections.abc import Iterator

import numpy as np

from ...common.arrays import Array, take
from ...solvers.balancing.max_min import barrier_method
from ...solvers.local.dense_forms import Weights
from ...solvers.local.score import LEAST_RATIO, Score, batch_scores
from ...solvers.problem import batch_value
from ..formulation.graded import Part, parts
from ..formulation.relay import RelayProblem
from ..objectives.scaled_score import scaled_score
from . import stationary
from .stationary import Response

_GRADED = 3e4  # the SNR from which a draw is graded
_SCALE = 2.0**24  # it brings every SINR that has a gradient below 1
_FINEST = 1e-10  # the barrier method's tolerance there, which tells the streams that bind
_SAME = 1e-5  # a least SINR that is this near to another belongs to the same optimum
_AGAIN = ((1e-3, 4),)  # the attempt that settles a stationary point once more
_UNDERFLOW = 200  # the score of an error rate that is as good as zero


def settled(relay: RelayProblem, score: Score, x: Array) -> Array:
    """Return the stationary point next to each X, or X if none is as good."""
    out = x.copy()
    for part, its_score in _parts(relay, score, x):
        problems, start = part.problems, part.into(x[part.rows])
        if its_score.address == LEAST_RATIO and part.basis is not None:
            targets = np.tile(its_score.parameters, (len(start), 1))
            fine = barrier_method(problems, targets, _FINEST, history=False).x
            new, old = (batch_value(problems, each, targets) for each in (fine, start))
            start = np.where((new >= (1 - _SAME) * old)[:, None, None], fine, start)
        out[part.rows] = part.back(stationary.settled(problems, its_score, start))
    return out


def response(relay: RelayProblem, score: Score, x: Array, pull: Array) -> Response:
    """Return the response of a :func:`settled` X to a pull."""
    (draws, forms, _), size = relay.problem.weights.shape, relay.problem.size
    both, of_x = np.empty((2, draws, size + forms)), np.empty_like(x)
    for part, its_score in _parts(relay, score, x):
        rows, point = part.rows, part.into(x[part.rows])
        if part.basis is not None:  # a relay matrix keeps too few digits of the strong entries
            point = stationary.settled(part.problems, its_score, point, _AGAIN)
        found = stationary.response(part.problems, its_score, point, part.into(pull[rows]))
        of_x[rows] = part.back(found.of_x)
        both[:, rows] = np.hstack(found.weights), np.hstack(found.of_weights)
        both[:, rows, :size] /= 1 if part.scale is None else _SCALE
    weights, of_weights = (Weights(*np.split(each, [size, 2 * size], 1)) for each in both)
    return Response(weights, of_x, of_weights)


def _parts(relay: RelayProblem, score: Score, x: Array) -> Iterator[tuple[Part, Score]]:
    """Yield the parts of a batch, each with the score of its own ratios.

    An error rate that underflows is that of the weakest stream alone, and too steep for Newton's
    method. The best least SINR takes its place."""
    size, is_steep = relay.problem.size, np.zeros(len(x), bool)
    counted = np.sign(score.parameters[:size])
    if score.address != LEAST_RATIO:
        least = batch_value(relay.problem, x, counted)
        is_steep = batch_scores(score, np.outer(least, np.ones(size))) > _UNDERFLOW
    for part in parts(relay.problem, relay.roots, _GRADED, _SCALE):
        rows = np.arange(len(x))[part.rows]
        for steep, its_score in ((False, score), (True, Score(LEAST_RATIO, counted))):
            if (some := is_steep[rows] == steep).any():
                own = take(part, some)._replace(rows=rows[some], problems=take(part.problems, some))
                yield own, its_score if own.scale is None else scaled_score(its_score, own.scale[0])
