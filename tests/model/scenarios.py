"""Random systems with any features, and a plain simulation of their symbols.

The simulation shares no code with the library.
"""

import dataclasses
import functools
import math
from types import SimpleNamespace

import numpy as np
from helpers import chain, covariance, gaussian, streams_of

import twr_blocks as twr

#: A feature is one line. It sets fields of ``System``, as values or as functions of M, U and N; or
#: settings ``_BEYOND_SYSTEM``. ``adds`` gives what else the users hear, from the symbols [U, N, T]
#: as they receive them, and from a function that draws white noise [*shape, T].
FEATURES = {
    "three pairs": {"num_pairs": 3},
    "many relay antennas": {"num_relay_ant": 7},
    "two antennas": {"num_user_ant": 2},
    "unequal powers": {"user_power": lambda m, u, n: np.linspace(0.5, 2, u)},
    "strong relay": {"relay_power": 3.0},
    "limit per antenna": {"relay_power": lambda m, u, n: np.linspace(0.2, 0.6, m)},
    "distributed": {"distributed": True},
    "coloured relay noise": {"relay_noise_cov": lambda m, u, n: covariance((m, m), 1)},
    "coloured user noise": {"user_noise_cov": lambda m, u, n: covariance((u, n, n), 2)},
    "non-reciprocal": {"is_reciprocal": False},
    "estimated CSI": {"estimate_var": 0.05},
    "outdated CSI": {"age_var": 0.05},
    "residual echo": {"residual_si": 0.1},
    "relay's EVM": {"relay_evm": (0.25, 0.15)},
    "users' EVM": {"user_evm": (0.2, 0.3)},
    "two streams": {"num_streams": 2, "num_user_ant": 2},
    "one way": {"routing": "one-way"},
    "ring": {"routing": "ring"},
    "base station": {
        "routing": lambda m, u, n: [(2, 0), (0, 2), (1, 0), (0, 1), *chain(2, u)],
        "num_streams": 1,
        "num_user_ant": 2,
    },
    "limit in the mean": {"power_limit": "mean"},
    # User 1 only listens. The others have echoes, and hear no direct path.
    "direct path": {
        "direct_path": True,
        "routing": lambda m, u, n: [(0, 1), *((k, k ^ 1) for k in range(2, u))],
    },
}
_BEYOND_SYSTEM = {"is_reciprocal": True, "estimate_var": 0.0, "age_var": 0.0}
SYMBOLS, NO = 40_000, 0.2
RECEIVING, SENDING = 0, 1


def scenario(features, seed):
    """Return a system with these features, with one draw of its channels."""
    settings = {"num_pairs": 2, "num_relay_ant": 3, "num_user_ant": 1} | _BEYOND_SYSTEM
    for name in features:
        settings |= FEATURES[name]
    m, users, n = settings["num_relay_ant"], 2 * settings["num_pairs"], settings["num_user_ant"]
    fields = {field.name for field in dataclasses.fields(twr.System)} & settings.keys()
    values = {k: settings[k](m, users, n) if callable(settings[k]) else settings[k] for k in fields}
    h, other = gaussian((2, m, users, n), seed)
    streams, sources = streams_of(values.get("routing"), users, values.get("num_streams", 1))
    if values.get("routing") == "one-way":  # nobody has an echo
        values.pop("residual_si", None)
    if values.get("direct_path"):
        values.pop("user_evm", None)
    return SimpleNamespace(
        h_direct=gaussian((users, n, users, n), seed + 1) if values.get("direct_path") else None,
        system=twr.System(**values),
        h=h,
        h_down=h if settings["is_reciprocal"] else other,
        err_var=settings["estimate_var"] + settings["age_var"],
        age_var=settings["age_var"],
        senders=streams[:, 0],
        receivers=streams[sources, 1],
        sources=sources,
        adds=[FEATURES[name]["adds"] for name in features if "adds" in FEATURES[name]],
    )


@functools.cache
def _white_rows():
    """Return enough rows of CN(0, 1) for any one simulation. Drawing them takes longer than it."""
    parts = np.random.default_rng(1).standard_normal((272, 2 * SYMBOLS), np.float32)
    return parts.view(np.complex64) * 0.5**0.5


def simulate(case, a, u):
    """Send random QPSK symbols over both hops, each with new noise and new errors in the channels.

    Returns the gain [S, N] of each decoded symbol, the covariance [S, N, N] of all else that is
    left once the user has cancelled its echo, and the mean power [M] of each relay antenna. Time is
    the last axis of all samples, which are in single precision.
    """
    system, single, unused = case.system, np.complex64, _white_rows()
    (m, users, n), streams = system.channel_shape, len(u)

    def noise(*shape):
        nonlocal unused
        rows, unused = np.split(unused, [math.prod(shape)])
        return rows.reshape(*shape, SYMBOLS)

    def root(matrix, size):
        return single(np.linalg.cholesky(np.eye(size) if matrix is None else matrix))

    def distortion(samples, evm, side):
        if not (share := float(np.broadcast_to(evm, 2)[side])):
            return np.zeros_like(samples)
        return share * np.sqrt((abs(samples) ** 2).mean(1, keepdims=True)) * noise(len(samples))

    def hop(channel, sent, sender_evm, receiver_evm):
        """Return the distortion at the end of a hop."""
        from_senders = channel @ distortion(sent, sender_evm, SENDING)
        return from_senders + distortion(channel @ sent + from_senders, receiver_evm, RECEIVING)

    relay_root, user_roots = root(system.relay_noise_cov, m), root(system.user_noise_cov, n)
    a, up, down = single(a), single(case.h).reshape(m, -1), single(case.h_down).reshape(m, -1)
    beams = single(np.eye(users)[case.senders][..., None] * u[:, None]).reshape(streams, -1)
    qpsk = single(np.exp(0.5j * np.pi * np.arange(0.5, 4)))
    s = qpsk[np.random.default_rng(2).integers(4, size=(streams, SYMBOLS))]
    x, relay_noise = beams.T @ s, NO**0.5 * relay_root @ noise(m)
    distorted = hop(up, x, system.user_evm, system.relay_evm)
    x_r = a @ (up @ x + distorted + relay_noise)
    gains = (down.T @ a @ up @ beams.T).reshape(users, n, streams)

    # A design counts the distortion on the channels that it is given, without their errors.
    distorted = down.T @ a @ distorted + hop(down.T, x_r, system.relay_evm, system.user_evm)
    at_users = NO**0.5 * user_roots @ noise(users, n) + distorted.reshape(users, n, -1)
    for add in case.adds:
        at_users += add(gains @ s, noise)

    # The errors [U N, M, T] of each hop are coloured as the relay's noise is.
    errors = [np.zeros((users * n, m, 1), single)]
    if case.err_var:
        errors = [relay_root @ noise(users * n, m) for _ in range(1 + (case.h_down is not case.h))]
    beam_errors = np.tensordot(beams, errors[0], 1)

    @functools.cache
    def with_errors(variance):
        """Return each symbol [S, M, T] at the relay, and the downlink [U, N, M, T]."""
        arriving = ((beams @ up.T)[..., None] + variance**0.5 * beam_errors) * s[:, None]
        return arriving, (down.T[..., None] + variance**0.5 * errors[-1]).reshape(users, n, m, -1)

    def heard(user, which, at_relay, variance):
        arriving, true_down = with_errors(variance)
        y_r = np.tensordot(single(which), arriving, 1) + at_relay
        return (true_down[user] * (a @ y_r)).sum(1)

    rest = at_users[case.receivers]
    for i, (user, source) in enumerate(zip(case.receivers, case.sources, strict=True)):
        # A receiver knows how the channel has aged for the streams that it takes out.
        own = case.senders == user
        taken_out = own | (np.arange(streams) == source)
        rest[i] += heard(user, ~taken_out, relay_noise, case.err_var)
        rest[i] += heard(user, taken_out, 0, case.err_var - case.age_var)
        rest[i] -= gains[user][:, taken_out] @ s[taken_out]
        if system.residual_si:
            rest[i] += system.residual_si**0.5 * gains[user][:, own] @ noise(own.sum())
    wanted = gains[case.receivers, :, case.sources]
    if system.direct_path:  # the first slot is heard on N more antennas, which come first
        listens = ~np.isin(case.receivers, case.senders)
        direct = (single(case.h_direct).reshape(users, n, -1) @ beams.T)[case.receivers]
        direct *= listens[:, None, None]
        own = direct[np.arange(streams), :, case.sources]
        level = NO + (case.err_var - case.age_var) * (abs(u) ** 2).sum()
        first = direct @ s - own[..., None] * s[case.sources, None]
        first += (level**0.5 * user_roots @ noise(users, n))[case.receivers]
        wanted, rest = np.hstack([own, wanted]), np.hstack([first, rest])
    return wanted, rest @ rest.conj().mT / SYMBOLS, (abs(x_r) ** 2).mean(1)


def sinr_behind(wanted, covariances, v=None):
    """Return each stream's SINR behind the combiners ``v``, or behind the best ones."""
    v = np.linalg.solve(covariances, wanted[..., None])[..., 0] if v is None else v
    return (
        np.abs(np.vecdot(v, wanted)) ** 2 / np.vecdot(v, (covariances @ v[..., None])[..., 0]).real
    )
