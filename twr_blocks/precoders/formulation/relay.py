"""The choice of the relay matrix, for fixed beams and combiners, as a solver's problem.

The compact form, which docs/solvers.md derives, holds the interference and the relay's noise. With
any further disturbance, the same unknowns go into the dense form.
"""

from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, adjoint, diagonal_matrix, energy
from ...model import derived
from ...model.disturbances import impairments_of
from ...model.routing import routing_of
from ...solvers.problem import Problem, make_problem
from ...system import System
from .dense import dense_problem
from .links import Links, whitened


class RelayProblem(NamedTuple):
    """A solver's problem, and the map A = left X^H right. For distributed relays the map is A =
    diag(left X^H), and ``left`` holds only a diagonal. A dense problem has X in one row."""

    problem: Problem
    left: Array  #: [B, M, d]
    right: Array | None  #: [B, r, M]

    def matrix(self, x: Array) -> Array:
        if self.right is None:
            return diagonal_matrix(self.left * x[:, 0].conj())
        x = x.reshape(len(x), self.right.shape[1], self.left.shape[2])
        return (self.left @ adjoint(x)) @ self.right

    def pulled_back(self, gradient: Array) -> Array:
        """Convert a function's gradient in the relay matrix to its gradient in X."""
        if self.right is None:
            return (self.left * np.diagonal(gradient, axis1=1, axis2=2).conj())[:, None]
        return self.right @ adjoint(gradient) @ self.left

    def unknown(self, system: System, links: Links, a: Array) -> Array:
        """Return the unknowns X that do all that the relay matrices ``a`` do, at no more power."""
        if self.right is None:
            return (np.diagonal(a, axis1=1, axis2=2) / self.left).conj()[:, None]
        # With C the covariance at the relay, right C right^H = I; and left^H left is diagonal.
        back, root = adjoint(self.right), derived.relay_noise_root(system)
        coloured = back if system.relay_noise_cov is None else root @ (adjoint(root) @ back)
        inverse = links.up @ (adjoint(links.up) @ back) + coloured
        left = adjoint(self.left)
        x = adjoint((left / energy(left)[..., None]) @ (a @ inverse))
        return x.reshape(len(x), self.problem.taps.shape[2], self.problem.atoms.shape[1])


def formulate_total(system: System, links: Links) -> RelayProblem:
    """Return the problem under one limit, the sum of the system's."""
    return _formulate(system, links, several=False)


def formulate(system: System, links: Links, *, with_total: bool = False) -> RelayProblem:
    """Return the problem under the system's limits. ``with_total`` puts the total power, over the
    sum of the limits, before several limits."""
    shares = np.atleast_1d(system.relay_power) / derived.total_relay_power(system)
    several = len(shares) > 1
    relay = _formulate(system, links, several=several)
    if with_total and several:
        users, weights = system.num_users, relay.problem.weights
        total = (shares[:, None] * weights[:, users:]).sum(1)
        weights = np.insert(weights, users, total, axis=1)
        relay = relay._replace(problem=relay.problem._replace(weights=weights))
    return relay


def holds_robust_optimum(system: System) -> bool:
    """Return whether a problem with CSI errors loses nothing by keeping to the channels' spans."""
    if system.distributed or system.num_relay_ant <= system.num_users:
        return True
    is_isotropic = system.relay_noise_cov is None and not np.ndim(system.relay_power)
    return is_isotropic and bool(derived.user_powers(system).all())


@derived.once_per_system
def tapped_streams(system: System) -> Array:
    """Return the stream [2 U] of each tap: those that the users decode, then those they cancel."""
    return np.r_[routing_of(system).sources, routing_of(system).echoes]


def _formulate(system: System, links: Links, *, several: bool) -> RelayProblem:
    compact = (of_distributed if system.distributed else _of_one)(system, links, several=several)
    if links.hops.err_var is None and not impairments_of(system):
        return compact
    (draws, m, users), columns = links.up.shape, compact.problem.atoms.shape[1]
    limits = compact.problem.weights[:, users:, users : users + columns]
    if compact.right is None:
        basis = diagonal_matrix(np.eye(m)[:, None] * compact.left)
    else:
        basis = np.einsum("bme,bcn->cebmn", compact.left, compact.right).reshape(-1, draws, m, m)
        limits = np.tile(limits, compact.right.shape[1])
    return compact._replace(problem=dense_problem(system, links, basis, limits))


def _limit_weights(users: int, columns: int, atoms: int, *, several: bool) -> Array:
    """Return weights that give each ratio its own atom, and each limit its columns of X.
    ``several`` means a limit per column, in place of one on their sum."""
    limits = np.eye(columns) if several else np.ones((1, columns))
    weights = np.zeros((users + len(limits), atoms))
    weights[:users, :users] = np.eye(users)
    weights[users:, users : users + columns] = limits
    return weights


def _of_one(system: System, links: Links, *, several: bool) -> RelayProblem:
    """Formulate for one relay. Whitening all that it receives turns its power into |X|^2, and all
    that user i hears into |X w_i|^2, of which the taps take out its partner's signal and its own.

    An optimal A listens only to the span of the whitened uplink channels. Under a total limit
    it also sends only into the span of the downlink channels, so X is at most U x U. With an
    impairment neither need hold, and X is M x M.
    """
    draws, m, users = links.up.shape
    mode: Any = "complete" if impairments_of(system) else "reduced"
    span, up = np.linalg.qr(whitened(system, links.up), mode)
    whitener = np.linalg.inv(np.linalg.cholesky(up @ adjoint(up) + np.eye(up.shape[1])))
    right = whitener @ adjoint(span)
    if system.relay_noise_cov is not None:
        right = right @ derived.relay_whitener(system)
    if several:
        left = np.broadcast_to(np.diag(np.sqrt(system.relay_power)), (draws, m, m))
        atoms = np.sqrt(system.relay_power)[:, None] * links.down.conj()
    else:
        amplitude = np.sqrt(derived.total_relay_power(system))
        left, atoms = (amplitude * factor for factor in np.linalg.qr(links.down.conj(), mode))
    taps = np.swapaxes(whitener @ up, 1, 2)[:, tapped_streams(system)]
    weights = _limit_weights(users, atoms.shape[1], users + atoms.shape[1], several=several)
    return RelayProblem(make_problem(atoms, atoms[..., :0], weights, taps), left, right)


def of_distributed(system: System, links: Links, *, several: bool) -> RelayProblem:
    """Formulate for distributed relays. The gain from user j to i is (down_i o up_j)^T diag(A), so
    X is one row, scaled so that each entry's square is that relay's share of its limit."""
    draws, m, users = links.up.shape
    root = derived.relay_noise_root(system)
    limit = system.relay_power if several else derived.total_relay_power(system)
    scale = np.sqrt(limit / (energy(links.up) + energy(root)))
    down = scale[..., None] * links.down.conj()
    # One atom for each interferer of each user.
    owners, sources = np.nonzero(routing_of(system).interfering)
    trailing = down[..., owners] * links.up.conj()[..., sources]
    independent = not np.tril(root, -1).any()
    if not independent:  # each source of noise is one more interferer
        noise = down[..., None] * root.conj()[:, None]
        trailing = np.concatenate([trailing, noise.reshape(draws, m, users * m)], -1)
        owners = np.r_[owners, np.repeat(np.arange(users), m)]
    weights = _limit_weights(users, m, users + m + len(owners), several=several)
    weights = np.tile(weights, (draws, 1, 1))
    weights[:, owners, users + m + np.arange(len(owners))] = 1
    if independent:
        weights[:, :users, users : users + m] = np.abs(adjoint(down)) ** 2 * energy(root)
    signals = down * links.up.conj()[..., routing_of(system).sources]
    return RelayProblem(make_problem(signals, trailing, weights, np.ones((users, 1))), scale, None)
