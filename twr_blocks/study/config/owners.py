"""Whose each varied quantity is: the system's, the channel model's, the link's or a precoder's."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...common import checks
from ...common.checks import ArgumentError
from ...model.fading import ChannelModel, Rayleigh
from ...options import BUILT_IN, THRESHOLDS
from ...results.columns import is_reserved
from ...results.metrics import METRICS
from ...system import System
from .channel_choice import fields_of, model_in, with_fields
from .levels import AXES
from .precoder_options import labelled, option_names_of, own_option_names
from .user_link import parameters_of

_OF_SYSTEM = tuple(field.name for field in dataclasses.fields(System))
_OF_POINTS = ("noise_dbm", "power_dbm")
_OF_LEVELS, _OF_MEASURING = ("noise_dbm",), (*THRESHOLDS, "weights")


class Values(NamedTuple):
    """The varied values of one case, by whose they are."""

    model: ChannelModel | None  #: the channel model with its varied fields; None if none is given
    of_system: dict[str, Any]  #: its fields, and under "system" the whole one
    of_levels: dict[str, Any]
    of_measuring: dict[str, Any]
    of_precoders: dict[str, Any]
    of_link: dict[str, Any]


def sorted_out(
    values: dict[str, Any],
    precoders: Any,
    model: Any,
    link: Any,
    has_given_channels: bool,
    given: dict[str, Any],
) -> Values:
    """Hand out the values. A user's link gets those that it names, and those that nobody takes.
    ``given`` has the arguments of ``compare`` that set the points and the metrics."""
    of_system = {name: value for name, value in values.items() if name in _OF_SYSTEM}
    if "system" in values and (link is None or isinstance(values["system"], System)):
        of_system["system"] = values["system"]
    left = {name: value for name, value in values.items() if name not in of_system}
    known = left["channels"] if isinstance(left.get("channels"), ChannelModel) else model
    ours = {name: v for name, v in left.items() if not _is_the_links(name, v, link, known, given)}

    def among(names: Any) -> dict[str, Any]:
        return {name: value for name, value in ours.items() if name in names}

    if has_given_channels and "channels" in ours:
        raise ArgumentError("vary", "no channels beside given ones", "channels")
    for name, value in among([*_OF_LEVELS, *THRESHOLDS]).items():
        if value is None:
            raise ArgumentError("vary", f"numbers as the values of {name}", None)
    model = model_in(ours, model)
    fields = [] if has_given_channels else fields_of(model or Rayleigh())
    of_sweep = ["channels", *_OF_LEVELS, *_OF_MEASURING, *fields]
    options = [name for _, item in labelled(precoders) if ours for name in option_names_of(item)]
    # The link's modulation reaches a named precoder anyway, and every other name has one owner.
    options = [n for n in options if n == "weights" or n not in (*of_sweep, *BUILT_IN)]

    of_link = {name: value for name, value in left.items() if name not in among(of_sweep + options)}
    for name in left:
        if link is None:
            _check_is_known(name, [*_OF_SYSTEM, "system", *BUILT_IN, *of_sweep, *options])
        if is_reserved(name) or (name in ours and name not in of_link and name in METRICS):
            raise ArgumentError("vary", "the name of an argument that is not also a column", name)
    _check_one_owner([name for name in left if name not in among(options)], precoders)
    return Values(
        model=with_fields(model, among(fields)),
        of_system=of_system,
        of_levels=among(_OF_LEVELS),
        of_measuring=among(_OF_MEASURING),
        of_precoders=among(options),
        of_link=of_link,
    )


def _check_one_owner(names: list[str], precoders: Any) -> None:
    """Refuse varied names that a user's precoder has too, and does not get."""
    for _, item in labelled(precoders) if names else ():
        for name in set(names) & set(own_option_names(item)):
            got = checks.Described(
                f"{name}, which goes to the sweep or its link, and not to your precoder's argument "
                "of that name; rename that, or give the link no **kwargs"
            )
            raise ArgumentError("vary", "a name with one meaning", got)


def _is_the_links(name: str, value: Any, link: Any, model: Any, given: dict[str, Any]) -> bool:
    """Return whether a user's link takes this name. ``**kwargs`` takes all but what is about a
    channel model, the points of a sweep that has no others, and a threshold that is given too."""
    parameters = parameters_of(link)
    takes_any = checks.takes_any_keyword(parameters)
    is_of_model = isinstance(value, ChannelModel) or (model and name in fields_of(model))
    sets_points = name in _OF_POINTS and given["snr_db"] is None and given["ebno_db"] is None
    has_threshold = name in THRESHOLDS and any(given[n] is not None for n in THRESHOLDS)
    return name in parameters or (takes_any and not (is_of_model or sets_points or has_threshold))


def with_powers_as_points(vary: Any, levels: dict[str, Any], link: Any) -> tuple[Any, Any]:
    """Move a varied ``power_dbm`` to the levels, since each power is a point and not a case."""
    is_varied = isinstance(vary, Mapping) and "power_dbm" in vary
    if not is_varied or _is_the_links("power_dbm", None, link, None, levels):
        return vary, levels
    if levels["power_dbm"] is not None:
        raise ArgumentError("power_dbm", "none beside a varied one", levels["power_dbm"])
    others = {name: values for name, values in vary.items() if name != "power_dbm"}
    return others, levels | {"power_dbm": vary["power_dbm"]}


def _check_is_known(name: str, known: list[str]) -> None:
    if name in AXES:
        got = checks.Described(f"{name!r}, whose values are the points; give them as {name}")
        raise ArgumentError("vary", "a quantity beside the points", got)
    checks.choice("vary", name, dict.fromkeys(known))
