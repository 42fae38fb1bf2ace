"""Calling a part of the link that may be a user's own, and so lack the optional arguments."""

from typing import Any

from ...common import checks
from ...common.checks import ArgumentError
from ...model.distortion import downlink_evm, uplink_evm
from ...model.disturbances import impairments_of
from ...system import System
from .base import SystemBlock

#: The link's parts, each with the arguments that any callable in its place must take.
PARTS = {
    "channel": ["batch_size"],
    "estimator": ["h", "no"],
    "optimizer": ["h", "no"],
    "transmitter": ["bits", "u"],
    "uplink": ["x", "h", "no"],
    "relay": ["y_r", "a"],
    "downlink": ["x_r", "h", "no"],
    "receiver": ["y", "s", "h", "a", "u", "no"],
}


def check_part(name: str, part: Any) -> None:
    if not callable(part):
        raise ArgumentError(name, "a block or another callable", part)
    if name in PARTS:
        usual = PARTS[name]
        further = checks.further_parameters(part, len(usual)).values()
        needed = [p.name for p in further if p.default is p.empty and p.kind != p.VAR_POSITIONAL]
        checks.takes(name, part, usual, needed)  # some links have more to pass


def refuse_unused(given: dict[str, Any], *, pilot_power: float | None, group_size: int) -> None:
    """Refuse an argument of the link that only a part which was replaced would have taken."""
    for part, name, value in (
        ("estimator", "pilot_power", pilot_power),
        ("optimizer", "group_size", None if group_size == 1 else group_size),
    ):
        if value is not None and given[part] is not None:
            raise ArgumentError(name, f"none beside your own {part}; give it to that", value)


def check_adds_hardware(system: System, given: dict[str, Any]) -> None:
    """Refuse a part that would leave out an impairment which the usual block adds. A block of ours
    adds that of its own system. Any other part says that it does by taking the noise for it."""
    for name, impairment, has_it, noise in (
        ("uplink", "the EVM", lambda of: any(uplink_evm(of)), "distortion"),
        ("downlink", "the EVM", lambda of: any(downlink_evm(of)), "distortion"),
        ("receiver", "the residual echo", impairments_of, "noise"),
    ):
        if (part := given[name]) is None or not has_it(system):
            continue
        if not (has_it(part.system) if isinstance(part, SystemBlock) else takes(part, noise)):
            expected = (
                f"one that adds {impairment} of the system, as the usual block does; call that "
                f"block, or add it yourself, and say so with an argument {noise}=None"
            )
            raise ArgumentError(name, expected, part)


def named_by(part: Any, **keywords: Any) -> dict[str, Any]:
    """Return those of the keywords that have a value, and that the part names."""
    return {name: v for name, v in keywords.items() if v is not None and takes(part, name)}


def if_any(value: Any) -> list[Any]:
    """Return an optional last argument as a list, which is empty if it is None."""
    return [] if value is None else [value]


def takes(part: Any, keyword: str) -> bool:
    """Return whether a block or a function names the keyword. ``**kwargs`` will do for ``h_down``,
    which a link passes only for a non-reciprocal channel."""
    named = checks.further_parameters(getattr(part, "call", getattr(part, "forward", part)), 0)
    takes_any = checks.takes_any_keyword(named)
    return keyword in named or (takes_any and keyword == "h_down")
