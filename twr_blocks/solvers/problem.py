"""The one form in which every problem reaches the solvers.

The unknown is a complex r x d matrix X. With the columns w_a of ``atoms`` and the rows f_s of
``taps``, and U ratios,

    tap_s   = f_s^H X w_(s mod U)
    form_k  = sum_a weights[k, a] |X w_a|^2 - sum of |tap_s|^2 over s = k mod U, if k < U
    ratio_i = |tap_i|^2 / (form_i + 1)        for i < U
    form_k <= 1                               for k >= U: the "powers", each in units of its limit

So a ratio is an SINR, and a power of 1 is at its limit. The first U taps are the signals, and any
further ones are terms that cost nothing. In the usual notation, with the vector x of X's entries,
|tap_i|^2 = x^H S_i x, form_i = x^H N_i x and power_m = form_(U+m) = x^H E_m x. These matrices are
Kronecker products less terms of low rank, and are never formed.

A *dense* problem has no such structure. Its X is one row, and form_k has the further term X G_k X^H
for k < U, with the matrices G_k of ``grams``.

Shapes use U ratios, L limits, J atoms, S taps (a multiple of U), and B problems in a batch.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array, adjoint, energy, ratio, real_inner
from .kernels.arrays import abs2, assign, blank, clear, dot, matrix, overlap, vector
from .kernels.compiler import kernel, leaf, shared, shared_leaf, whole
from .kernels.linalg import rescale, set_product, set_product_columns
from .kernels.threads import stop_address


class Problem(NamedTuple):
    """One problem in the kernels; in NumPy code, a batch of them along a leading axis."""

    atoms: Array  #: [d, J] complex. Columns U to U + d are the identity.
    weights: Array  #: [U + L, J] non-negative. The sum of the powers is positive definite.
    taps: Array  #: [S, r] complex.
    grams: Array  #: [U, d, d] positive semidefinite if the problem is dense, or else [0, d, d]
    size: int  #: U
    stop: int  #: the address of the stop flag; see :mod:`.kernels.threads`


class Solution(NamedTuple):
    """What a solver returns for a batch."""

    x: Array  #: [B, r, d]
    bound: Array  #: [B]: a proven bound on the objective, or NaN
    iterations: Array  #: [B]
    trace: Array  #: [B, I, 2]: objective and bound per iteration, NaN after the last


def make_problem(
    leading: Array, trailing: Array, weights: Array, taps: Array, grams: Array | None = None
) -> Problem:
    """Return a batch whose atoms are ``leading`` (one per ratio), the identity and ``trailing``."""
    draws, columns, size = leading.shape
    units = np.broadcast_to(np.eye(columns), (draws, columns, columns))
    atoms = np.concatenate([leading, units, trailing], axis=-1)
    return Problem(
        atoms=np.array(atoms, complex, order="C"),
        weights=np.array(np.broadcast_to(weights, (draws, *weights.shape[-2:])), float, order="C"),
        taps=np.array(np.broadcast_to(taps, (draws, *taps.shape[-2:])), complex, order="C"),
        grams=no_grams(atoms) if grams is None else np.ascontiguousarray(grams, complex),
        size=size,
        stop=stop_address(),
    )


def no_grams(atoms: Array) -> Array:
    """Return the ``grams`` of a batch that has these atoms and is not dense."""
    draws, columns, _ = atoms.shape
    return np.empty((draws, 0, columns, columns), complex)


def batch_grams(problems: Problem) -> Array:
    """Return matrices F_k [B, U + L, d, d] such that form_k is tr(X F_k X^H) less its taps."""
    atoms = problems.atoms[:, None]
    grams = (atoms * problems.weights[:, :, None]) @ adjoint(atoms)
    grams[:, : problems.grams.shape[1]] += problems.grams
    return grams


def weighted_gram(problems: Problem, multipliers: Array) -> Array:
    """Return the sum [B, d, d] of the :func:`batch_grams` times their multipliers [B, U + L]."""
    gram = (problems.atoms * (multipliers[:, None] @ problems.weights)) @ adjoint(problems.atoms)
    for k in range(problems.grams.shape[1]):
        gram += multipliers[:, k, None, None] * problems.grams[:, k]
    return gram


def blank_solution(problems: Problem, trace_length: int = 0) -> Solution:
    """Return a blank solution for a solver to fill in."""
    draws, columns, _ = problems.atoms.shape
    return Solution(
        x=np.zeros((draws, problems.taps.shape[-1], columns), complex),
        bound=np.full(draws, np.nan),
        iterations=np.zeros(draws, np.int64),
        trace=np.full((draws, trace_length, 2), np.nan),
    )


def tap_matrices(problems: Problem) -> Array:
    """Return the matrices f_s w_s^H [B, S, r, d], whose inner products with X are the taps."""
    atoms = adjoint(problems.atoms)[:, np.arange(problems.taps.shape[1]) % problems.size]
    return problems.taps[..., None] * atoms[:, :, None, :]


def batch_forms(problems: Problem, x: Array) -> tuple[Array, Array]:
    """Return the signals |tap_i|^2 [B, U] and the forms [B, U + L] of a batch."""
    size, outputs = problems.size, np.swapaxes(x @ problems.atoms, -1, -2)
    count = problems.taps.shape[1]
    taps = np.abs(np.vecdot(problems.taps, outputs[:, np.arange(count) % size])) ** 2
    forms = np.vecdot(problems.weights, energy(outputs)[:, None])
    forms[:, : problems.grams.shape[1]] += real_inner(x[:, None] @ problems.grams, x[:, None])
    forms[:, :size] -= taps.reshape(len(x), count // size, size).sum(1)
    return taps[:, :size], np.maximum(forms, 0)


def batch_least(values: Array, targets: Array) -> Array:
    """Return the least value / target [B] over the positive targets."""
    return np.where(targets > 0, ratio(values, targets), np.inf).min(-1)


def batch_value(problems: Problem, x: Array, targets: Array) -> Array:
    """Return the least ratio / target [B] of X, without scaling X to its limits."""
    signals, forms = batch_forms(problems, x)
    return batch_least(signals / (forms[:, : problems.size] + 1), targets)


def ceilings(problems: Problem) -> Array:
    """Return cheap upper bounds [B, U] on the ratios, zero exactly where a signal always is."""
    size, columns = problems.size, problems.atoms.shape[1]
    powers = problems.weights[:, size:, size : size + columns]
    floor = powers.mean(1)[:, None]  # the powers' mean, at least sum_c floor_c |X e_c|^2, is <= 1
    reach = np.abs(adjoint(problems.atoms[..., :size])) ** 2 / floor
    return reach.sum(-1) * energy(problems.taps[:, :size])


@kernel
def pick(problems: Problem, index: int) -> Problem:
    """Return one problem of a batch."""
    atoms, weights, taps, grams, size, stop = problems
    return Problem(atoms[index], weights[index], taps[index], grams[index], size, stop)


class Values(NamedTuple):
    """What a problem makes of one X. :func:`evaluate` overwrites it."""

    outputs: Array  #: [r, J]: X w_a
    energies: Array  #: [J]: |X w_a|^2
    taps: Array  #: [S]
    through_grams: Array  #: [U, d] or [0, d]: X G_k
    forms: Array  #: [U + L]


@kernel
def blank_values(problem: Problem) -> Values:
    """Allocate room for the values of an X."""
    (count, rows), (columns, atoms) = problem.taps.shape, problem.atoms.shape
    return Values(
        outputs=blank(rows, atoms),
        energies=vector(atoms),
        taps=blank(whole(1), count)[0],
        through_grams=blank(len(problem.grams), columns),
        forms=vector(len(problem.weights)),
    )


@leaf
def write_taps(problem: Problem, outputs: Array, taps: Array) -> None:
    """Write every tap, given the outputs X w_a."""
    for first in range(0, len(taps), problem.size):
        for i in range(problem.size):
            tap = 0j
            for c in range(outputs.shape[0]):
                tap += problem.taps[first + i, c].conjugate() * outputs[c, i]
            taps[first + i] = tap


@shared_leaf
def evaluate(problem: Problem, x: Array, out: Values) -> None:
    """Write every tap and every form of X."""
    outputs, energies, taps, through_grams, forms = out
    size, columns = problem.size, x.shape[1]
    set_product_columns(outputs, x, problem.atoms, whole(0), size)
    for c in range(len(x)):
        assign(outputs[c, size:], x[c])
    set_product_columns(outputs, x, problem.atoms, size + columns, len(energies))
    write_taps(problem, outputs, taps)
    clear(energies)
    for c in range(outputs.shape[0]):
        for a in range(len(energies)):
            energies[a] += abs2(outputs[c, a])
    for k in range(len(forms)):
        total = dot(problem.weights[k], energies)
        if k < size:
            for s in range(k, len(taps), size):
                total -= abs2(taps[s])
        if k < len(problem.grams):
            set_product(through_grams[k : k + 1], x, problem.grams[k])
            for e in range(columns):
                total += overlap(through_grams[k, e], x[0, e])
        forms[k] = max(total, 0.0)


@kernel
def values_of(problem: Problem, x: Array) -> Values:
    """Return every tap and every form of X."""
    values = blank_values(problem)
    evaluate(problem, x, values)
    return values


@leaf
def atom_of(problem: Problem, other: int) -> int:
    """Return the index of an atom, given its place among those beside the identity."""
    return other if other < problem.size else other + len(problem.atoms)


@leaf
def write_atom_weights(problem: Problem, multipliers: Array, out: Array) -> None:
    """Write the weight of each |X w_a|^2 in the sum of the forms times their multipliers."""
    clear(out)
    for k in range(len(multipliers)):
        multiplier, weights = multipliers[k], problem.weights[k]
        for a in range(len(out)):
            out[a] += multiplier * weights[a]


@shared
def ratios(problem: Problem, x: Array) -> tuple[Array, float]:
    """Return the ratios of X scaled to its tightest limit, and its largest power unscaled."""
    _, _, taps, _, forms = values_of(problem, x)
    power, values = max(forms[problem.size :]), vector(problem.size)
    if 0 < power < np.inf:
        for i in range(problem.size):
            values[i] = abs2(taps[i]) / (forms[i] + power)
    return values, power


@kernel
def least(values: Array, targets: Array) -> float:
    """Return the least value / target over the positive targets."""
    result = np.inf
    for i in range(len(targets)):
        if targets[i] > 0:
            result = min(result, values[i] / targets[i])
    return result


@kernel
def to_limit(problem: Problem, x: Array) -> Array:
    """Return X scaled to its tightest limit, or zero if its largest power is 0 or not finite."""
    _, power = ratios(problem, x)
    if not 0 < power < np.inf:
        return matrix(x.shape[0], x.shape[1])
    out = x.copy()
    rescale(out, power**-0.5)
    return out


@kernel
def record(trace: Array, iteration: int, objective: float, bound: float) -> None:
    """Write one iteration to the trace, if the trace has room for it."""
    if 0 <= iteration < len(trace):
        trace[iteration, 0], trace[iteration, 1] = objective, bound
