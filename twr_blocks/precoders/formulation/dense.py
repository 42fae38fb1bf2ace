"""The relay matrix's problem for any disturbances, as the model's terms give them.

A term need not be a Kronecker product: the echo that CSI errors leave has A + A^T. So here X is one
row of D entries, and each stream's interference is a sum over D atoms of its own. Each term is
linear in A, so its values on a basis of D matrices say all about it.
"""

import numpy as np

from ...common.arrays import Array, adjoint, energy, triangle
from ...model import channel_errors
from ...model.disturbances import Term, linear_terms
from ...model.signal_model import model_of
from ...solvers.problem import Problem, make_problem
from ...system import System
from .links import Links, distortion_behind


def dense_problem(system: System, links: Links, basis: Array, limits: Array) -> Problem:
    """Return the problem for A = sum_k conj(x_k) ``basis[k]``, where the basis is [D, B, M, M].
    The powers over their limits are ``limits`` [B, L, D] times |x|^2."""
    (size, draws), model, hops = basis.shape[:2], model_of(system), links.hops
    signals, streams = model.signals(hops.up, hops.down, basis, links.u), model.streams
    wanted = np.moveaxis((links.taps * signals.wanted()).sum(-1), 0, -1)  # [B, S, D]
    terms = [*linear_terms(signals), *channel_errors.in_full(signals, hops)]
    gains = [_behind(links.taps, term) for term in terms]
    if any(model.downlink_evm):
        probes, shares = distortion_behind(system, links)
        # The weighted rows of each stream count only by their Gram matrix, so M of them do.
        probed = triangle(np.sqrt(shares)[..., None] * probes[:, None]) @ signals.sent()[:, :, None]
        gains.append(np.moveaxis(probed.reshape(size, draws, streams, -1), 0, -1))
    missing = max(size - sum(of_term.shape[2] for of_term in gains), 0)  # each ratio gets D atoms
    gains.append(np.zeros((draws, streams, missing, size)))
    atoms = triangle(np.concatenate(gains, 2)).reshape(draws, -1, size)

    weights = np.zeros((draws, streams + limits.shape[1], streams + size + streams * size))
    weights[:, :streams, :streams] = np.eye(streams)
    weights[:, :streams, streams + size :] = np.repeat(np.eye(streams), size, axis=1)
    weights[:, streams:, streams : streams + size] = limits
    return make_problem(adjoint(wanted), adjoint(atoms), weights, np.ones((streams, 1)))


def _behind(taps: Array, term: Term) -> Array:
    """Return a term's gains [B, S, J, D] behind the combiners, for each matrix of the basis."""
    if term.root is None:
        return np.moveaxis((taps[..., None] * term.gains).sum(-2), 0, -1)
    passed = np.sqrt(energy((taps[..., None] * term.root).sum(-2)))
    gains = np.moveaxis(term.gains, 0, -1)
    is_long = gains.shape[1] == 1 and gains.shape[2] > gains.shape[3]  # and the same for all
    return passed[..., None, None] * (triangle(gains) if is_long else gains)
