"""The MMSE relay matrix: a baseline, and the start of the searches.

The receivers share one free scale. With that scale taken into X, their own noise adds to the error
in proportion to the highest load of any limit, so the problem is convex.
"""

import numpy as np

from ...common.arrays import Array, adjoint, ratio
from ...solvers.problem import Problem, tap_matrices, weighted_gram
from ...system import System
from .least_peak import Fit, Priced, least_peak
from .links import Links
from .relay import RelayProblem, formulate, formulate_total

_ROUNDING = 1e-15  # the least cost of an echo, which is a difference of numbers near 1


def mmse_matrix(system: System, links: Links) -> Array:
    """Return the MMSE relay matrix, at any scale."""
    if np.size(system.relay_power) == 1:
        return mmse_for_total(system, links)
    relay = formulate(system, links)
    return relay.matrix(within_limits(system, links, relay.problem).x)


def mmse_for_total(system: System, links: Links) -> Array:
    """Return the MMSE relay matrix for the sum of the limits, which has a closed form."""
    relay = formulate_total(system, links)
    return relay.matrix(_within_total(relay.problem, links))


def mmse_start(system: System, links: Links, relay: RelayProblem) -> Array:
    """Return the MMSE design as an X of a problem under the system's limits."""
    if np.size(system.relay_power) == 1:  # it is the problem of the MMSE design too
        return _within_total(relay.problem, links)
    return relay.unknown(links, mmse_matrix(system, links))


def within_limits(system: System, links: Links, problem: Problem) -> Priced:
    """Return the X of least error under separate limits, and the prices of those."""
    (draws, columns, _), size = problem.atoms.shape, problem.size
    noise = ratio(links.gain**2, (links.gain**2).sum(1, keepdims=True))
    weights = (noise[:, None] @ problem.weights[:, :size])[:, 0]
    on_columns = np.s_[size : size + columns]
    atoms = np.delete(problem.atoms * np.sqrt(weights)[:, None], on_columns, -1)
    if problem.grams.size:
        values, vectors = np.linalg.eigh((noise[..., None, None] * problem.grams).sum(1))
        atoms = np.concatenate([atoms, vectors * np.sqrt(np.maximum(values, 0))[:, None]], -1)
    of_streams = np.broadcast_to(np.eye(size, atoms.shape[2]), (draws, size, atoms.shape[2]))
    if atoms.shape[2] > columns:  # as many atoms as columns say as much
        basis, triangle = np.linalg.qr(adjoint(atoms))
        atoms, of_streams = adjoint(triangle), basis[:, :size]
    owners = np.arange(problem.taps.shape[1]) % size
    taps = problem.taps[..., None] * of_streams[:, owners, None]
    targets, echoes = taps[:, :size].sum(1), taps[:, size:]
    # An echo t costs nothing, and -|t|^2 is the least of |z|^2 - 2 Re conj(z) t.
    flat = echoes.reshape(draws, -1, targets[0].size)
    cost = (1 + _ROUNDING) * np.eye(flat.shape[1]) - flat.conj() @ flat.mT
    slope = np.vecdot(flat, targets.reshape(draws, 1, -1))
    return least_peak(system, Fit(atoms, weights[:, on_columns], targets, echoes, cost, slope))


def _within_total(problem: Problem, links: Links) -> Array:
    """Solve X P - sum_i k_i own_i(X) V_i = sum_i k_i^(1/2) S_i, where V_i and S_i are the matrices
    of stream i's echoes and signal, and k_i is its noise power."""
    size = problem.size
    gain = links.gain / np.maximum(links.gain.max(1, keepdims=True), 1e-300)
    multipliers = np.c_[gain**2, (gain**2).sum(1) + ~gain.any(1)]
    # P^-1 applied to every tap; the echoes' taps then enter by the Woodbury identity.
    inverse = np.linalg.inv(weighted_gram(problem, multipliers))
    taps = tap_matrices(problem) * np.tile(gain, problem.taps.shape[1] // size)[..., None, None]
    solved = (taps.reshape(len(taps), -1, taps.shape[-1]) @ inverse).reshape(*taps.shape[:2], -1)
    x = solved[:, :size].sum(1, keepdims=True)
    if echoes := taps.shape[1] - size:
        own = adjoint(taps[:, size:].reshape(len(taps), echoes, -1))
        x += x @ own @ np.linalg.inv(np.eye(echoes) - solved[:, size:] @ own) @ solved[:, size:]
    return x.reshape(len(x), *taps.shape[2:])
