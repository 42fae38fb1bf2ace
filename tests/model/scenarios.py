"""Random systems with any features, and a plain simulation of their symbols.

The simulation shares no code with the library.
"""

import dataclasses
import functools
from types import SimpleNamespace

import numpy as np
from helpers import covariance, gaussian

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
    "ring": {"step": 1},
}
_FURTHER = {"is_reciprocal": True, "estimate_var": 0.0, "age_var": 0.0, "step": None}
SYMBOLS, NO = 40_000, 0.2


def scenario(features, seed):
    """Return a system with these features, with one draw of its channels."""
    settings = {"num_pairs": 2, "num_relay_ant": 3, "num_user_ant": 1} | _FURTHER
    for name in features:
        settings |= FEATURES[name]
    m, users, n = settings["num_relay_ant"], 2 * settings["num_pairs"], settings["num_user_ant"]
    fields = {field.name for field in dataclasses.fields(twr.System)} & settings.keys()
    values = {k: settings[k](m, users, n) if callable(settings[k]) else settings[k] for k in fields}
    h, other = gaussian((2, m, users, n), seed)
    step = settings["step"]
    return SimpleNamespace(
        system=twr.System(**values),
        h=h,
        h_down=h if settings["is_reciprocal"] else other,
        err_var=settings["estimate_var"] + settings["age_var"],
        age_var=settings["age_var"],
        sources=[i ^ 1 if step is None else (i + step) % users for i in range(users)],
        adds=[FEATURES[name]["adds"] for name in features if "adds" in FEATURES[name]],
    )


def simulate(case, a, u):
    """Send random QPSK symbols over both hops, each with new noise and new errors in the channels.

    Returns the gain [U, N] of each user's wanted symbol, the covariance [U, N, N] of all else that
    is left once it has cancelled its echo, and the mean power [M] of each relay antenna.
    """
    system, rng = case.system, np.random.default_rng(1)
    m, users, n = system.channel_shape

    def noise(*shape):
        return rng.normal(size=(SYMBOLS, *shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    def root(matrix, size):
        return np.linalg.cholesky(np.eye(size) if matrix is None else matrix)

    relay_root, user_roots = root(system.relay_noise_cov, m), root(system.user_noise_cov, n)
    s = np.exp(0.5j * np.pi * (rng.integers(4, size=(SYMBOLS, users)) + 0.5))
    relay_noise = np.sqrt(NO) * noise(m) @ relay_root.T
    errors = [(noise(users * n, m) @ relay_root.T).mT for _ in range(2 * bool(case.err_var))]

    @functools.cache
    def with_errors(variance):
        """Return both hops, [T, M, U N] each. The errors are coloured as the relay's noise is."""
        up, down = (
            h.reshape(m, -1) + np.sqrt(variance) * e
            for h, e in zip((case.h, case.h_down), errors, strict=True)
        )
        return up, up if case.h_down is case.h else down

    def heard(i, symbols, at_relay=0, variance=0):
        if not variance:
            return (symbols @ (case.h * u).sum(-1).T + at_relay) @ a.T @ case.h_down[:, i]
        up, down = with_errors(variance)
        y_r = np.einsum("tmk,tk->tm", up, (symbols[..., None] * u).reshape(SYMBOLS, -1)) + at_relay
        return np.einsum("tm,tmn->tn", y_r @ a.T, down[..., i * n : (i + 1) * n])

    gains = np.array([heard(i, np.eye(users)).T for i in range(users)])  # [U, N, U]
    rest = np.sqrt(NO) * np.einsum("...nk,t...k->t...n", user_roots, noise(users, n))
    for i, source in enumerate(case.sources):
        # A receiver knows how the channel has aged for the two streams that it takes out.
        taken_out = s * np.isin(np.arange(users), [i, source])
        rest[:, i] += heard(i, s - taken_out, relay_noise, case.err_var)
        rest[:, i] += heard(i, taken_out, 0, case.err_var - case.age_var) - taken_out @ gains[i].T
    x_r = (s @ (case.h * u).sum(-1).T + relay_noise) @ a.T
    for add in case.adds:
        rest += add(np.einsum("inj,tj->tin", gains, s), noise)
    covariances = np.einsum("tun,tuk->unk", rest, rest.conj()) / SYMBOLS
    return gains[np.arange(users), :, case.sources], covariances, (np.abs(x_r) ** 2).mean(0)


def sinr_behind(wanted, covariances, v=None):
    """Return each user's SINR behind the combiners ``v``, or behind the best ones."""
    v = np.linalg.solve(covariances, wanted[..., None])[..., 0] if v is None else v
    return (
        np.abs(np.vecdot(v, wanted)) ** 2 / np.vecdot(v, (covariances @ v[..., None])[..., 0]).real
    )
