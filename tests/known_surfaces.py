"""Surfaces, repeaters and full-duplex relays by formulas that share no code with the library."""

import numpy as np
from helpers import gaussian, streams_of
from scipy.optimize import minimize

import twr_blocks as twr

ONE_WAY = {"routing": "one-way", "direct_path": True}
REPEATERS = {"slots": 1, "distributed": True}
STATION = {"routing": [(0, 1), (0, 2)], "num_user_ant": 2, "direct_path": True}
#: Between them, they have every field that makes a relay set its gain, with the other features.
DEVICES = {
    "passive": twr.System(2, 8, surface="passive", **ONE_WAY),
    "passive, two-way": twr.System(2, 12, surface="passive", direct_path=True, residual_si=0.05),
    "passive, no direct path": twr.System(2, 8, surface="passive", routing="one-way"),
    "two bits": twr.System(2, 6, surface="passive", phase_bits=2, **ONE_WAY),
    "station": twr.System(num_relay_ant=6, surface="passive", **STATION),
    "active": twr.System(2, 6, surface="active", relay_power=2, max_gain=0.3, **ONE_WAY),
    "active, loop": twr.System(1, 5, surface="active", loop_gain=0.2, direct_path=True),
    "active, station": twr.System(num_relay_ant=4, surface="active", **STATION),
    "repeaters": twr.System(2, 4, relay_power=[0.2] * 4, max_gain=0.1, **REPEATERS, **ONE_WAY),
    "repeaters, loops": twr.System(2, 4, loop_gain=0.5, relay_power=3, **REPEATERS, **ONE_WAY),
    "repeaters, two antennas": twr.System(1, 3, 2, relay_power=[1, 2, 3], **REPEATERS, **ONE_WAY),
    "only a cap": twr.System(1, 3, distributed=True, relay_power=np.inf, max_gain=0.5),
    "full duplex": twr.System(2, 5, slots=1, loop_gain=0.1, user_power=[1, 2, 0.5, 1]),
    "coherent": twr.System(2, 3, slots=1, relay_power=[0.2, 0.3, 0.4], **ONE_WAY),
    "two streams": twr.System(
        1,
        3,
        2,
        num_streams=2,
        slots=1,
        loop_gain=0.1,
        user_noise_cov=[[[2, 1], [1, 2]]] * 2,
        **ONE_WAY,
    ),
}


def channels_for(system, *leading, seed=0):
    """Return h, and the keywords with any direct path."""
    _, users, n = system.channel_shape
    h, direct = gaussian((*leading, *system.channel_shape), seed), {}
    if system.direct_path:
        direct["h_direct"] = 0.5 * gaussian((*leading, users, n, users, n), seed + 100)
    return 0.6 * h, direct


def by_formula(system, h, no, a, u, h_direct=None, h_down=None):
    """Return one draw's SINRs and the antennas' powers."""
    streams, sources = streams_of(system.routing, system.num_users, system.num_streams)
    senders, down = streams[:, 0], h if h_down is None else h_down
    arriving = np.einsum("msn,sn->ms", h[:, senders], u)
    thermal = np.full(len(a), 0.0 if system.surface == "passive" else no)
    loop = system.loop_gain * (np.eye(len(a)) if system.distributed else np.ones(a.shape))
    unlooped = (abs(a @ arriving) ** 2).sum(1) + abs(a) ** 2 @ thermal
    powers = np.linalg.solve(np.eye(len(a)) - abs(a) ** 2 @ loop, unlooped)
    level = thermal + loop @ powers
    assert (powers >= 0).all(), "the loop oscillates"
    sinr = []
    for source in sources:
        user = streams[source, 1]
        heard = down[:, user].T @ a
        gains = heard @ arriving
        if h_direct is not None:
            gains = gains + np.einsum("nsk,sk->ns", h_direct[user][:, senders], u)
        shares = np.where(senders == user, system.residual_si, np.arange(len(u)) != source)
        own = np.eye(len(heard)) if system.user_noise_cov is None else system.user_noise_cov[user]
        rest = gains * shares @ gains.conj().T + heard * level @ heard.conj().T + no * own
        sinr.append((gains[:, source].conj() @ np.linalg.solve(rest, gains[:, source])).real)
    return np.array(sinr), powers * (system.surface != "passive")


def loads(system, a, powers):
    """Return each limit's share that a design uses."""
    used = powers if np.ndim(system.relay_power) else powers.sum(keepdims=True)
    return np.r_[used / system.relay_power, abs(a.diagonal()) ** 2 / (system.max_gain or np.inf)]


def by_slsqp(system, h, no, name, h_direct=None, starts=4, target=None):
    """Return the best objective of some runs of SLSQP for single-antenna users at full power."""
    m, rng, found = len(h), np.random.default_rng(0), []
    senders = streams_of(system.routing, system.num_users, 1)[0][:, 0]
    u = np.sqrt(np.broadcast_to(system.user_power, system.num_users))[senders, None]
    is_passive, is_diagonal = system.surface == "passive", system.surface or system.distributed

    def rated(x):
        entries = np.exp(1j * x[1:]) if is_passive else x[1:].view(complex)
        a = np.diag(entries) if is_diagonal else entries.reshape(m, m)
        gains = (abs(a) ** 2).sum(1)
        around = system.loop_gain * (gains.max() if system.distributed else gains.sum())
        a = a / max(around / 0.99, 1) ** 0.5
        sinr, powers = by_formula(system, h, no, a, u, h_direct)
        value = {"max-min-sinr": sinr.min(), "min-power": -powers.sum()}
        rate = np.log2(1 + sinr).sum() / system.slots
        return value.get(name, rate), np.log(sinr), 1 - loads(system, a, powers)

    def kept(x):
        _, logs, room = rated(x)
        floors = {"max-min-sinr": logs - x[0], "min-power": logs - np.log(target or 1)}
        return np.r_[room, floors.get(name, [])]

    def loss(x):
        return -x[0] if name == "max-min-sinr" else -rated(x)[0]

    limits = {"type": "ineq", "fun": kept}
    size = m if is_passive else 2 * m * (1 if is_diagonal else m)
    for _ in range(starts):
        x = np.r_[-5, rng.normal(size=size) * (3 if is_passive else 0.05)]
        x = minimize(loss, x, method="SLSQP", constraints=limits, options={"maxiter": 300}).x
        found += [rated(x)[0]] if kept(x).min() > -1e-5 else []
    return abs(max(found))
