"""The choice of the relay matrix, for fixed beams and combiners, as a solver's problem.

docs/solvers.md derives it.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, adjoint, diagonal_matrix, energy
from ...model import derived
from ...solvers.problem import Problem, make_problem
from ...system import System
from .dense import problem_with_errors
from .links import Links, whitened


class RelayProblem(NamedTuple):
    """A solver's problem, and the map A = left X^H right; for distributed relays, the map
    A = diag(left X^H), with ``left`` holding just its diagonal. The problem of links with
    errors has all of X in one row."""

    problem: Problem
    left: Array  #: [B, M, d]
    right: Array | None  #: [B, r, M]

    def matrix(self, x: Array) -> Array:
        """The relay matrices of the solver's unknowns."""
        if self.right is None:
            return diagonal_matrix(self.left * x[:, 0].conj())
        x = x.reshape(len(x), self.right.shape[1], self.left.shape[2])
        return (self.left @ adjoint(x)) @ self.right

    def pulled_back(self, gradient: Array) -> Array:
        """The gradient in X of a function that has this one in the relay matrix."""
        if self.right is None:
            return (self.left * np.diagonal(gradient, axis1=1, axis2=2).conj())[:, None]
        return self.right @ adjoint(gradient) @ self.left

    def unknown(self, system: System, links: Links, a: Array) -> Array:
        """The unknowns that do all that these relay matrices do, at no more power."""
        if self.right is None:
            return (np.diagonal(a, axis1=1, axis2=2) / self.left).conj()[:, None]
        # With C the covariance at the relay, right C right^H = I; and left^H left is diagonal.
        back, root = adjoint(self.right), derived.relay_noise_root(system)
        coloured = back if system.relay_noise_cov is None else root @ (adjoint(root) @ back)
        inverse = links.up @ (adjoint(links.up) @ back) + coloured
        left = adjoint(self.left)
        x = adjoint((left / energy(left)[..., None]) @ (a @ inverse))
        return x.reshape(len(x), self.problem.taps.shape[2], self.problem.atoms.shape[1])


def pose_total(system: System, links: Links) -> RelayProblem:
    """The problem under one limit, the sum of the system's."""
    return _pose(system, links, several=False)


def pose_relay(system: System, links: Links, *, with_total: bool = False) -> RelayProblem:
    """``with_total`` puts the total power, over the sum of the limits, before several limits."""
    shares = np.atleast_1d(system.relay_power) / derived.total_relay_power(system)
    several = len(shares) > 1
    posed = _pose(system, links, several=several)
    if with_total and several:
        users, weights = system.num_users, posed.problem.weights
        total = (shares[:, None] * weights[:, users:]).sum(1)
        weights = np.insert(weights, users, total, axis=1)
        posed = posed._replace(problem=posed.problem._replace(weights=weights))
    return posed


def holds_robust_optimum(system: System) -> bool:
    """Whether the problem of links with errors loses nothing by keeping to the channels' spans."""
    if system.distributed or system.num_relay_ant <= system.num_users:
        return True
    is_isotropic = system.relay_noise_cov is None and not np.ndim(system.relay_power)
    return is_isotropic and bool(derived.user_powers(system).all())


def _pose(system: System, links: Links, *, several: bool) -> RelayProblem:
    posed = (_distributed if system.distributed else _single)(system, links, several=several)
    if links.errors is None:
        return posed
    (draws, m, users), columns = links.up.shape, posed.problem.atoms.shape[1]
    loads = posed.problem.weights[:, users:, users : users + columns]
    if posed.right is None:
        basis = diagonal_matrix(diagonal_matrix(posed.left))
    else:
        basis = np.einsum("bme,bcn->bcemn", posed.left, posed.right).reshape(draws, -1, m, m)
        loads = np.tile(loads, posed.right.shape[1])
    return posed._replace(problem=problem_with_errors(system, links, basis, loads))


def _limit_weights(users: int, columns: int, atoms: int, *, several: bool) -> Array:
    """Weights that give each ratio its own atom, and each limit its columns of X.

    ``several`` means a limit per column, in place of one on their sum.
    """
    limits = np.eye(columns) if several else np.ones((1, columns))
    weights = np.zeros((users + len(limits), atoms))
    weights[:users, :users] = np.eye(users)
    weights[users:, users : users + columns] = limits
    return weights


def _single(system: System, links: Links, *, several: bool) -> RelayProblem:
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
        right = right @ derived.relay_whitener(system)
    if several:
        left = np.broadcast_to(np.diag(np.sqrt(system.relay_power)), (draws, m, m))
        atoms = np.sqrt(system.relay_power)[:, None] * links.down.conj()
    else:
        left, atoms = (
            np.sqrt(derived.total_relay_power(system)) * f for f in np.linalg.qr(links.down.conj())
        )
    taps = np.swapaxes(whitener @ up, 1, 2)[:, np.r_[derived.partners(system), :users]]
    weights = _limit_weights(users, atoms.shape[1], users + atoms.shape[1], several=several)
    return RelayProblem(make_problem(atoms, atoms[..., :0], weights, taps), left, right)


def _distributed(system: System, links: Links, *, several: bool) -> RelayProblem:
    """Distributed relays. The gain from user j to user i is (down_i o up_j)^T diag(A), so X is
    one row, scaled so that each entry's square is that relay's share of its limit."""
    draws, m, users = links.up.shape
    root = derived.relay_noise_root(system)
    limit = system.relay_power if several else derived.total_relay_power(system)
    scale = np.sqrt(limit / (energy(links.up) + energy(root)))
    down = scale[..., None] * links.down.conj()
    # One atom for each interferer of each user.
    owners, sources = np.nonzero(derived.interferers(system))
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
    signals = down * links.up.conj()[..., derived.partners(system)]
    return RelayProblem(make_problem(signals, trailing, weights, np.ones((users, 1))), scale, None)
