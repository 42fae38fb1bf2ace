"""How far a relay matrix is from its limits: those on the power, with any loop, and any cap on the
gain. The arguments are those of ``SignalModel.antenna_powers``."""

import numpy as np

from ..common import Values
from . import derived
from .signal_model import SignalModel

_NEWTON_STEPS, _TINY = 20, 1e-30


def load(
    model: SignalModel, up: Values, a: Values, u: Values, sigma: Values = None, unit: Values = None
) -> Values:
    """Return the square [...] of what ``a`` must be divided by to just keep all its limits."""
    xp, system = model.xp, model.system
    if not model.relay.sets_gain:
        return model.power_over_limit(model.open_powers(up, a, u, sigma))
    own = xp.largest(own_loads(model, up, a, u, sigma, unit), -1)
    if np.ndim(system.relay_power) or not derived.has_limit(system):
        return own
    shares = model.by_site(model.open_powers(up, a, u, sigma)) / model.relay_limits
    around = system.loop_gain * model.by_site(_gains(model, a, unit))
    if not system.loop_gain or model.relay.sites == 1:
        return xp.maximum(xp.total(shares + around, -1), own)
    # The load x solves sum share / (x - around) = 1, which Newton's method nears from below.
    found = xp.largest(shares + around, -1)
    for _ in range(_NEWTON_STEPS):
        room = xp.maximum(found[..., None] - around, shares) + _TINY
        total, slope = xp.total(shares / room, -1), xp.total(shares / room / room, -1)
        found = found + total * (total - 1) / (slope + _TINY)
    return xp.maximum(found, own)


def own_loads(
    model: SignalModel, up: Values, a: Values, u: Values, sigma: Values = None, unit: Values = None
) -> Values:
    """Return the same [..., M] for each row of ``a``, and for the limits that it has alone."""
    gains = _gains(model, a, unit)
    loads = gains * (1 / (model.relay.most_gain or np.inf))
    if not np.ndim(model.system.relay_power):
        return loads
    shares = model.open_powers(up, a, u, sigma) / model.relay_limits
    return model.xp.maximum(loads, shares + model.system.loop_gain * gains)


def _gains(model: SignalModel, a: Values, unit: Values) -> Values:
    return model.xp.energy(a) if unit is None else model.xp.energy(a) / unit[..., None] ** 2
