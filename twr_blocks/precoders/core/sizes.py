"""The largest systems that the optimising precoders take on."""

import numpy as np

from ...system import System

MAX_PAIRS = 12
MAX_RELAY_ANT = 1024
MAX_LIMITS = 256
MAX_UNKNOWNS = 600  #: the local searches keep a dense matrix of twice this size
MAX_TERMS = 1100  #: rank-one terms of the quadratic forms; the solver keeps their Gram matrix
MAX_ROBUST_RELAY_ANT = 64  #: each unknown then has a relay matrix of its own


def relay_unknowns(system: System, streams: int | None = None) -> int:
    """The complex entries of the relay matrix that are left once it is reduced to the spans of
    this many channel vectors (one per user by default)."""
    m = system.num_relay_ant
    rank = min(m, streams or system.num_users)
    return m if system.distributed else rank * (m if np.ndim(system.relay_power) else rank)


def check_size(name: str, system: System, *, beams: bool, joint: bool) -> None:
    """Refuse a system that would take minutes or gigabytes per draw."""
    m, users, n = system.channel_shape
    unknowns, terms = relay_unknowns(system), users * users + m * system.distributed
    if system.distributed and system.relay_noise_cov is not None:
        terms += users * m * bool(np.tril(system.relay_noise_cov, -1).any())
    if beams:
        unknowns = max(unknowns, users * n)
        terms = max(terms, users * (users + n + (m if np.ndim(system.relay_power) else n)))
    if joint:
        unknowns = relay_unknowns(system, users * n) + users * n
    _refuse_beyond(
        name,
        system,
        ("pairs", system.num_pairs, MAX_PAIRS),
        ("relay antennas", m, MAX_RELAY_ANT),
        ("power limits", np.size(system.relay_power), MAX_LIMITS),
        ("unknowns", unknowns, MAX_UNKNOWNS),
        ("quadratic terms", terms, MAX_TERMS),
    )


def check_robust_size(name: str, system: System) -> None:
    """The same for a design that counts the channel's errors."""
    _refuse_beyond(
        f"{name} with robust",
        system,
        ("relay antennas", system.num_relay_ant, MAX_ROBUST_RELAY_ANT),
        ("quadratic terms", (system.num_users + 1) * relay_unknowns(system), MAX_TERMS),
    )


def _refuse_beyond(name: str, system: System, *limits: tuple[str, int, int]) -> None:
    m, _, n = system.channel_shape
    for what, size, most in limits:
        if size > most:
            raise ValueError(
                f"system: {name} handles at most {most} {what}, got {size} with "
                f"K = {system.num_pairs}, M = {m}, N = {n}; its time per draw grows about as "
                "the cube of that (see docs/performance.md)"
            )
