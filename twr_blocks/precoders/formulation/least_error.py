"""The MMSE relay matrix, in closed form: a baseline, and the start of the searches."""

import numpy as np

from ...common.arrays import Array, adjoint
from ...solvers.problem import tap_matrices
from ...system import System
from .links import Links
from .relay import formulate_total


def mmse_matrix(system: System, links: Links) -> Array:
    """Return the MMSE relay matrix from X P - sum_i k_i own_i(X) V_i = sum_i k_i^(1/2) S_i, where
    V_i and S_i are the matrices of user i's own tap and signal, and k_i is its noise power."""
    relay = formulate_total(system, links)
    problem, users = relay.problem, system.num_users
    gain = links.gain / np.maximum(links.gain.max(1, keepdims=True), 1e-300)
    multipliers = np.c_[gain**2, (gain**2).sum(1) + ~gain.any(1)]
    # P^-1 applied to every tap; the users' own taps then enter by the Woodbury identity.
    alpha = multipliers[:, None] @ problem.weights
    inverse = np.linalg.inv((problem.atoms * alpha) @ adjoint(problem.atoms))
    taps = tap_matrices(problem) * np.tile(gain, problem.taps.shape[1] // users)[..., None, None]
    solved = (taps.reshape(len(taps), -1, taps.shape[-1]) @ inverse).reshape(*taps.shape[:2], -1)
    x = solved[:, :users].sum(1, keepdims=True)
    if taps.shape[1] > users:
        own = adjoint(taps[:, users:].reshape(len(taps), users, -1))
        x += x @ own @ np.linalg.inv(np.eye(users) - solved[:, users:] @ own) @ solved[:, users:]
    return relay.matrix(x.reshape(len(x), *taps.shape[2:]))
