"""The taps of a relay's problem: what a user hears of the relay, and yet is not disturbed by.

Each is a mix of the S sent symbols. The first S taps are the decoded streams. Then come S for each
of a user's echoes, and S for each antenna that hears a direct path: a user knows what it has heard
in the first slot, as it knows its own symbols.
"""

import numpy as np

from ...common import Array, adjoint, triangle
from ...model import FirstSlot, derived, leaking_shares, model_of, routing_of
from ...system import System
from .graded import above_identity
from .links import Links


@derived.once_per_system
def tapped_streams(system: System) -> Array:
    """Return the sent stream of each tap, for a system without a direct path."""
    routing = routing_of(system)
    return np.concatenate([mask.argmax(1) for mask in (routing.wanted, *routing.echoes)])


def tap_mixes(system: System, links: Links) -> Array:
    """Return each tap's mix [T, S] or [B, T, S]. An echo's is the root of its cancelled share."""
    routing, (draws, _, streams) = routing_of(system), links.up.shape
    echoes = [np.sqrt(1 - system.residual_si) * mask for mask in routing.echoes]
    if (first := links.first) is None:
        return np.concatenate([routing.wanted, *echoes])
    heard = model_of(system).whitener([first.gains, *first.noise]) @ first.gains
    each = (np.broadcast_to(mask, (draws, streams, streams)) for mask in echoes)
    wanted = np.vecdot(routing.wanted[:, None], left_of_symbols(first)[..., :streams])
    return np.hstack(
        [wanted * links.signal_scale[..., None], *each, *np.moveaxis(heard.conj(), 2, 0)]
    )


def left_of_symbols(first: FirstSlot) -> Array:
    """Return the mixes [B, S, S, S + K] that each stream meets in place of the S symbols, once the
    first slot's prediction is taken out; and then those of the K noise sources of that slot."""
    left, noise = first.cleaned(np.eye(first.gains.shape[-1]))
    return np.concatenate([left, *noise], -1)


def disturbing_mixes(system: System, links: Links, rows: Array) -> Array:
    """Return the mixes [rows, S, S, K] of all that disturbs each stream, but for the relay."""
    amplitudes, streams = np.sqrt(leaking_shares(system))[:, None], links.up.shape[2]
    if links.first is None:
        return np.tile(np.eye(streams) * amplitudes, (len(rows), 1, 1, 1))
    mixes = left_of_symbols(links.first)[rows]
    mixes[..., :streams] *= amplitudes
    return mixes


def tap_defects(system: System, links: Links) -> Array:
    """Return [s = u] - f_s^H f_u for the taps of one relay, without taking that difference. It
    holds for the taps of one stream."""
    up, mixes = triangle(links.noise.whitened(links.up)), tap_mixes(system, links).conj()
    root = mixes @ np.linalg.qr(above_identity(up))[0][:, up.shape[1] :]  # of (I + H^H H)^-1
    return root @ adjoint(root) + (np.eye(mixes.shape[-2]) - mixes @ adjoint(mixes))
