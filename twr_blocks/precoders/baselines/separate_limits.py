"""How a baseline's relay matrix makes use of a limit on each antenna."""

import numpy as np

from ...common.arrays import Array, energy, ratio, triangle
from ...model.signal_model import model_of
from ...system import System
from ..formulation.least_peak import least_peak, unshifted
from ..formulation.links import Links

#: The weight on an atom of unit length, which makes its target a constraint to about 1e-14.
AS_CONSTRAINT = 1e7


def each_at_its_limit(system: System, up: Array, a: Array, u: Array) -> Array:
    """Scale each row of ``a`` to its antenna's limit. Under a total limit, return ``a``."""
    if np.size(system.relay_power) == 1:
        return a
    powers = model_of(system).antenna_powers(up, a, u)
    return a * np.sqrt(ratio(system.relay_power, powers))[..., None]


def spread_over_antennas(
    system: System, links: Links, a: Array, echoes: tuple[Array, Array] | None = None
) -> Array:
    """Add to ``a`` what no receiver hears, such that the highest load of any limit is least. Under
    a total limit, return ``a``.

    ``echoes`` frees more. It holds decoded streams [E] and filters [B, E, M] on the relay's input,
    and each of those streams may get any multiple of its filter's output too.
    """
    draws, m, size = links.down.shape
    if np.size(system.relay_power) == 1 or (m <= size and not echoes):
        return a
    amplitudes = np.sqrt(system.relay_power)[:, None]
    streams, filters = echoes or (np.empty(0, int), a[:, :0])
    down = links.down * ratio(AS_CONSTRAINT, np.sqrt(energy((amplitudes * links.down).mT)))[:, None]
    heard, of_streams = down.mT @ a, np.eye(size)[streams]
    # The powers of any mixes of these outputs are those of the same mixes of a triangle's columns.
    outputs = np.concatenate([heard, filters], 1)
    root = triangle(np.concatenate([outputs @ links.up, outputs @ links.noise.root], -1).mT)
    fit = unshifted(amplitudes * down, root[..., :size])._replace(
        shifts=root[..., size:].mT[..., None] * of_streams[:, None],
        shift_cost=np.zeros((draws, len(streams), len(streams))),
        shift_slope=np.zeros((draws, len(streams))),
    )
    found = least_peak(system, fit)
    return amplitudes * found.inverse.mT @ (heard + of_streams.T @ (found.z[..., None] * filters))
