"""The relay matrix's problem with the mean interference of ``channel_errors.in_full``.

The echo that an error leaves has the term A + A^T, which is no Kronecker product. So here X is one
row of D entries, and each user's interference is a sum over D atoms of its own.
"""

import numpy as np

from ...common.arrays import Array, adjoint, triangle
from ...model import derived
from ...solvers.problem import Problem, make_problem
from ...system import System
from .links import Links


def problem_with_errors(system: System, links: Links, basis: Array, loads: Array) -> Problem:
    """For A = sum_k conj(x_k) ``basis[:, k]``, whose loads are ``loads`` [B, L, D] times |x|^2."""
    (draws, size), users = basis.shape[:2], system.num_users
    heard = np.swapaxes(links.down, 1, 2)[:, None] @ basis
    gains = np.moveaxis(heard @ links.up[:, None], 1, -1)  # [B, U, U, D]
    signals = gains[:, np.arange(users), derived.partners(system)]
    leaks = gains * derived.interferers(system)[..., None]
    terms = np.concatenate([leaks, *_noise_and_errors(system, links, basis, heard)], 2)
    atoms = triangle(terms).reshape(draws, users * size, size)

    weights = np.zeros((draws, users + loads.shape[1], users + size + users * size))
    weights[:, :users, :users] = np.eye(users)
    weights[:, :users, users + size :] = np.repeat(np.eye(users), size, axis=1)
    weights[:, users:, users : users + size] = loads
    return make_problem(adjoint(signals), adjoint(atoms), weights, np.ones((users, 1)))


def _noise_and_errors(system: System, links: Links, basis: Array, heard: Array) -> list[Array]:
    """[B, U, ..., D] each: amplitudes at each user, for each matrix of the basis."""
    assert links.errors is not None
    (draws, size), users = basis.shape[:2], system.num_users
    root, others = derived.relay_noise_root(system), 1 - np.eye(users)
    forwarded = np.moveaxis(heard @ root, 1, -1)  # [B, U, M, D]
    sent = np.swapaxes(root.T @ basis @ links.up[:, None], 1, 3)  # [B, U, M, D]
    noise = np.moveaxis(root.T @ basis @ root, 1, -1)  # [B, M, M, D]
    whole, symmetric = (
        triangle(matrices.reshape(draws, -1, size))[:, None]
        for matrices in (noise, noise + np.swapaxes(noise, 1, 2))
    )

    up, down, common, shares = links.errors
    own, of_others = shares[:, 0, :1], shares * others
    rest = np.maximum(down - np.abs(common) ** 2, 0)  # of the downlink's variance
    on_signals = down[..., None] * of_others + (own * rest)[..., None] * np.eye(users)
    on_noise_and_errors = down * (1 + np.vecdot(of_others**2, up[:, None])) + own**2 * rest * up

    def times_root(variance: Array, terms: Array) -> Array:
        return np.sqrt(variance)[..., None, None] * terms

    return [
        times_root(1 + np.vecdot(of_others, up[:, None]), forwarded),
        times_root(on_signals, sent[:, None]).reshape(draws, users, -1, size),
        times_root(on_noise_and_errors, whole),
        # The user's own signal meets the common error twice.
        times_root(own, common[..., None, None] * sent + times_root(up, forwarded)),
        times_root(own**2 * up * np.abs(common) ** 2 / 2, symmetric),
    ]
