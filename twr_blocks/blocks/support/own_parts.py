"""Calling a part of the link that may be a user's own, and so lack the optional arguments."""

from typing import Any

from ...common import checks, doubts
from ...model.distortion import downlink_evm, uplink_evm
from ...model.disturbances import impairments_of
from ...system import System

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
        raise checks.refuse(name, "a block or another callable", part)
    if name in PARTS:
        usual = PARTS[name]
        further = checks.further_parameters(part, len(usual)).values()
        needed = [p.name for p in further if p.default is p.empty and p.kind != p.VAR_POSITIONAL]
        checks.takes(name, part, usual, needed)  # some links have more to pass


def warn_of_unused(given: dict[str, Any], *, pilot_power: Any, group_size: Any) -> None:
    """Warn of an argument of the link that only a part which was replaced would have taken."""
    for part, name, is_set in (
        ("estimator", "pilot_power", pilot_power is not None),
        ("optimizer", "group_size", group_size != 1),
    ):
        if is_set and given[part] is not None:
            doubts.warn(f"{name} has no effect beside your own {part}; give it to that")


def warn_of_hardware(system: System, own: set[str]) -> None:
    """Warn of an impairment that the usual block adds, where one of these ``own`` parts stands."""
    for part, impairments in (
        ("uplink", ["the EVM"] * any(uplink_evm(system))),
        ("downlink", ["the EVM"] * any(downlink_evm(system))),
        ("receiver", impairments_of(system)),
    ):
        if impairments and part in own:
            doubts.warn(
                f"the usual {part} adds {impairments[0]} to the signal; your own must do so too, "
                "or call that block"
            )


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
