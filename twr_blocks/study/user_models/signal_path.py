"""Checking that a user's model sends its signal along the path that the designs' SINRs assume. If
it does not, as with an amplifier at the relay, the designs' sum rate is not the model's."""

import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...blocks import ops
from ...blocks.downlink import Downlink
from ...blocks.link import TwoWayRelayLink, replaced_parts
from ...blocks.receiver import UserReceiver
from ...blocks.support.inputs import as_array
from ...blocks.support.reports import Called, Designed, Estimated, Report
from ...blocks.uplink import Uplink
from ...common.arrays import Array
from ...model.distortion import downlink_evm, uplink_evm
from ...model.disturbances import IMPAIRMENTS
from ...model.signal_model import model_of
from ...system import System

_PARTS_ON_THE_PATH = {"transmitter", "uplink", "relay", "downlink", "receiver"}
#: The blocks on the path, each with the part of the system's hardware that it adds to the signal.
_HARDWARE: dict[Any, Callable[[System], Any]] = {
    Uplink: uplink_evm,
    Downlink: downlink_evm,
    UserReceiver: lambda system: [getattr(system, name) for name in IMPAIRMENTS],
}
_ROUNDING = 1e-3  # a relative tolerance, enough for products in TensorFloat-32


def keeps_our_signal(calls: list[Called], reports: list[Report]) -> bool:
    """Return whether the block calls of one eager run follow the path that its designs assume."""
    links = [call.block for call in calls if isinstance(call.block, TwoWayRelayLink)]
    if any(replaced_parts(link) & _PARTS_ON_THE_PATH for link in links):
        return False
    if any(isinstance(report, Estimated) for report in reports):  # it tells the true channel
        return True
    return all(
        any(_is_the_path_of(design, *path) for path in _paths(calls, design.system))
        for design in reports
        if isinstance(design, Designed)
    )


def _paths(calls: list[Called], system: System) -> Iterator[tuple[dict[str, Array], ...]]:
    """Yield every choice of an uplink, a downlink and a receiver that have this hardware."""
    of_kinds = (
        [
            _by_name(call)
            for call in calls
            if type(call.block) is kind and hardware(call.block.system) == hardware(system)
        ]
        for kind, hardware in _HARDWARE.items()
    )
    return itertools.product(*of_kinds)


def _is_the_path_of(
    design: Designed, up: dict[str, Array], down: dict[str, Array], receiver: dict[str, Array]
) -> bool:
    model = model_of(design.system)
    try:
        must_agree = [
            (up["x"], model.by_antenna(model.sent_by_users(design.u) @ receiver["s"])),
            (down["x_r"], design.a @ up["output"]),
            (receiver["y"], down["output"]),
            (receiver["a"], design.a),
            *((part["h"], design.h) for part in (up, receiver)),
            (down["h"], design.h_down),
            (receiver.get("h_down", receiver["h"]), design.h_down),
            *((part["no"], design.no) for part in (up, down, receiver)),
        ]
        return all(
            np.linalg.norm(found - wanted) <= _ROUNDING * np.linalg.norm(wanted + 0 * found)
            for found, wanted in must_agree
        )
    except ValueError:  # their shapes differ
        return False


def _by_name(call: Called) -> dict[str, Array]:
    """Return a call's inputs by name, and its result as ``output``."""
    named = inspect.signature(call.block.call).bind(*call.args, **call.kwargs).arguments
    named["output"] = call.output
    return {name: _as_numbers(value) for name, value in named.items() if value is not None}


def _as_numbers(value: Any) -> Array:
    value = as_array("input", value)
    return np.asarray(ops.to_numpy(value) if ops.is_tensor(value) else value, complex)
