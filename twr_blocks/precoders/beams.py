"""The users' beams: where they start, and how their improvement is posed to the solvers."""

import numpy as np

from .. import metrics
from ..arrays import Array, adjoint, diagonal_matrix, energy, ratio, triangle
from ..solvers.bilinear import Bilinear, joint_ascent
from ..solvers.goal import Goal
from ..solvers.problem import Problem, make_problem
from ..solvers.threads import stop_address
from ..system import System
from .base import State
from .posing import Links, make_links, whitened


def top_direction(channels: Array) -> Array:
    """The dominant right singular vectors, with their largest entry real and positive."""
    gram = adjoint(channels) @ channels
    top = np.linalg.eigh(gram)[1][..., -1] * gram.any(-1)
    top[..., 0] += ~top.any(-1)
    peak = np.take_along_axis(top, np.abs(top).argmax(-1)[..., None], -1)
    return top * (np.abs(peak) / peak)


def dominant_beams(system: System, h: Array) -> tuple[Array, Array]:
    """Full-power beams and combiners that give each user its best SNR on each hop."""
    draws, m, users, n = h.shape
    amplitudes = np.sqrt(system._user_powers)[:, None]
    if n == 1:
        ones = np.ones((draws, users, 1), complex)
        return amplitudes * ones, ones
    white = whitened(system, h.reshape(draws, m, -1)).reshape(h.shape)
    u = top_direction(np.swapaxes(white, 1, 2))
    if system.relay_noise_cov is None and system.user_noise_cov is None:
        return amplitudes * u, u.conj()
    back = np.swapaxes(system._user_whiteners, 1, 2)
    v = (back @ top_direction(np.swapaxes(h, 1, 2) @ back)[..., None])[..., 0].conj()
    return amplitudes * u, v / np.sqrt(energy(v))[..., None]


def dominant_links(system: System, h: Array) -> tuple[Array, Links]:
    """The dominant beams, and the channels through them."""
    u, v = dominant_beams(system, h)
    return u, make_links(system, h, u, v)


def pose_beams(system: System, h: Array, state: State, limits: Array) -> Problem:
    """The choice of all beams for a fixed relay matrix and fixed combiners.

    X is one row: the conjugated beams, each over the root of its power limit. The relay's
    ``limits`` [B, L, M] take part, since its power depends on the beams.
    """
    draws, m, users, n = h.shape
    forwarded = state.a @ (h * np.sqrt(system._user_powers)[:, None]).reshape(draws, m, -1)
    noise = state.a @ system._relay_root
    down = np.swapaxes(metrics.arrivals(h, state.v.conj()), 1, 2)
    own = (state.v.conj()[..., None] * system._user_roots).sum(-2)
    gains = (down @ forwarded) * ratio(1, np.sqrt(energy(down @ noise) + energy(own)))[..., None]
    blocks = np.repeat(np.eye(users), n, axis=1)
    owners, sources = np.nonzero(system._interferers)

    room = np.maximum(1 - limits @ energy(noise)[..., None], 1e-12)
    shares, rows = limits / room, np.swapaxes(forwarded.reshape(h.shape), 1, 2)
    if shares.shape[1] == 1:  # only each user's Gram matrix matters
        rows = triangle(rows * np.sqrt(shares[:, :, :, None]))
        shares = np.ones((draws, 1, rows.shape[2]))
    powers = (rows[:, :, :, None] * np.eye(users)[:, None, :, None]).reshape(draws, -1, users * n)

    trailing = np.concatenate([gains[:, owners] * blocks[sources], powers], 1)
    first = users + users * n
    weights = np.zeros((draws, 2 * users + shares.shape[1], first + trailing.shape[1]))
    weights[:, :users, :users] = np.eye(users)
    weights[:, owners, first + np.arange(len(owners))] = 1
    weights[:, users : 2 * users, users:first] = blocks
    weights[:, 2 * users :, first + len(owners) :] = np.tile(shares, users)
    signals = gains * blocks[system._partners]
    return make_problem(adjoint(signals), adjoint(trailing), weights, np.ones((users, 1)))


def beams_unknown(system: System, u: Array) -> Array:
    """The X of :func:`pose_beams` for these beams."""
    return (u.conj() * ratio(1, np.sqrt(system._user_powers))[:, None]).reshape(len(u), 1, -1)


def beams_of(system: System, x: Array) -> Array:
    """The beams for an X of :func:`pose_beams`."""
    u = x.reshape(len(x), system.num_users, -1).conj()
    return u * np.sqrt(system._user_powers / np.maximum(energy(u), 1))[..., None]


def search_jointly(
    system: System, h: Array, state: State, limits: Array, goal: Goal
) -> tuple[Array, Array]:
    """A local search over the relay matrix and the beams, with the best combiners throughout."""
    draws, m, users, _ = h.shape
    amplitudes = np.sqrt(system._user_powers)[:, None]
    up = (h * amplitudes).reshape(draws, m, -1)
    down = (system._user_whiteners @ np.moveaxis(h, 1, -1)).reshape(draws, -1, m)
    arriving = metrics.arrivals(h, state.u)
    left = np.broadcast_to(np.eye(m), (draws, m, m))
    if system.distributed:
        scale = (energy(arriving) + energy(system._relay_root)) ** -0.5
        right, b = diagonal_matrix(scale), np.diagonal(state.a, axis1=1, axis2=2) / scale
        noise = right @ system._relay_root
    else:  # A = left B right, within the spans of the channels and with white input
        span = np.linalg.qr(whitened(system, up))[0]
        seen = adjoint(span) @ whitened(system, arriving)
        units = np.tile(np.eye(seen.shape[1]), (draws, 1, 1))
        root = triangle(np.concatenate([adjoint(seen), units], 1))
        noise = np.linalg.inv(adjoint(root))
        right = noise @ adjoint(span) @ system._relay_whitener
        if not np.ndim(system.relay_power):
            left = np.linalg.qr(adjoint(down))[0]
            limits = limits[..., : left.shape[2]]
        b = adjoint(left) @ state.a @ system._relay_root @ span @ adjoint(root)
    arrays = [np.array(f, complex, order="C") for f in (down @ left, right @ up, noise)]
    models = Bilinear(
        arrays[0],
        arrays[1],
        arrays[2],
        np.array(limits, order="C"),
        system.distributed,
        users,
        stop_address(),
    )
    b, u = joint_ascent(models, goal, b, state.u * ratio(1, amplitudes), 1e-5)
    return (diagonal_matrix(b * scale) if system.distributed else left @ b @ right), u * amplitudes
