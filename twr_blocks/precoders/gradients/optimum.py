"""Refine the local optimum of a criterion to rounding error, and find how it moves under a pull.

Both solve with the Jacobian of its ``conditions``. They may meet NaN on a degenerate problem, so
their callers silence NumPy's warnings. At a high SNR the criteria hardly mind the phases between
pairs. Rounding error would then set them, so such draws are graded, long before the solvers need
that.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...common import Array, energy, take
from ...solvers.balancing.max_min import barrier_method
from ...solvers.kernels.threads import check_stop
from ...solvers.local import conditions
from ...solvers.local.conditions import DenseForms, Iterate, Weights, iterate_at, slacks
from ...solvers.local.score import LEAST_RATIO, Score, batch_scores
from ...solvers.problem import Problem, batch_value
from ..formulation import Part, RelayProblem, parts, scaled_score

_GRADED = 3e4  # the SNR from which a draw is graded
_SCALE = 2.0**24  # it brings every SINR that has a gradient below 1
_FINEST = 1e-10  # the barrier method's tolerance there, which tells the streams that bind
_SAME = 1e-5  # a least SINR that is this near to another belongs to the same optimum
_AGAIN = ((1e-3, 4),)  # the attempt that settles a stationary point once more
_UNDERFLOW = 200  # the score of an error rate that is as good as zero
#: The relative slack below which a constraint is taken to bind: at a start, and at a result.
_MAY_BIND, _BINDS = 3e-2, 1e-4
#: The longest step relative to X, and the most steps. An error rate is exponential in the ratios,
#: so where those are in the thousands, long steps overshoot and a second attempt is needed.
_ATTEMPTS = (0.2, 60), (0.01, 100)
_Attempts = Sequence[tuple[float, int]]
_LAST_STEP = 1e-6  # a relative step below this is the last; it leaves an error of about its square
_LAST_ERROR = 1e-8  # with a larger gradient, a short step may only be a damped one
_ROUNDING = 1e-9  # the loss in score that a stationary point may show against its start
_LEAST_DAMPING, _DAMPING = 1e-10, 0.3  # at least, and per unit of the relative gradient
_ON_RIDGE, _ALONG = 3e-4, 1e-3  # with less gradient, a longer step than this is along a ridge
Response = tuple[Weights, Array, Weights]  #: the Lagrangian's weights, the change in X, and theirs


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
        out[part.rows] = part.back(_stationary(problems, its_score, start, _ATTEMPTS))
    return out


def response(relay: RelayProblem, score: Score, x: Array, pull: Array) -> Response:
    """Return how a :func:`settled` X responds as ``Re <pull, X>`` joins the score."""
    (draws, forms, _), size = relay.problem.weights.shape, relay.problem.size
    both, d_x = np.empty((2, draws, size + forms)), np.empty_like(x)
    for part, its_score in _parts(relay, score, x):
        rows, point = part.rows, part.into(x[part.rows])
        if part.basis is not None:  # a relay matrix keeps too few digits of the strong entries
            point = _stationary(part.problems, its_score, point, _AGAIN)
        weights, step, d_weights = _response(part.problems, its_score, point, part.into(pull[rows]))
        d_x[rows], both[:, rows] = part.back(step), (np.hstack(weights), np.hstack(d_weights))
        both[:, rows, :size] /= 1 if part.scale is None else _SCALE
    weights, d_weights = (Weights(*np.split(each, [size, 2 * size], 1)) for each in both)
    return weights, d_x, d_weights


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
        for steep, its_score in ((False, score), (True, Score(LEAST_RATIO, counted))):
            if (some := is_steep[part.rows] == steep).any():
                own = take(part, some)._replace(problems=take(part.problems, some))
                yield own, scaled_score(its_score, None if own.scale is None else own.scale[0])


def _stationary(problems: Problem, score: Score, x: Array, attempts: _Attempts) -> Array:
    """Return the stationary point next to each X by Newton's method, or X if none is as good."""
    forms, rows = conditions.dense_forms(problems), np.arange(len(x))
    out = x.reshape(len(x), -1).copy()
    for longest_step, most_steps in attempts:
        out[rows], is_found = _newton(forms, score, out[rows], longest_step, most_steps)
        if is_found.all():
            break
        rows, forms = rows[~is_found], take(forms, ~is_found)
    return out.reshape(x.shape)


def _newton(
    forms: DenseForms, score: Score, x: Array, longest_step: float, most_steps: int
) -> tuple[Array, Array]:
    """Make one attempt from ``x`` [B, n]. Return the results, and which of them are stationary."""
    rows, out, is_found = np.arange(len(x)), x.copy(), np.zeros(len(x), bool)
    point = iterate_at(forms, x / np.sqrt(iterate_at(forms, x).powers.max(1, keepdims=True)))
    least, binding = conditions.value(score, point), slacks(score, point) < _MAY_BIND
    multipliers = conditions.estimate_multipliers(score, point, binding)
    for _ in range(most_steps):
        check_stop()
        d_x, d_multipliers, error = _step(forms, score, point, multipliers, binding)
        length = np.sqrt(energy(d_x) / energy(point.x))
        share = np.minimum(1, longest_step / length)[:, None]
        point = iterate_at(forms, point.x + share * d_x)
        multipliers = multipliers + share * d_multipliers
        was_binding, binding = binding, point.shares(multipliers) >= slacks(score, point)

        is_done = (length < _LAST_STEP) & (error < _LAST_ERROR) & (binding == was_binding).all(1)
        is_good = is_done & (conditions.value(score, point) >= least[rows] - _ROUNDING)
        out[rows[is_good]], is_found[rows[is_good]] = point.x[is_good], True
        going = ~is_done & np.isfinite(length)
        if not going.any():
            break
        rows, forms, point = rows[going], take(forms, going), take(point, going)
        multipliers, binding = multipliers[going], binding[going]
    return out, is_found


def _step(
    forms: DenseForms, score: Score, point: Iterate, multipliers: Array, binding: Array
) -> tuple[Array, Array, Array]:
    """Return Newton's step in X and the multipliers, and the :func:`_error` before it.

    The phases between pairs make a flat and curved ridge. Off it, the residual damps the step along
    it. On it, a step that leads down to a minimum is turned round."""
    sides = conditions.residuals(score, point, multipliers, binding)
    error = _error(sides, point, multipliers)
    damping = _LEAST_DAMPING + _DAMPING * error
    matrix = conditions.jacobian(forms, score, point, multipliers, binding, damping)
    d_x, d_multipliers = _solve(matrix, sides, point)
    is_along = (error < _ON_RIDGE) & (energy(d_x) > _ALONG**2 * energy(point.x))
    is_down = np.vecdot(sides[:, : point.gradients.shape[2]], d_x.view(float)) < 0
    sign = np.where(is_along & is_down, -1, 1)[:, None]
    return sign * d_x, sign * d_multipliers, error


def _error(sides: Array, point: Iterate, multipliers: Array) -> Array:
    """Return the Lagrangian's gradient [B] over that of the powers alone."""
    gradient, prices = sides[:, : point.gradients.shape[2]], multipliers[:, point.ratios.shape[1] :]
    return np.asarray(np.sqrt(energy(gradient) * energy(point.x)) / np.abs(prices.sum(1)))


def _response(problems: Problem, score: Score, x: Array, pull: Array) -> Response:
    """Return the response of X to a pull, damped more the farther X is from stationary."""
    forms, users = conditions.dense_forms(problems), problems.size
    point = iterate_at(forms, np.ascontiguousarray(x.reshape(len(x), -1)))
    binding = slacks(score, point) < _BINDS
    multipliers = conditions.estimate_multipliers(score, point, binding)
    sides, size = conditions.residuals(score, point, multipliers, binding), 2 * x[0].size
    damping = _LEAST_DAMPING + _error(sides, point, multipliers)
    matrix = conditions.jacobian(forms, score, point, multipliers, binding, damping)
    sides[:, :size], sides[:, size:] = (pull / 2).reshape(len(x), -1).copy().view(float), 0
    d_x, d_multipliers = _solve(matrix, sides, point)

    # The weights are lambda / noise, lambda ratio / noise, and nu.
    weights, direct = point.weights(multipliers), point.weights(d_multipliers)
    d_ratios = 2 * np.vecdot(point.gradients[:, :users], d_x.view(float)[:, None])
    d_log_noises = 2 * np.vecdot(point.noise_gradients, d_x.view(float)[:, None]) / point.noises
    d_weights = Weights(
        signals=direct.signals - weights.signals * d_log_noises,
        noises=direct.noises - weights.noises * d_log_noises + weights.signals * d_ratios,
        powers=direct.powers,
    )
    return weights, d_x.reshape(x.shape), d_weights


def _solve(matrix: Array, errors: Array, point: Iterate) -> tuple[Array, Array]:
    """Return the changes in X and the multipliers that cancel these errors in the conditions."""
    change, size = conditions.solve_each(matrix, -errors), point.gradients.shape[2]
    return change[:, :size].copy().view(complex), change[:, size:-1]
