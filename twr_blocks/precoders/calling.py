"""How a block calls a precoder, and the checks that a precoder suits its link."""

from collections.abc import Callable

import numpy as np

from ..common import ArgumentError, Array, Described, warn
from ..model import Modulation, at_own_power, check_hops, is_for_each_entry, model_of
from ..system import System
from .base import Method, Precoder
from .custom import Custom
from .design import Design


def run(built: Precoder | Custom, system: System, h: Array, no: Array, **given: Array) -> Design:
    """Call a precoder with only the keywords that it uses; a user's subclass may take no others."""
    used = given if isinstance(built, Custom) or built.robust else given.keys() & {"h_down"}
    return built(system, h, no, **{name: given[name] for name in used})


def shared_designs(
    system: System, designs: Callable[..., Design], size: int, **given: Array
) -> tuple[Design, Array, Array]:
    """Return the design for the middle of each group on the last leading axis, such as subcarriers,
    and every channel's ``a`` and ``u`` at its power. ``given`` holds the arguments of the call."""
    hops, no, leading = check_hops(system, **given)
    firsts, groups = np.arange(0, leading[-1], size), np.arange(leading[-1]) // size
    middles = (firsts + np.minimum(firsts + size, leading[-1])) // 2

    def at_middles(name: str) -> Array:
        has_all_axes = name in ("h", "h_down", "age_weights")
        has_all_axes |= is_for_each_entry(given[name], given["h"])
        values = given[name] if has_all_axes else np.broadcast_to(given[name], leading)
        return values.take(middles, axis=len(leading) - 1)

    design = designs(**{name: at_middles(name) for name in given})
    a, u = design.a[..., groups, :, :], design.u[..., groups, :, :]
    h = hops.up.reshape(leading + system.channel_shape)
    h_middle = h[..., middles[groups], :, :, :]
    return design, at_own_power(model_of(system), a, u, no.reshape(leading), h_middle, h), u


def check_downlink(built: Method, downlink_correlation: float, *, is_given: bool = False) -> None:
    """Refuse a baseline that needs reciprocity, and warn of a function that assumes it."""
    if downlink_correlation == 1:
        return
    if built.needs_reciprocity:
        reason = f"since {built.name} needs reciprocity"
        if is_given:
            raise ArgumentError("channels_down", f"none, {reason}", Described("some"))
        raise ArgumentError("downlink_correlation", f"1, {reason}", downlink_correlation)
    if isinstance(built, Custom) and "h_down" not in built.parameters:
        warn_of_unseen_downlink(built.name)


def warn_of_unseen_downlink(name: str) -> None:
    """Warn that a user's precoder or optimizer cannot see the non-reciprocal downlink."""
    warn(f"the downlink differs from the uplink, but {name} has no argument h_down to see it")


def warn_of_other_modulation(built: Method, sent: Modulation) -> None:
    """Warn of a precoder that was given another modulation than its link sends. That leaves every
    number true, and may be the very subject of a study."""
    if (its_own := built.designs_for()) and its_own != sent:
        warn(
            f"{built.name} designs for {its_own.name}, but the link sends {sent.name}; leave its "
            "num_bits_per_symbol and modulation unset, and it takes the link's"
        )
