"""The parts of a ``TwoWayRelayLink``, each of which may be a user's own callable."""

from sionna.phy import Block

from ..common import ArgumentError, checks
from ..model import (
    ChannelState,
    Modulation,
    check_has_direct,
    impairments_of,
    is_for_each_entry,
    user_variances,
)
from ..model.distortion import downlink_evm, uplink_evm
from ..system import System
from . import ops
from .base import SystemBlock, TensorModel
from .direct_path import DirectPath
from .downlink import Downlink
from .estimator import ChannelEstimator
from .ops import Tensor
from .optimizer import PrecoderOptimizer
from .rayleigh import RayleighChannel
from .receiver import DEMAPPING, UserReceiver
from .relay import AFRelay
from .transmitter import UserTransmitter
from .uplink import Uplink

#: Each part's built-in block.
PARTS: dict[str, type[Block]] = {
    "estimator": ChannelEstimator,
    "channel": RayleighChannel,
    "optimizer": PrecoderOptimizer,
    "transmitter": UserTransmitter,
    "uplink": Uplink,
    "relay": AFRelay,
    "downlink": Downlink,
    "direct_path": DirectPath,
    "receiver": UserReceiver,
}
#: The parts that add an impairment: its name, its sizes in a system, and the argument of its noise.
_HARDWARE = {
    "uplink": ("the EVM", uplink_evm, "distortion"),
    "downlink": ("the EVM", downlink_evm, "distortion"),
    "receiver": ("the residual echo", impairments_of, "noise"),
}


def signal_path(model: TensorModel, modulation: Modulation, soft: bool) -> dict[str, Block]:
    """Return the built-in parts from the bits to the LLRs."""
    system, like = model.system, ops.settings(model.block)
    width, demapping = modulation.bits, DEMAPPING[soft]
    has_first_slot = system.direct_path and system.slots == 2
    return {
        "transmitter": UserTransmitter(system, modulation=modulation, **like),
        "uplink": Uplink(system, **like),
        "relay": AFRelay(**like),
        "downlink": Downlink(system, **like),
        "direct_path": DirectPath(system, **like) if has_first_slot else None,
        "receiver": UserReceiver(system, width, demapping, modulation=modulation, **like),
    }


def check_part(system: System, name: str, part: object) -> None:
    """Refuse a part that cannot be called as the built-in one is, or that omits an impairment."""
    inputs = _required(PARTS[name].call, 1)
    checks.takes(name, part, inputs, _required(part, len(inputs)))  # some links have more to pass
    if name == "direct_path":
        check_has_direct(system, name, part)
        if system.slots == 1:
            raise ArgumentError(name, "none with slots of 1, where the downlink adds it", part)
    keywords = {"receiver": "y_direct"}
    if system.slots == 1:
        keywords = dict.fromkeys(["downlink", "receiver"], "h_direct")
    if system.direct_path and name in keywords and not takes(part, keywords[name]):
        expected = f"one that takes {keywords[name]}, since there is a direct_path"
        raise ArgumentError(name, expected, part)
    if name == "uplink" and system.loop_gain and not takes(part, "a"):
        raise ArgumentError(name, "one that takes a, since there is a loop_gain", part)
    if name not in _HARDWARE:
        return
    # A block of ours adds the impairment of its own system. Any other part takes its noise.
    impairment, sizes_in, noise = _HARDWARE[name]
    adds = any(sizes_in(part.system)) if isinstance(part, SystemBlock) else takes(part, noise)
    if any(sizes_in(system)) and not adds:
        expected = (
            f"one that adds {impairment} of the system, as the usual block does; call that "
            f"block, or add it yourself, and say so with an argument {noise}=None"
        )
        raise ArgumentError(name, expected, part)


def _required(function: object, skipped: int) -> list[str]:
    parameters = checks.parameters_of(function, skipped).values()
    return [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_POSITIONAL]


def takes(part: object, keyword: str) -> bool:
    """Return whether a block or a function names the keyword. ``**kwargs`` will do for those that a
    link passes only with another downlink or a direct path."""
    named = checks.parameters_of(getattr(part, "call", getattr(part, "forward", part)), 0)
    return keyword in named or (
        checks.takes_any_keyword(named) and keyword.endswith(("_down", "_direct"))
    )


def call_part(part: Block, *inputs: Tensor, **optional: Tensor) -> Tensor:
    """Call a part with those of the optional inputs that have a value, and that it names."""
    named = {name: v for name, v in optional.items() if v is not None and takes(part, name)}
    return ops.converted(part)(*inputs, **named)


def err_var_per_draw(known: ChannelState) -> Tensor:
    """Return one ``err_var`` for each draw, which is what a user's own part gets."""
    if not is_for_each_entry(known.err_var, known.up):
        return known.err_var
    return ops.total(user_variances(known.err_var, ops), -1) / known.up.shape[-2]
