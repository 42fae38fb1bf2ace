"""The largest systems that the optimising precoders take on."""

import numpy as np

from ...model.disturbances import impairments_of
from ...system import System

MAX_PAIRS = 12
MAX_RELAY_ANT = 1024
MAX_LIMITS = 256
MAX_UNKNOWNS = 600  #: the local searches keep a dense matrix of twice this size
MAX_TERMS = 1100  #: rank-one terms of the quadratic forms; the solver keeps their Gram matrix
MAX_DENSE_RELAY_ANT = 64  #: in the dense formulation, each unknown has a relay matrix of its own


def relay_unknowns(system: System, streams: int | None = None) -> int:
    """Count the complex entries that the relay matrix has left once it is reduced to the spans of
    ``streams`` channel vectors (one per user by default)."""
    m = system.num_relay_ant
    rank = m if impairments_of(system) else min(m, streams or system.num_users)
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


def check_dense_size(name: str, system: System, *, robust: bool) -> None:
    """Refuse a system that is too large for the dense formulation, if the design needs that."""
    if not (reasons := ["robust"] * robust + impairments_of(system)):
        return
    _refuse_beyond(
        f"{name} with {reasons[0]}",
        system,
        ("relay antennas", system.num_relay_ant, MAX_DENSE_RELAY_ANT),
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
