"""The largest systems that the optimising precoders take on, and the draws designed at once."""

import numpy as np

from ...common import ArgumentError, Described
from ...model import downlink_evm, relay_of, routing_of
from ...model.disturbances import dense_causes
from ...system import System, sizes_in_words

_MOST_UNKNOWNS = 600  # the local searches keep a dense matrix of twice this size
_MOST_TERMS = 1100  # rank-one terms of the quadratic forms; the solver keeps their Gram matrix
_CUBIC = "; its time per draw grows about as the cube of that (see docs/explanation/performance.md)"
_CHUNK_DRAWS, _CHUNK_ENTRIES, _DENSE_CHUNK_ENTRIES = 256, 2**19, 2**20


def relay_unknowns(system: System, vectors: int | None = None) -> int:
    """Count the complex entries that the relay matrix has left once it is reduced to the spans of
    so many channel ``vectors`` (one per stream by default)."""
    m = system.num_relay_ant
    rank = m if dense_causes(system) else min(m, vectors or routing_of(system).size)
    sends_anywhere = np.ndim(system.relay_power) or any(downlink_evm(system))
    return m if relay_of(system).is_diagonal else rank * (m if sends_anywhere else rank)


def check_size(name: str, system: System, beams: str = "fixed") -> None:
    """Refuse a system that would take minutes or gigabytes per draw."""
    (m, users, n), streams = system.channel_shape, routing_of(system).size
    is_diagonal = relay_of(system).is_diagonal
    unknowns, terms = relay_unknowns(system), streams * streams + m * is_diagonal
    terms += streams * n * system.direct_path
    if is_diagonal and system.relay_noise_cov is not None:
        terms += streams * m * bool(np.tril(system.relay_noise_cov, -1).any())
    if beams != "fixed":
        unknowns = max(unknowns, streams * n)
        terms = max(terms, streams * (streams + n + (m if np.ndim(system.relay_power) else n)))
    if beams == "joint":
        has_evm = np.any(system.relay_evm) or np.any(system.user_evm)
        unknowns = relay_unknowns(system, m if has_evm else users * n) + streams * n
    is_of_pairs = system.routing is None and system.num_streams == 1
    refuse_beyond(
        name,
        system,
        ("pairs", streams // 2, 12) if is_of_pairs else ("streams", streams, 24),
        ("relay antennas", m, 1024),
        ("power limits", np.size(system.relay_power), 256),
        ("unknowns", unknowns, _MOST_UNKNOWNS),
        ("quadratic terms", terms, _MOST_TERMS),
    )


def check_dense_size(name: str, system: System, *, robust: bool) -> None:
    """Refuse a system that is too large for the dense formulation, if the design needs that."""
    if reasons := ["robust"] * robust + dense_causes(system):
        antennas = "relay antennas", system.num_relay_ant, 64  # each unknown has a matrix [M, M]
        terms = (routing_of(system).size + 1) * relay_unknowns(system)
        name = f"{name} with {reasons[0]}"
        refuse_beyond(name, system, antennas, ("quadratic terms", terms, _MOST_TERMS))


def refuse_beyond(
    name: str, system: System, *limits: tuple[str, int, int], why: str = _CUBIC
) -> None:
    for what, size, most in limits:
        if size > most:
            expected = f"a smaller one, since {name} handles at most {most} {what}{why}"
            got = Described(f"{size} with {sizes_in_words(system)}")
            raise ArgumentError("system", expected, got)


def chunk_size(system: System, *, dense: bool) -> int:
    """Return how many draws are designed at once, so that their arrays stay in the cache."""
    (m, users, n), streams = system.channel_shape, routing_of(system).size
    widest_matrix = max(m + max(users, streams) * n, streams * streams // 2)
    draws = min(_CHUNK_DRAWS, _CHUNK_ENTRIES // widest_matrix**2)
    if not dense:
        return draws
    entries = relay_unknowns(system) * m * (m + streams * (streams + n * n - 1))
    return min(draws, _DENSE_CHUNK_ENTRIES // entries)
