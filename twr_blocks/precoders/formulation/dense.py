"""The relay matrix's problem for any disturbances, as the model's terms give them.

A term need not be a Kronecker product: the echo that CSI errors leave has A + A^T. So here X is one
row of D entries, and each stream's interference is a Hermitian form of its own. Each term is
linear in A, so its values on a basis of D matrices say all about it.
"""

import numpy as np

from ...common.arrays import Array, adjoint, energy, triangle
from ...model import channel_errors
from ...model.disturbances import Term, linear_terms
from ...model.signal_model import model_of
from ...solvers.problem import Problem, make_problem
from ...system import System
from .graded import Roots
from .links import Links, distortion_behind


def dense_problem(
    system: System, links: Links, basis: Array, limits: Array
) -> tuple[Problem, Roots]:
    """Return the problem for A = sum_k conj(x_k) ``basis[k]``, where the basis is [D, B, M, M], and
    its forms' roots. The powers over their limits are ``limits`` [B, L, D] times |x|^2."""
    (size, draws), model, hops = basis.shape[:2], model_of(system), links.hops
    signals, streams = model.signals(hops.up, hops.down, basis, links.u), model.streams
    wanted = np.moveaxis((links.taps * signals.wanted()).sum(-1), 0, -1)  # [B, S, D]
    terms = [*linear_terms(signals), *channel_errors.in_full(signals, hops)]
    # Gains [D, B, S, J] that are a stream's own, and [D, B, 1, J] that each stream has a share of
    own = [_passed(links.taps, term) for term in terms if not _is_common(term)]
    common = [(term.gains, _share(links.taps, term)) for term in terms if _is_common(term)]
    if any(model.downlink_evm):
        probes, shares = distortion_behind(system, links)
        probed = probes @ signals.sent()
        common += [(probed[:, :, k : k + 1], shares[..., k]) for k in range(probes.shape[1])]
    grams = _gram(np.concatenate(own, -1))
    if common:
        of_each = np.concatenate([_gram(gains) for gains, _ in common], 1)
        shares = np.stack([np.broadcast_to(share, (draws, streams)) for _, share in common], -1)
        mixed = shares @ of_each.view(float).reshape(draws, len(common), -1)
        grams += mixed.view(complex).reshape(grams.shape)

    weights = np.zeros((draws, streams + limits.shape[1], streams + size))
    weights[:, :streams, :streams] = np.eye(streams)
    weights[:, streams:, streams:] = limits
    atoms = adjoint(wanted)

    def roots(rows: Array) -> Array:
        shared = (
            gains[:, rows] * np.sqrt(shares[rows, :, k, None])
            for k, (gains, _) in enumerate(common)
        )
        gains = np.concatenate([*(of_own[:, rows] for of_own in own), *shared], -1)
        return adjoint(triangle(np.moveaxis(gains, 0, -1)))

    return make_problem(atoms, atoms[..., :0], weights, np.ones((streams, 1)), grams), roots


def _is_common(term: Term) -> bool:
    """Return whether all streams get the same gains from a term, each at a power of its own."""
    return term.root is not None and term.gains.shape[-2] == 1


def _share(taps: Array, term: Term) -> Array:
    """Return the power [B, S] that each combiner passes of a term's ``root``."""
    return energy((taps[..., None] * term.root).sum(-2))


def _passed(taps: Array, term: Term) -> Array:
    """Return a term's gains [D, B, S, J] behind the combiners."""
    if term.root is None:
        return _combined(taps[..., None] * term.gains)
    return np.sqrt(_share(taps, term))[..., None] * term.gains


def _combined(by_antenna: Array) -> Array:
    return by_antenna[..., 0, :] if by_antenna.shape[-2] == 1 else by_antenna.sum(-2)


def _gram(gains: Array) -> Array:
    """Return the matrices [B, S, D, D] whose forms in X are the powers of gains [D, B, S, J]."""
    by_unknown = np.moveaxis(gains, 0, -2)
    return by_unknown.conj() @ np.swapaxes(by_unknown, -1, -2)
