"""The choice of the relay matrix, for fixed beams and combiners, as a solver's problem."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, adjoint, diagonal_matrix, energy, ratio
from ..metrics import arrivals
from ..solvers.problem import Problem, make_problem
from ..system import System

#: The solvers lose a digit for every 10 dB of received SNR. Above this one, a draw is designed
#: as if it had this SNR.
MAX_SNR = 1e11


class Links(NamedTuple):
    """Single-antenna channels, in units of the noise. User i hears ``down[:, i] @ a``."""

    up: Array  #: [B, M, U], with the users' powers
    down: Array  #: [B, M, U], to users whose noise has unit power
    gain: Array  #: [B, U]: ``down * gain`` is the channel before that scaling
    capped: Array  #: [B]: whether noise was added to keep within :data:`MAX_SNR`
    ceiling: Array  #: [B, U]: no SINR exceeds the true SNR of either of its two hops


def make_links(system: System, h: Array, u: Array, v: Array) -> Links:
    """The channels through the beams ``u`` and the combiners ``v``."""
    noise = energy((v.conj()[..., None] * system._user_roots).sum(-2))
    up, down = arrivals(h, u), arrivals(h, v.conj() * ratio(1, np.sqrt(noise))[..., None])
    up_snr = energy(np.swapaxes(whitened(system, up), 1, 2))
    down_snr = energy(np.swapaxes(down, 1, 2)) * system._total_power
    up_peak, peak = up_snr.max(1, keepdims=True), np.maximum(up_snr, down_snr).max(1)
    # Rounding error acts like a change in the noise of about eps * SNR. Posing the problem with
    # that much less noise keeps every bound on the safe side.
    margin = 1 + 1e-12 + 4 * np.finfo(float).eps * np.minimum(peak, MAX_SNR)[:, None]
    shrink = np.sqrt(margin / np.maximum(1, down_snr / MAX_SNR))
    return Links(
        up * np.sqrt(margin / np.maximum(1, up_peak / MAX_SNR))[:, None],
        down * shrink[:, None],
        np.sqrt(noise) / shrink,
        peak > MAX_SNR,
        np.minimum(up_snr[:, system._partners], down_snr) * (1 + 1e-12),
    )


def whitened(system: System, up: Array) -> Array:
    """Uplink channels as they are once the relay's noise is made white."""
    return up if system.relay_noise_cov is None else system._relay_whitener @ up


class RelayProblem(NamedTuple):
    """A solver's problem, and the map A = left X^H right; for distributed relays, the map
    A = diag(left X^H), with ``left`` holding just its diagonal."""

    problem: Problem
    left: Array
    right: Array | None

    def matrix(self, x: Array) -> Array:
        """The relay matrices of the solver's unknowns."""
        if self.right is None:
            return diagonal_matrix(self.left * x[:, 0].conj())
        return (self.left @ adjoint(x)) @ self.right

    def unknown(self, system: System, links: Links, a: Array) -> Array:
        """The unknowns that do all that these relay matrices do, at no more power."""
        if self.right is None:
            return (np.diagonal(a, axis1=1, axis2=2) / self.left).conj()[:, None]
        # With C the covariance at the relay, right C right^H = I; and left^H left is diagonal.
        back, root = adjoint(self.right), system._relay_root
        coloured = back if system.relay_noise_cov is None else root @ (adjoint(root) @ back)
        inverse = links.up @ (adjoint(links.up) @ back) + coloured
        left = adjoint(self.left)
        return adjoint((left / energy(left)[..., None]) @ (a @ inverse))


def pose_total(system: System, links: Links) -> RelayProblem:
    """The problem under one limit, the sum of the system's."""
    return (_distributed if system.distributed else _single)(system, links, several=False)


def pose_relay(system: System, links: Links, *, with_total: bool = False) -> RelayProblem:
    """``with_total`` puts the total power, over the sum of the limits, before several limits."""
    shares = np.atleast_1d(system.relay_power) / system._total_power
    several = len(shares) > 1
    posed = (_distributed if system.distributed else _single)(system, links, several)
    if with_total and several:
        users, weights = system.num_users, posed.problem.weights
        total = (shares[:, None] * weights[:, users:]).sum(1)
        weights = np.insert(weights, users, total, axis=1)
        posed = posed._replace(problem=posed.problem._replace(weights=weights))
    return posed


def _limit_weights(users: int, columns: int, atoms: int, several: bool) -> Array:
    """Weights that give each ratio its own atom, and each limit its columns of X."""
    limits = np.eye(columns) if several else np.ones((1, columns))
    weights = np.zeros((users + len(limits), atoms))
    weights[:users, :users] = np.eye(users)
    weights[users:, users : users + columns] = limits
    return weights


def _single(system: System, links: Links, several: bool) -> RelayProblem:
    """One relay. Whitening all that it receives turns its power into |X|^2, and all that user
    i hears into |X w_i|^2, of which the taps take out its partner's signal and its own.

    An optimal A listens only to the span of the whitened uplink channels. Under a total limit
    it also sends only into the span of the downlink channels, so X is at most U x U.
    """
    draws, m, users = links.up.shape
    span, up = np.linalg.qr(whitened(system, links.up))
    whitener = np.linalg.inv(np.linalg.cholesky(up @ adjoint(up) + np.eye(up.shape[1])))
    right = whitener @ adjoint(span)
    if system.relay_noise_cov is not None:
        right = right @ system._relay_whitener
    if several:
        left = np.broadcast_to(np.diag(np.sqrt(system.relay_power)), (draws, m, m))
        atoms = np.sqrt(system.relay_power)[:, None] * links.down.conj()
    else:
        left, atoms = (np.sqrt(system._total_power) * f for f in np.linalg.qr(links.down.conj()))
    taps = np.swapaxes(whitener @ up, 1, 2)[:, np.r_[system._partners, :users]]
    weights = _limit_weights(users, atoms.shape[1], users + atoms.shape[1], several)
    return RelayProblem(make_problem(atoms, atoms[..., :0], weights, taps), left, right)


def _distributed(system: System, links: Links, several: bool) -> RelayProblem:
    """Distributed relays. The gain from user j to user i is (down_i o up_j)^T diag(A), so X is
    one row, scaled so that each entry's square is that relay's share of its limit."""
    draws, m, users = links.up.shape
    root = system._relay_root
    limit = system.relay_power if several else system._total_power
    scale = np.sqrt(limit / (energy(links.up) + energy(root)))
    down = scale[..., None] * links.down.conj()
    owners, sources = np.nonzero(system._interferers)
    trailing = down[..., owners] * links.up.conj()[..., sources]
    independent = not np.tril(root, -1).any()
    if not independent:  # each source of noise is one more interferer
        noise = down[..., None] * root.conj()[:, None]
        trailing = np.concatenate([trailing, noise.reshape(draws, m, users * m)], -1)
        owners = np.r_[owners, np.repeat(np.arange(users), m)]
    weights = np.tile(_limit_weights(users, m, users + m + len(owners), several), (draws, 1, 1))
    weights[:, owners, users + m + np.arange(len(owners))] = 1
    if independent:
        weights[:, :users, users : users + m] = np.abs(adjoint(down)) ** 2 * energy(root)
    signals = down * links.up.conj()[..., system._partners]
    return RelayProblem(make_problem(signals, trailing, weights, np.ones((users, 1))), scale, None)
