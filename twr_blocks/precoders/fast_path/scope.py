"""What the fast path serves. A field or an option that is not listed here must have its default,
so anything new takes the general path."""

from typing import Any

from ...common.checks import fields_set_beyond
from ...model.derived import once_per_system
from ...model.routing import routing_of
from ...system import System

_FIELDS = ("num_pairs", "num_relay_ant", "user_power", "relay_power", "routing")
#: ``beams`` and ``max_rounds`` have no effect on such a system, and ``robust`` goes on from here.
_OPTIONS = ("targets", "tol", "method", "max_iter", "history", "beams", "max_rounds", "robust")
_METHODS = ("barrier", "global")


@once_per_system
def serves(system: System) -> bool:
    """Return whether the system has one relay, a total limit, N = 1, white noise and ideal
    hardware, and users who each send one stream and decode one."""
    is_listed = isinstance(system.relay_power, float) and not fields_set_beyond(system, _FIELDS)
    return is_listed and routing_of(system).is_one_each


def serves_options(max_min: Any) -> bool:
    """Return whether the kernels can make the whole design of this ``MaxMinSINR``."""
    return max_min.method in _METHODS and not fields_set_beyond(max_min, _OPTIONS)
