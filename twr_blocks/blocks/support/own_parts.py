"""Calling a part of the link that may be a user's own, and so lack the optional arguments."""

from typing import Any

from ...common import checks
from ..downlink import Downlink
from ..estimator import ChannelEstimator
from ..optimizer import PrecoderOptimizer
from ..rayleigh import RayleighChannel
from ..receiver import UserReceiver
from ..relay import AFRelay
from ..transmitter import UserTransmitter
from ..uplink import Uplink

#: The link's parts, each with its usual block and the arguments that any other must take.
PARTS: dict[str, tuple[type, list[str]]] = {
    "channel": (RayleighChannel, ["batch_size"]),
    "estimator": (ChannelEstimator, ["h", "no"]),
    "optimizer": (PrecoderOptimizer, ["h", "no"]),
    "transmitter": (UserTransmitter, ["bits", "u"]),
    "uplink": (Uplink, ["x", "h", "no"]),
    "relay": (AFRelay, ["y_r", "a"]),
    "downlink": (Downlink, ["x_r", "h", "no"]),
    "receiver": (UserReceiver, ["y", "s", "h", "a", "u", "no"]),
}


def check_part(name: str, part: Any) -> None:
    """Refuse a part that the link could not call."""
    if not callable(part):
        raise checks.refuse(name, "a block or another callable", part)
    if name in PARTS:
        _, usual = PARTS[name]
        further = checks.further_parameters(part, len(usual)).values()
        needed = [p.name for p in further if p.default is p.empty and p.kind != p.VAR_POSITIONAL]
        checks.takes(name, part, usual, needed)  # some links have more to pass


def replaced_parts(link: Any) -> set[str]:
    """The names of those that are not the usual block, as it comes."""
    parts = {name: type(getattr(link, name)) for name in PARTS if getattr(link, name) is not None}
    return {name for name, kind in parts.items() if kind is not PARTS[name][0]}


def if_any(value: Any) -> list[Any]:
    """An optional last argument, which is left out if it is None."""
    return [] if value is None else [value]


def takes(part: Any, keyword: str) -> bool:
    """Whether a block or a function names it. ``**kwargs`` will do for ``h_down``, which no link
    passes unless it is asked to."""
    if type(part) in (PrecoderOptimizer, UserReceiver):
        return True
    named = checks.further_parameters(getattr(part, "call", getattr(part, "forward", part)), 0)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in named.values())
    return keyword in named or (takes_any and keyword == "h_down")
