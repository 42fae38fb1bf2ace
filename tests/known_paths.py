"""Two slots with a direct path, by formulas and searches that share no code with the library."""

import numpy as np
from helpers import gaussian, streams_of
from scipy.linalg import block_diag
from scipy.optimize import minimize


def direct_for(system, draws, seed=0, gain=1.0):
    return gain**0.5 * gaussian((draws, *system.channel_shape[1:] * 2), seed + 1000)


def over_both_slots(system, h, d, no, a, u):
    """Return one draw's SINRs, MMSE combiners and antenna powers."""
    m, users, n = system.channel_shape
    streams, sources = streams_of(system.routing, users, system.num_streams)
    arriving = np.einsum("msn,sn->ms", h[:, streams[:, 0]], u)
    at_relay = no * (np.eye(m) if system.relay_noise_cov is None else system.relay_noise_cov)
    sinr, combiners = [], []
    for source in sources:
        user = streams[source, 1]
        down, is_own = h[:, user].T @ a, streams[:, 0] == user
        first = np.einsum("nsk,sk->ns", d[user][:, streams[:, 0]], u) * ~is_own.any()
        gains = np.vstack([first, down @ arriving])
        own = no * (np.eye(n) if system.user_noise_cov is None else system.user_noise_cov[user])
        others = gains[:, ~is_own & (np.arange(len(u)) != source)]
        root = np.linalg.cholesky(own)
        forwarded = np.vstack([0 * down, down]) @ np.linalg.cholesky(at_relay)
        # The covariance of all the rest is R^H R. Forming it would lose digits at a high SNR.
        r = np.linalg.qr(np.hstack([others, forwarded, block_diag(root, root)]).conj().T, "r")
        white = np.linalg.solve(r.conj().T, gains[:, source])
        matched = np.linalg.solve(r, white)
        sinr.append(np.vdot(white, white).real)
        combiners.append(matched / (1 + sinr[-1]))
    powers = np.diag(a @ (arriving @ arriving.conj().T + at_relay) @ a.conj().T).real
    return np.array(sinr), np.array(combiners), powers


def check_both_slots(system, h, d, no, design, rtol=1e-6):
    for k in range(len(h)):
        sinr, v, powers = over_both_slots(system, h[k], d[k], no, design.a[k], design.u[k])
        np.testing.assert_allclose(design.sinr[k], sinr, rtol, 1e-12 * sinr.max())
        np.testing.assert_allclose(design.v[k], v, rtol, 1e-5 * np.abs(v).max())
        used = powers if np.ndim(system.relay_power) else powers.sum()
        assert np.all(used <= system.relay_power * (1 + 1e-8))


def best_found(system, h, d, no, value=None, starts=4):
    """Return the best ``value`` of the SINRs that SLSQP finds for one draw, over the relay's matrix
    and any beams. Without one, it is the least SINR."""
    (m, _, n), streams = system.channel_shape, len(system.streams)
    size, rng = m if system.distributed else m * m, np.random.default_rng(0)

    def sinr(x):
        z = x[1:].view(complex)
        a = np.diag(z[:m]) if system.distributed else z[:size].reshape(m, m)
        u = z[size:].reshape(streams, n) if n > 1 else np.ones((streams, 1))
        u = u / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1)
        powers = over_both_slots(system, h, d, no, a, u)[2]
        load = np.max(
            (powers if np.ndim(system.relay_power) else powers.sum()) / system.relay_power
        )
        return over_both_slots(system, h, d, no, a / load**0.5, u)[0]

    def search(x):
        if value:
            return value(sinr(minimize(lambda x: -value(sinr(x)), x, method="SLSQP").x))
        above = {"type": "ineq", "fun": lambda x: np.log(sinr(x)) - x[0]}
        return sinr(minimize(lambda x: -x[0], x, method="SLSQP", constraints=above).x).min()

    return max(map(search, rng.normal(size=(starts, 1 + 2 * (size + streams * n * (n > 1))))))
