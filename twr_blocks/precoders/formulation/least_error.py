"""The MMSE relay matrix, in closed form: a baseline, and the start of the searches."""

import numpy as np

from ...common.arrays import Array, adjoint
from ...solvers.problem import Problem, tap_matrices, weighted_gram
from ...system import System
from .links import Links
from .relay import RelayProblem, formulate_total


def mmse_matrix(system: System, links: Links) -> Array:
    """Return the MMSE relay matrix, at any scale."""
    relay = formulate_total(system, links)
    return relay.matrix(_mmse_unknown(relay.problem, links))


def mmse_start(system: System, links: Links, relay: RelayProblem) -> Array:
    """Return the MMSE design as an X of a problem under the system's limits."""
    if np.size(system.relay_power) == 1:  # it is the problem of the MMSE design too
        return _mmse_unknown(relay.problem, links)
    return relay.unknown(links, mmse_matrix(system, links))


def _mmse_unknown(problem: Problem, links: Links) -> Array:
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
