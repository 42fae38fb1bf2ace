"""One design for several neighbouring channels, such as subcarriers."""

from collections.abc import Callable

import numpy as np

from ..common.arrays import Array
from ..model.channel_state import check_hops, is_for_each_entry
from ..model.csi import at_own_power
from ..model.signal_model import model_of
from ..system import System
from .design import Design


def shared_designs(
    system: System, design_for: Callable[..., Design], size: int, **given: Array
) -> tuple[Design, Array, Array]:
    """Return the design for the middle of each group on the last leading axis, and every channel's
    ``a`` and ``u`` at that design's power. ``given`` holds the arguments of a precoder's call."""
    hops, no, leading = check_hops(system, **given)
    count = leading[-1]
    firsts = np.arange(0, count, size)
    middles = (firsts + np.minimum(firsts + size, count)) // 2

    def of_middles(name: str) -> Array:
        has_all_axes = name in ("h", "h_down", "age_weights")
        has_all_axes |= is_for_each_entry(given[name], given["h"])
        values = given[name] if has_all_axes else np.broadcast_to(given[name], leading)
        return values.take(middles, axis=len(leading) - 1)

    design = design_for(**{name: of_middles(name) for name in given})
    a, u = (field[..., np.arange(count) // size, :, :] for field in (design.a, design.u))
    h = hops.up.reshape(leading + system.channel_shape)
    of_middle = h[..., middles[np.arange(count) // size], :, :, :]
    return design, at_own_power(model_of(system), a, u, no.reshape(leading), of_middle, h), u
