"""A relay that sets its own gain, as a problem of ``solvers.affine``: a surface, or a relay with a
loop, a cap on its gain, or a direct path in the same slot."""

from typing import NamedTuple

import numpy as np

from ...common import Array, adjoint, energy
from ...model import ChannelState, derived, leaking_shares, relay_of, routing_of, sender_powers
from ...solvers.affine.network import Layout, Network
from ...solvers.affine.search import Found
from ...system import System
from .sizes import refuse_beyond

MOST_ELEMENTS = 2**14
_MOST_STREAMS, _MOST_ROWS = 16, 64
_CHUNK_ENTRIES = 2**17


class AffineRelay(NamedTuple):
    """A batch of problems, whose streams are in the order in which they are decoded."""

    system: System
    networks: Network
    layout: Layout
    beams: Array  #: [B or 1, S, N, its N]: what turns the solver's beams into the users'
    bases: tuple[Array, Array] | None  #: a full matrix is ``left @ X @ right``

    def design(self, found: Found) -> tuple[Array, Array]:
        """Return ``a`` and ``u`` in units of the noise. A diagonal is [B, M, 1]."""
        a = found.a.reshape(len(found.a), self.networks.up.shape[-1], -1)
        u = (self.beams @ found.u[..., None])[..., 0][:, routing_of(self.system).destinations]
        return a if self.bases is None else self.bases[0] @ a @ self.bases[1], u

    def reached(self) -> Array:
        """Return the mask [B, S] of the streams that have any way to their user."""
        up, down = (abs(hop).sum(2) for hop in (self.networks.up, self.networks.down))
        relayed = np.vecdot(up, down) if self.bases is None else up.sum(-1) * down.sum(-1)
        return (relayed > 0) | (abs(self.networks.direct).sum((3, 4)).diagonal(0, 1, 2) > 0)


def affine_relay(system: System, hops: ChannelState, u: Array | None) -> AffineRelay:
    """Return the problems for channels in units of the noise. With ``u``, the beams are fixed."""
    routing, relay, draws = routing_of(system), relay_of(system), len(hops)
    senders, receivers = routing.senders[routing.sources], routing.receivers
    up = np.moveaxis(hops.up, 1, -1)[:, senders]
    down = np.moveaxis(hops.down, 1, -1)[:, receivers]
    direct: Array = np.zeros((draws, routing.size, routing.size, *[system.num_user_ant] * 2))
    if hops.direct is not None:
        direct = hops.direct[:, receivers][:, :, :, senders].swapaxes(2, 3)
    sending, hearing = antennas_in_use(system, hops).max(0)
    taps = derived.user_whiteners(system)[receivers, :hearing]
    if u is None:
        amplitudes = np.sqrt(sender_powers(system))[None, routing.sources, None, None]
        beams = amplitudes * np.eye(system.num_user_ant, sending)
    else:
        beams = u[:, routing.sources, :, None]
    up, down = _combined(beams.mT, up), _combined(taps, down)
    direct = taps[:, None] @ direct @ beams[:, None] + 0j

    bases, has_own_limits = None, np.size(system.relay_power) > 1
    if not relay.is_diagonal:
        right, left = _basis(up, _rows(system)), _basis(down, _rows(system))
        left = np.eye(relay.antennas) if has_own_limits else left
        up, down = up @ right.conj()[:, None], down @ left.conj()[..., None, :, :]
        bases = left.conj(), adjoint(right)

    loop = system.loop_gain / hops.unit**2
    inputs = 1 + (u is not None) * energy(up[:, :, 0].mT)  # the least power at each input
    # No entry exceeds the gain at which it alone takes all the power that its row may have.
    by_power = inputs[..., None] if relay.is_diagonal else inputs[:, None]
    by_power = by_power / np.broadcast_to(system.relay_power, up.shape[-1])[:, None]
    by_cap = hops.unit**-2 / (relay.most_gain or np.inf)
    radii = np.maximum(by_power + loop[:, None, None], by_cap[:, None, None]) ** -0.5
    needs_limits = has_own_limits and not (relay.is_diagonal and u is not None)
    networks = Network(
        up,
        down,
        direct,
        radii=radii.reshape(draws, -1),
        along=np.zeros((draws, routing.size), complex),
        noise=np.full(draws, 0.0 if relay.is_passive else 1.0),
        loop=loop,
        total=np.full(draws, np.inf if has_own_limits else derived.total_relay_power(system)),
    )
    layout = Layout(
        leaks=np.ascontiguousarray(leaking_shares(system)[:, routing.sources]),
        owners=senders,
        limits=np.array(system.relay_power if needs_limits else []),
        has_fixed_magnitudes=relay.is_passive,
        has_own_loops=relay.sites > 1,
        moves_beams=u is None,
    )
    return AffineRelay(system, networks, layout, beams, bases)


def antennas_in_use(system: System, hops: ChannelState) -> Array:
    """Return each draw's [B, 2] antennas up to the last that any sender has, and any receiver. A
    problem leaves out the others."""
    routing, places = routing_of(system), np.arange(system.num_user_ant)
    if len(places) == 1:
        return np.ones((len(hops), 2), int)
    sends, hears = np.asarray(hops.up.any(1)), np.asarray(hops.down.any(1))
    if hops.direct is not None:
        sends, hears = sends | hops.direct.any((1, 2)), hears | hops.direct.any((3, 4))
    used = sends[:, routing.senders], hears[:, routing.receivers]
    return 1 + np.stack([(each * places).max((1, 2)) for each in used], 1)


def _combined(weights: Array, channels: Array) -> Array:
    """Return ``weights @ channels``. BLAS is slow for one antenna."""
    return weights * channels if channels.shape[-2] == 1 else weights @ channels


def _rows(system: System) -> int:
    """Return the rows of a full matrix, once it is confined to the spans of the channels."""
    m, spanned = system.num_relay_ant, routing_of(system).size * system.num_user_ant
    return m if np.ndim(system.relay_power) else min(m, spanned)


def _basis(channels: Array, size: int) -> Array:
    """Return so many orthonormal columns [B, M, size] that span the channels [B, S, N, M], and in
    which these are uncorrelated."""
    columns = channels.reshape(len(channels), -1, channels.shape[-1]).mT
    padded = np.pad(columns, [(0, 0), (0, 0), (0, max(size - columns.shape[-1], 0))])
    return np.linalg.svd(padded, full_matrices=False)[0]


def check_affine_size(name: str, system: System) -> None:
    limits = [("streams", routing_of(system).size, _MOST_STREAMS)]
    limits += [("elements", system.num_relay_ant, MOST_ELEMENTS)]
    if not relay_of(system).is_diagonal:
        limits += [("antennas with their own limits, or of the streams", _rows(system), _MOST_ROWS)]
    refuse_beyond(name, system, *limits, why=" here")


def affine_chunk_size(system: System) -> int:
    (m, users, n), streams = system.channel_shape, routing_of(system).size
    return min(256, _CHUNK_ENTRIES // (m * max(relay_of(system).columns, users * n, streams**2)))
