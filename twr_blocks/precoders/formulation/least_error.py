"""The MMSE relay matrix: a baseline, and the start of the searches.

The receivers share one free scale. With that scale taken into X, their own noise adds to the error
in proportion to the highest load of any limit, so the problem is convex.
"""

import dataclasses

import numpy as np

from ...common import Array, adjoint, ratio, take, triangle
from ...model import derived
from ...solvers.problem import Problem, blank_solution, tap_matrices, weighted_gram
from ...system import System
from .graded import STIFF, peaks
from .least_peak import Fit, Priced, least_peak
from .links import Links
from .relay import RelayProblem, formulate, tap_defects


def mmse_matrix(system: System, links: Links) -> Array:
    """Return the MMSE relay matrix, at any scale."""
    if np.size(system.relay_power) == 1:
        return mmse_for_total(system, links)
    relay = formulate(system, links)
    return relay.matrix(within_limits(system, links, relay).x)


def mmse_for_total(system: System, links: Links) -> Array:
    """Return the MMSE relay matrix for the sum of the limits, which has a closed form."""
    relay = formulate(system, links, only_total=True)
    return relay.matrix(_within_total(system, links, relay))


def mmse_start(system: System, links: Links, relay: RelayProblem) -> Array:
    """Return the MMSE design as an X of a problem under the system's limits."""
    if np.size(system.relay_power) == 1:  # it is the problem of the MMSE design too
        return _within_total(system, links, relay)
    return relay.unknown(links, mmse_matrix(system, links))


def within_limits(system: System, links: Links, relay: RelayProblem) -> Priced:
    """Return the X of least error under separate limits, and the prices of those."""
    return least_peak(system, _as_fit(system, links, relay))


def _as_fit(system: System, links: Links, relay: RelayProblem) -> Fit:
    """Return the error as a sum of squares, which keeps its digits at any SNR."""
    problem = relay.problem
    (draws, columns, _), size = problem.atoms.shape, problem.size
    noise = ratio(links.gain**2, (links.gain**2).sum(1, keepdims=True))
    weights = (noise[:, None] @ problem.weights[:, :size])[:, 0]
    on_columns = np.s_[size : size + columns]
    atoms = np.delete(problem.atoms * np.sqrt(weights)[:, None], on_columns, -1)
    if problem.grams.size:
        values, vectors = np.linalg.eigh((noise[..., None, None] * problem.grams).sum(1))
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        if relay.roots and (stiff := np.flatnonzero(peaks(problem) > STIFF)).size:
            rows = adjoint(relay.roots(stiff)) * np.sqrt(noise[stiff])[..., None, None]
            root[stiff] = adjoint(triangle(rows.reshape(len(stiff), -1, columns)))
        atoms = np.concatenate([atoms, root], -1)
    picks = np.broadcast_to(np.eye(size, atoms.shape[2]), (draws, size, atoms.shape[2]))
    owners, defects = np.arange(problem.taps.shape[1]) % size, np.zeros((draws, size, size))
    if len(owners) > size:
        defects = tap_defects(system, links) * (owners[:, None] == owners)
    elif atoms.shape[2] > columns:  # as many atoms as columns say as much
        basis, upper = np.linalg.qr(adjoint(atoms))
        atoms, picks = adjoint(upper), basis[:, :size]
    taps = problem.taps[..., None] * picks[:, owners, None]
    targets, echoes = taps[:, :size].sum(1), taps[:, size:]
    # An echo t costs nothing, and -|t|^2 is the least of |z|^2 - 2 Re conj(z) t.
    cost, slope = defects[:, size:, size:], -defects[:, size:, :size].sum(2)
    return Fit(atoms, weights[:, on_columns], targets, echoes, cost, slope)


def _within_total(system: System, links: Links, relay: RelayProblem) -> Array:
    """Return the X of least error of a problem that has one limit."""
    is_stiff = peaks(relay.problem) > STIFF
    if not is_stiff.any():
        return _by_normal_equations(relay.problem, links.gain)
    x = blank_solution(relay.problem).x
    if not is_stiff.all():
        x[~is_stiff] = _by_normal_equations(take(relay.problem, ~is_stiff), links.gain[~is_stiff])
    with_total = dataclasses.replace(system, relay_power=derived.total_relay_power(system))
    x[is_stiff] = least_peak(with_total, take(_as_fit(system, links, relay), is_stiff)).x
    return x


def _by_normal_equations(problem: Problem, gain: Array) -> Array:
    """Solve X P - sum_i k_i own_i(X) V_i = sum_i k_i^(1/2) S_i, where V_i and S_i are the matrices
    of stream i's echoes and signal, and k_i is its noise power."""
    size = problem.size
    gain = gain / np.maximum(gain.max(1, keepdims=True), 1e-300)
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
