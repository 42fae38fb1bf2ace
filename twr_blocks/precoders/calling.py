"""How a sweep or a block calls a precoder, and the checks that a precoder suits its link."""

from dataclasses import replace

import numpy as np

from ..common import ArgumentError, Array, Described, ratio, warn
from ..model import CSI, Modulation, at_own_power, check_hops, is_for_each_entry, limits, model_of
from ..system import OVER_SUBCARRIERS, System
from .base import Method, Precoder
from .custom import Custom
from .design import Design, changed

_ERRORS = ("err_var", "age_var", "age_weights", "direct_var")


def designed_for(built: Precoder | Custom, system: System, csi: CSI, no: float | Array) -> Design:
    """Design for what the optimizer knows of a batch. The relay then spends the design's power."""
    known = csi.at_optimizer.with_errors_per_draw()
    if built.needs_path_gain and csi.path_gain is not None:
        known = replace(known, path_gain=np.broadcast_to(csi.path_gain, known.up.shape[:3]))
    made = built.design(system, known, no)
    if csi.is_perfect or not built.holds_power(system):
        return made
    inputs = made.compact, made.u, np.broadcast_to(no, len(known)), known.up, csi.true.up
    a = at_own_power(model_of(system), *map(known.by_draw, inputs))
    return changed(made, a=a.reshape(made.compact.shape))


def run(built: Precoder | Custom, system: System, h: Array, no: Array, **given: Array) -> Design:
    """Call a precoder with only the keywords that it uses; a user's subclass may take no others."""
    unused = [] if isinstance(built, Custom) or built.robust else [*_ERRORS]
    unused += [] if built.needs_path_gain else ["path_gain"]
    return built(system, h, no, **{name: given[name] for name in given if name not in unused})


def shared_designs(
    built: Precoder | Custom, system: System, size: int, **given: Array
) -> tuple[Design, Array, Array]:
    """Return the design for the middle of each group on the last leading axis, such as subcarriers,
    and every channel's ``a`` and ``u`` at its power. ``given`` holds the arguments of the call."""
    hops, no, leading = check_hops(system, **given)
    firsts, groups = np.arange(0, leading[-1], size), np.arange(leading[-1]) // size
    middles = (firsts + np.minimum(firsts + size, leading[-1])) // 2

    def at_middles(name: str) -> Array:
        has_all_axes = name not in ("no", "err_var", "age_var")
        has_all_axes |= is_for_each_entry(given[name], given["h"])
        values = given[name] if has_all_axes else np.broadcast_to(given[name], leading)
        return values.take(middles, axis=len(leading) - 1)

    design = run(built, system, **{name: at_middles(name) for name in given})
    a, u = design.compact[..., groups, :, :], design.u[..., groups, :, :]
    if not built.holds_power(system):
        return design, a, u
    if system.power_limit == OVER_SUBCARRIERS:  # a shorter last group has moved the mean power
        moved = ratio(design.relay_power.mean(-1), design.relay_power[..., groups].mean(-1))
        a = a * np.sqrt(moved)[..., None, None, None]
    h = hops.up.reshape(leading + system.channel_shape)
    if (model := model_of(system)).relay.sets_gain:  # one setting must keep the limits on them all
        loads = limits.load(model, h, a, u, np.sqrt(no).reshape(*leading, 1, 1))
        loads = np.maximum.reduceat(np.maximum(loads, 1), firsts, -1)[..., groups]
        return design, a / np.sqrt(loads)[..., None, None], u
    h_middle = h[..., middles[groups], :, :, :]
    return design, at_own_power(model, a, u, no.reshape(leading), h_middle, h), u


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
