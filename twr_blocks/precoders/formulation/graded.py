"""The problems of very strong channels, in a basis in which double precision resolves them.

A compact form is all that a user hears less what it wants, so it errs by 1e-16 of the user's SNR,
in units of its noise. A *stiff* problem, where that matters, is built anew from the roots of its
forms, as a dense one. In the eigenvectors of the forms' sum, each entry of X is then either strong
or weak, and the rounding error of the strong ones does not reach the weak ones.
docs/explanation/solvers.md has more. Shapes are those of ``solvers.problem``, with D = r d.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numba
import numpy as np

from ...common import Array, adjoint, energy, real_inner, take, triangle
from ...solvers.local.score import LEAST_RATIO, Score, address_of, score_of, score_with_slopes
from ...solvers.problem import Problem, make_problem

STIFF = 2e10  #: a problem is stiff if one of its forms can exceed this
_MOST_RATIO = 1e8  # the solvers lose a digit for every 10 dB of a ratio, so higher ones are scaled
_LEAST_LIMIT = 2.0**-44  # the share of |X|^2 in every limit, since the solvers need one
_CHUNK_ENTRIES = 2**20
_EPS = 2.0**-52
BLUR = 1e-6  #: the share of a ratio that a graded problem's bound allows for rounding error

#: A function of some rows of a batch that returns F [B, U, D, J], with form_i = |X.ravel() F_i|^2.
Roots = Callable[[Array], Array]


class Part(NamedTuple):
    """Some rows of a batch, as problems that the solvers resolve."""

    rows: Array
    problems: Problem
    shape: tuple[int, int]  #: (r, d), the shape of the batch's own X
    basis: Array | None = None  #: [B, D, D], unitary: the batch's X is this part's times that
    #: [B, U]: the batch's ratios over this part's, all powers of 4; None if they are the same
    scale: Array | None = None

    def into(self, x: Array) -> Array:
        """Return the batch's X of these rows as this part's."""
        return x if self.basis is None else x.reshape(len(x), 1, -1) @ adjoint(self.basis)

    def back(self, x: Array) -> Array:
        """Return this part's X as the batch's."""
        return x if self.basis is None else (x @ self.basis).reshape(len(x), *self.shape)

    def blur(self, x: Array) -> Array:
        """Return the share [B, U] of each ratio of this graded part's X that rounding may take."""
        grams = self.problems.grams
        error = x.shape[2] * _EPS * np.vecdot(np.einsum("bkii->bki", grams).real, np.abs(x) ** 2)
        return np.asarray(error / (1 + real_inner(x[:, None] @ grams, x[:, None])))


def above_identity(matrices: Array) -> Array:
    """Return [A; I]. Its QR factors A^H A + I without that sum, which can lose the I."""
    *leading, _, size = matrices.shape
    return np.concatenate([matrices, np.broadcast_to(np.eye(size), (*leading, size, size))], -2)


def peaks(problems: Problem) -> Array:
    """Return a bound [B] on every form of an X of unit norm."""
    traces = np.vecdot(problems.weights, energy(np.swapaxes(problems.atoms, 1, 2))[:, None])
    if problems.grams.size:
        traces[:, : problems.size] += np.einsum("bkii->bk", problems.grams).real
    return np.asarray(traces.max(1))


def parts(
    problems: Problem, roots: Roots | None, above: float = STIFF, scale: float | None = None
) -> Iterator[Part]:
    """Split a batch into its ordinary problems, and graded ones whose forms can be ``above`` that.
    ``roots`` is needed unless the taps of each ratio are orthonormal. One ``scale`` may be given
    for all graded ratios; their bounds then have no allowance for rounding."""
    shape = problems.taps.shape[2], problems.atoms.shape[1]
    is_stiff = peaks(problems) > above
    if (rows := np.flatnonzero(~is_stiff)).size:
        yield Part(rows, take(problems, rows), shape)
    entries = problems.size * shape[0] ** 2 * shape[1] * problems.atoms.shape[2]
    stiff, at_once = np.flatnonzero(is_stiff), max(1, _CHUNK_ENTRIES // entries)
    for rows in (stiff[first : first + at_once] for first in range(0, len(stiff), at_once)):
        some = take(problems, rows)
        its_roots = compact_roots(some) if roots is None else roots(rows)
        yield _graded(Part(rows, some, shape), its_roots, scale)


def compact_roots(problems: Problem, rest: Array | None = None) -> Array:
    """Return the roots [B, U, D, J] of the ratios' forms. ``rest`` [B, U, r, K] is a root of the
    identity less the sum of f f^H over each ratio's taps; by default they are orthonormal."""
    (draws, _, rows), size = problems.taps.shape, problems.size
    if rest is None:
        taps = np.moveaxis(problems.taps.reshape(draws, -1, size, rows), 1, -1)
        rest = np.eye(rows) - taps @ adjoint(taps)
    own = np.einsum("bick,bei->bicek", rest.conj(), problems.atoms[..., :size])
    weights = problems.weights[:, :size, size:]
    used = weights.any((0, 1))
    others = np.sqrt(weights[:, :, None, used]) * problems.atoms[:, None, :, size:][..., used]
    own = own.reshape(draws, size, -1, rest.shape[-1])
    return np.concatenate([own, _on_each_row(others, rows)], -1)


def _on_each_row(atoms: Array, rows: int) -> Array:
    """Return atoms [..., d, J] of an X with so many rows as atoms [..., r d, r J] of X.ravel()."""
    blocks = np.eye(rows)[:, None, :, None] * atoms[..., None, :, None, :]
    return blocks.reshape(*atoms.shape[:-2], rows * atoms.shape[-2], rows * atoms.shape[-1])


def _graded(part: Part, roots: Array, given_scale: float | None) -> Part:
    (draws, size, unknowns, _), (rows, columns), problems = roots.shape, part.shape, part.problems
    signals = np.einsum("bic,bei->bcei", problems.taps[:, :size].conj(), problems.atoms[..., :size])
    signals = signals.reshape(draws, unknowns, size)
    if given_scale is None:
        scale, signals = _scale(signals, roots), signals * (1 + BLUR)
    else:
        scale = np.full((draws, size), given_scale)
    signals = signals / np.sqrt(scale)[:, None]

    # What a limit has of |X|^2 stays in any basis. The rest of it becomes trailing atoms.
    limits = problems.weights[:, size:, size:].copy()
    even = limits[..., :columns].min(-1, keepdims=True)
    limits[..., :columns] -= even
    used = limits.any((0, 1))
    trailing = _on_each_row(problems.atoms[..., size:][..., used], rows)
    limits = np.tile(limits[..., used], rows)

    weighted = trailing * np.sqrt(limits.sum(1))[:, None]
    stacked = np.concatenate([signals, weighted, *np.moveaxis(roots, 1, 0)], -1)
    basis = adjoint(np.linalg.eigh(stacked @ adjoint(stacked))[1])
    roots = basis[:, None] @ roots
    # Each form is raised by its rounding error, which keeps it semidefinite.
    grams = roots @ adjoint(roots) * (1 + unknowns * _EPS * np.eye(unknowns))

    weights = np.zeros((draws, problems.weights.shape[1], size + unknowns + trailing.shape[2]))
    weights[:, :size, :size] = np.eye(size)
    weights[:, size:, size : size + unknowns] = np.maximum(even, _LEAST_LIMIT)
    weights[:, size:, size + unknowns :] = limits
    graded = make_problem(basis @ signals, basis @ trailing, weights, np.ones((size, 1)), grams)
    return part._replace(problems=graded, basis=basis, scale=scale if (scale > 1).any() else None)


def _scale(signals: Array, roots: Array) -> Array:
    """Return the powers of 4 [B, U] that bring what each ratio could reach alone within range."""
    factors = adjoint(triangle(above_identity(adjoint(roots))))
    alone = energy(np.linalg.solve(factors, np.swapaxes(signals, 1, 2)[..., None])[..., 0])
    return np.asarray(4 ** np.ceil(np.log2(np.maximum(alone / _MOST_RATIO, 1)) / 2))


def scaled_score(score: Score, scale: Array | None, offsets: Array | None = None) -> Score:
    """Return the score of ratios whose SINRs are ``offsets + scale * ratios``. With a batch axis in
    ``scale``, its parameters have one too."""
    if scale is None:
        return score
    if score.address == LEAST_RATIO:
        return Score(LEAST_RATIO, score.parameters / scale)
    # An address has 48 bits, so a float holds it.
    inner = np.r_[score.address, len(score.parameters), score.parameters]
    inner, room = np.tile(inner, (*scale.shape[:-1], 1)), np.zeros_like(scale)
    parameters = [scale, room if offsets is None else offsets, room, inner]
    return Score(address_of(_scaled), np.concatenate(parameters, -1))


def _scaled(values: Array, slopes: Array, num_slopes: int, parameters: Array, size: int) -> float:
    given = numba.carray(parameters, 3 * size + 2 + int(parameters[3 * size + 1]))
    score, sinr = Score(int(given[3 * size]), given[3 * size + 2 :]), given[2 * size : 3 * size]
    for i in range(size):
        sinr[i] = given[i] * values[i] + given[size + i]
    if not num_slopes:
        return score_of(score, sinr)
    value = score_with_slopes(score, sinr, numba.carray(slopes, size))
    for i in range(size):
        slopes[i] *= given[i]
    return value
