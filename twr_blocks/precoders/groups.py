"""One design for several neighbouring channels, such as subcarriers."""

from collections.abc import Callable

import numpy as np

from ..common.arrays import Array
from ..model import signal_model
from ..model.hops import check_hops
from ..system import System
from .design import Design


def shared_designs(
    system: System, design_for: Callable[..., Design], size: int, **given: Array
) -> tuple[Design, Array, Array]:
    """Return the design for the middle of each group on the last leading axis, and every channel's
    ``a`` and ``u`` within its own limits. ``given`` holds the arguments of a precoder's call."""
    hops, no, leading = check_hops(system, **given)
    m, count = system.num_relay_ant, leading[-1]
    firsts = np.arange(0, count, size)
    middles = (firsts + np.minimum(firsts + size, count)) // 2

    def of_middles(name: str) -> Array:
        has_all_axes = name in ("h", "h_down", "age_weights")
        values = given[name] if has_all_axes else np.broadcast_to(given[name], leading)
        return values.take(middles, axis=len(leading) - 1)

    design = design_for(**{name: of_middles(name) for name in given})
    a, u = (field[..., np.arange(count) // size, :, :] for field in (design.a, design.u))
    flat_a, flat_u = a.reshape(-1, m, m), u.reshape(-1, *u.shape[-2:])
    return design, signal_model.scaled_down(system, hops.up, flat_a, flat_u, no).reshape(a.shape), u
