"""A local search over the relay matrix and the beams together, with the best combiners."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, adjoint, diagonal_matrix, energy, ratio, triangle
from ...model import derived, signal_model
from ...model.hops import Hops
from ...model.routing import routing_of
from ...solvers.kernels.threads import stop_address
from ...solvers.local.joint_ascent import JointProblem, joint_ascent
from ...system import System
from ..core.evaluation import State
from ..formulation.links import whitened
from ..objectives.base import Objective

_TOL = 1e-5  # the relative gain that is not worth another step


class _Basis(NamedTuple):
    """The factors of A = left B right; ``right`` brings what the relay receives to unit power."""

    left: Array  #: [B, M, d]
    b: Array  #: [B, d, r]; for distributed relays, its diagonal
    right: Array  #: [B, r, M]
    noise: Array  #: [B, r, r]: a root of the covariance of the relay's noise behind ``right``


def joint_step(objective: Objective, hops: Hops, state: State, live: Array) -> tuple[Array, Array]:
    """Return the relay matrices, at any scale, and the beams that the local search finds."""
    system, (draws, m, users, _) = objective.system, hops.up.shape
    amplitudes = np.sqrt(derived.user_powers(system))[:, None]
    up = (hops.up * amplitudes).reshape(draws, m, -1)
    down = (derived.user_whiteners(system) @ np.moveaxis(hops.down, 1, -1)).reshape(draws, -1, m)
    arriving = signal_model.arrivals(hops.up, state.u)
    if system.distributed:
        basis = _diagonal_basis(system, arriving, state.a)
    else:
        basis = _channel_basis(system, up, down, arriving, state.a)
    problems = JointProblem(
        down=np.array(down @ basis.left, complex, order="C"),
        up=np.array(basis.right @ up, complex, order="C"),
        noise=np.array(basis.noise, complex, order="C"),
        limits=np.array(objective.limits(state)[..., : basis.left.shape[2]], order="C"),
        wanted=routing_of(system).sources,
        interfering=routing_of(system).interfering,
        diagonal=system.distributed,
        size=users,
        stop=stop_address(),
    )
    with objective.score(live) as score:
        b, u = joint_ascent(problems, score, basis.b, state.u * ratio(1, amplitudes), _TOL)
    if system.distributed:
        return diagonal_matrix(b * np.diagonal(basis.right, axis1=1, axis2=2)), u * amplitudes
    return basis.left @ b @ basis.right, u * amplitudes


def _diagonal_basis(system: System, arriving: Array, a: Array) -> _Basis:
    root = derived.relay_noise_root(system)
    scale = (energy(arriving) + energy(root)) ** -0.5
    right = diagonal_matrix(scale)
    left = np.broadcast_to(np.eye(system.num_relay_ant), a.shape)
    return _Basis(left, np.diagonal(a, axis1=1, axis2=2) / scale, right, right @ root)


def _channel_basis(system: System, up: Array, down: Array, arriving: Array, a: Array) -> _Basis:
    """Factor A within the uplink's span and, under a total limit, within the downlink's too."""
    span = np.linalg.qr(whitened(system, up))[0]
    seen = adjoint(span) @ whitened(system, arriving)
    units = np.tile(np.eye(seen.shape[1]), (len(a), 1, 1))
    root = triangle(np.concatenate([adjoint(seen), units], 1))  # of the covariance in that span
    noise = np.linalg.inv(adjoint(root))
    right = noise @ adjoint(span) @ derived.relay_whitener(system)
    if np.ndim(system.relay_power):
        left = np.broadcast_to(np.eye(system.num_relay_ant), a.shape)
    else:
        left = np.linalg.qr(adjoint(down))[0]
    b = adjoint(left) @ a @ derived.relay_noise_root(system) @ span @ adjoint(root)
    return _Basis(left, b, right, noise)
