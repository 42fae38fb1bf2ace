"""Random systems with any features, and a plain simulation of their symbols.

The simulation shares no code with the library.
"""

import dataclasses
import functools
from types import SimpleNamespace

import numpy as np
from helpers import chain, covariance, gaussian, streams_of

import twr_blocks as twr

#: A feature is one line. It sets fields of ``System``, as values or as functions of M, U and N; or
#: one of the ``_FURTHER`` settings. ``adds`` gives what else the users hear, from the symbols
#: [T, U, N] as they receive them, and from a function that draws white noise [T, *shape].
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
}
_FURTHER = {"is_reciprocal": True, "estimate_var": 0.0, "age_var": 0.0}
SYMBOLS, NO = 40_000, 0.2
RECEIVING, SENDING = 0, 1


def scenario(features, seed):
    """Return a system with these features, with one draw of its channels."""
    settings = {"num_pairs": 2, "num_relay_ant": 3, "num_user_ant": 1} | _FURTHER
    for name in features:
        settings |= FEATURES[name]
    m, users, n = settings["num_relay_ant"], 2 * settings["num_pairs"], settings["num_user_ant"]
    fields = {field.name for field in dataclasses.fields(twr.System)} & settings.keys()
    values = {k: settings[k](m, users, n) if callable(settings[k]) else settings[k] for k in fields}
    h, other = gaussian((2, m, users, n), seed)
    streams, sources = streams_of(values.get("routing"), users, values.get("num_streams", 1))
    if values.get("routing") == "one-way":  # nobody has an echo
        values.pop("residual_si", None)
    return SimpleNamespace(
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


def simulate(case, a, u):
    """Send random QPSK symbols over both hops, each with new noise and new errors in the channels.

    Returns the gain [S, N] of each decoded symbol, the covariance [S, N, N] of all else that is
    left once the user has cancelled its echo, and the mean power [M] of each relay antenna.
    """
    system, rng = case.system, np.random.default_rng(1)
    (m, users, n), streams = system.channel_shape, len(u)

    def noise(*shape):
        return rng.normal(size=(SYMBOLS, *shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    def root(matrix, size):
        return np.linalg.cholesky(np.eye(size) if matrix is None else matrix)

    def distortion(samples, evm, side):
        amplitudes = np.broadcast_to(evm, 2)[side] * np.sqrt((np.abs(samples) ** 2).mean(0))
        return amplitudes * noise(samples.shape[1]) if amplitudes.any() else 0 * samples

    def hop(sent, channel, sender_evm, receiver_evm):
        """Return the distortion at the end of a hop."""
        of_senders = distortion(sent, sender_evm, SENDING) @ channel
        return of_senders + distortion(sent @ channel + of_senders, receiver_evm, RECEIVING)

    relay_root, user_roots = root(system.relay_noise_cov, m), root(system.user_noise_cov, n)
    up, down = case.h.reshape(m, -1), case.h_down.reshape(m, -1)
    beams = (np.eye(users)[case.senders][..., None] * u[:, None]).reshape(streams, -1)
    s = np.exp(0.5j * np.pi * (rng.integers(4, size=(SYMBOLS, streams)) + 0.5))
    relay_noise = np.sqrt(NO) * noise(m) @ relay_root.T
    distorted = hop(s @ beams, up.T, system.user_evm, system.relay_evm)
    x_r = (s @ beams @ up.T + distorted + relay_noise) @ a.T
    errors = [(noise(users * n, m) @ relay_root.T).mT for _ in range(2 * bool(case.err_var))]

    @functools.cache
    def with_errors(variance):
        """Return both hops, [T, M, U N] each. The errors are coloured as the relay's noise is."""
        true = [h + np.sqrt(variance) * e for h, e in zip((up, down), errors, strict=True)]
        return true[0], true[case.h_down is not case.h]

    def heard(user, symbols, at_relay=0, variance=0):
        if not variance:
            return (symbols @ beams @ up.T + at_relay) @ a.T @ case.h_down[:, user]
        true_up, true_down = with_errors(variance)
        y_r = np.einsum("tmk,tk->tm", true_up, symbols @ beams) + at_relay
        return np.einsum("tm,tmn->tn", y_r @ a.T, true_down[..., user * n : (user + 1) * n])

    gains = np.array([heard(user, np.eye(streams)).T for user in range(users)])  # [U, N, S]
    at_users = np.sqrt(NO) * np.einsum("...nk,t...k->t...n", user_roots, noise(users, n))
    # A design counts the distortion on the channels that it is given, without their errors.
    distorted = distorted @ a.T @ down + hop(x_r, down, system.relay_evm, system.user_evm)
    at_users += distorted.reshape(at_users.shape)
    for add in case.adds:
        at_users += add(np.einsum("inj,tj->tin", gains, s), noise)

    rest = at_users[:, case.receivers]
    for i, (user, source) in enumerate(zip(case.receivers, case.sources, strict=True)):
        # A receiver knows how the channel has aged for the streams that it takes out.
        own = case.senders == user
        taken_out = s * (own | (np.arange(streams) == source))
        rest[:, i] += heard(user, s - taken_out, relay_noise, case.err_var)
        rest[:, i] += heard(user, taken_out, 0, case.err_var - case.age_var)
        rest[:, i] -= taken_out @ gains[user].T
        if system.residual_si:
            rest[:, i] += np.sqrt(system.residual_si) * noise(own.sum()) @ gains[user][:, own].T
    covariances = np.einsum("tun,tuk->unk", rest, rest.conj()) / SYMBOLS
    return gains[case.receivers, :, case.sources], covariances, (np.abs(x_r) ** 2).mean(0)


def sinr_behind(wanted, covariances, v=None):
    """Return each stream's SINR behind the combiners ``v``, or behind the best ones."""
    v = np.linalg.solve(covariances, wanted[..., None])[..., 0] if v is None else v
    return (
        np.abs(np.vecdot(v, wanted)) ** 2 / np.vecdot(v, (covariances @ v[..., None])[..., 0]).real
    )
