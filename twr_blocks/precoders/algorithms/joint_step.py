"""A local search over the relay matrix and the beams together, with the best combiners."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, adjoint, diagonal_matrix, energy, ratio, triangle
from ...model import derived
from ...model.channel_state import ChannelState
from ...model.routing import leaking_shares, routing_of, sender_powers
from ...model.signal_model import model_of
from ...solvers.kernels.threads import stop_address
from ...solvers.local.joint_ascent import joint_ascent
from ...solvers.local.joint_point import JointProblem
from ...solvers.local.signal_noise import SignalNoise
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


def joint_step(
    objective: Objective, hops: ChannelState, state: State, live: Array
) -> tuple[Array, Array]:
    """Return the relay matrices, at any scale, and the beams that the local search finds."""
    system, model, routing = (
        objective.system,
        model_of(objective.system),
        routing_of(objective.system),
    )
    amplitudes = np.sqrt(sender_powers(system))[:, None]
    up = model.flat(model.of_senders(hops.up) * amplitudes)
    down = _whitened_at_users(system, np.moveaxis(hops.down, 1, -1))
    if system.distributed:
        basis = _diagonal_basis(system, model.arriving(hops.up, state.u), state.a)
    else:
        basis = _channel_basis(system, hops, state)
    problems = JointProblem(
        down=_for_kernels(down @ basis.left),
        up=_for_kernels(basis.right @ up),
        noise=_for_kernels(basis.noise),
        limits=np.array(objective.limits(state)[..., : basis.left.shape[2]], order="C"),
        before=_uplink_distortion(system, hops, basis),
        after=_downlink_distortion(system, hops, basis),
        wanted=routing.sources,
        leaks=np.sqrt(leaking_shares(system)),
        groups=np.r_[np.unique(routing.senders, return_index=True)[1], routing.size],
        diagonal=system.distributed,
        size=routing.size,
        stop=stop_address(),
    )
    with objective.score(live) as score:
        b, u = joint_ascent(problems, score, basis.b, state.u * ratio(1, amplitudes), _TOL)
    if system.distributed:
        return diagonal_matrix(b * np.diagonal(basis.right, axis1=1, axis2=2)), u * amplitudes
    return basis.left @ b @ basis.right, u * amplitudes


def _for_kernels(matrices: Array) -> Array:
    return np.array(matrices, complex, order="C")


def _whitened_at_users(system: System, gains: Array) -> Array:
    """Whiten the noise behind gains [B, U, N, J], and return them by stream as [B, S N, J]."""
    white = model_of(system).of_receivers(derived.user_whiteners(system) @ gains, axis=-3)
    return white.reshape(len(white), -1, white.shape[-1])


def _no_noise(draws: int) -> SignalNoise:
    nothing = np.empty((draws, 0, 0), complex)
    return SignalNoise(nothing, np.empty((draws, 0, 0)), nothing)


def _uplink_distortion(system: System, hops: ChannelState, basis: _Basis) -> SignalNoise:
    """Return the noise that follows the beams, whose entries are in units of their limits."""
    model = model_of(system)
    if not any(model.uplink_evm):
        return _no_noise(len(hops))
    probes, shares, directions = model.uplink_distortion(hops.up).linearised()
    of_beams = routing_of(system).of_users * np.sqrt(sender_powers(system))
    probes, directions = probes @ np.kron(of_beams, np.eye(model.n)), basis.right @ directions
    return SignalNoise(_for_kernels(probes), np.array(shares, order="C"), _for_kernels(directions))


def _downlink_distortion(system: System, hops: ChannelState, basis: _Basis) -> SignalNoise:
    """Return the noise that follows what the relay sends."""
    model = model_of(system)
    if not any(model.downlink_evm):
        return _no_noise(len(hops))
    probes, shares, directions = model.downlink_distortion(hops.down).linearised()
    probes, directions = (
        probes @ basis.left,
        _whitened_at_users(system, model.by_antenna(directions)),
    )
    return SignalNoise(_for_kernels(probes), np.array(shares, order="C"), _for_kernels(directions))


def _diagonal_basis(system: System, arriving: Array, a: Array) -> _Basis:
    root = derived.relay_noise_root(system)
    scale = (energy(arriving) + energy(root)) ** -0.5
    right = diagonal_matrix(scale)
    left = np.broadcast_to(np.eye(system.num_relay_ant), a.shape)
    return _Basis(left, np.diagonal(a, axis1=1, axis2=2) / scale, right, right @ root)


def _channel_basis(system: System, hops: ChannelState, state: State) -> _Basis:
    """Factor A within the uplink's span and, under a total limit, within the downlink's too. A
    hop with distortion needs all directions."""
    model, routing, a = model_of(system), routing_of(system), state.a
    everywhere = np.broadcast_to(np.eye(system.num_relay_ant), a.shape)
    amplitudes = np.sqrt(derived.user_powers(system))[:, None]
    up = model.flat((hops.up * amplitudes)[:, :, np.unique(routing.senders)])
    span = everywhere if any(model.uplink_evm) else np.linalg.qr(whitened(system, up))[0]
    seen = adjoint(span) @ whitened(system, model.arriving(hops.up, state.u))
    units = np.tile(np.eye(seen.shape[1]), (len(a), 1, 1))
    root = triangle(np.concatenate([adjoint(seen), units], 1))  # of the covariance in that span
    noise = np.linalg.inv(adjoint(root))
    right = noise @ adjoint(span) @ derived.relay_whitener(system)
    if np.ndim(system.relay_power) or any(model.downlink_evm):
        left = everywhere
    else:
        white = derived.user_whiteners(system) @ np.moveaxis(hops.down, 1, -1)
        down = white[:, np.unique(routing.receivers)].reshape(len(a), -1, a.shape[1])
        left = np.linalg.qr(adjoint(down))[0]
    b = adjoint(left) @ a @ derived.relay_noise_root(system) @ span @ adjoint(root)
    return _Basis(left, b, right, noise)
