"""One checked plan for each combination of the varied values."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ...common import checks
from ...common.arrays import Array
from ...model.fading import ChannelModel, Rayleigh
from ...model.hops import check_channel_shape
from ...model.path_loss import ChannelSample
from ...options import LINK_OPTIONS
from ...results.columns import is_reserved
from ...results.labels import in_words
from ...system import System, check_system
from .channel_choice import fields_of, given_hops, model_in, with_fields
from .levels import checked_levels
from .plan import Plan
from .user_link import UserLink, parameters_of
from .varying import Combination, combinations

_SYSTEM_FIELDS = tuple(field.name for field in dataclasses.fields(System))


class Plans(NamedTuple):
    """The cases of a sweep, in order."""

    plans: list[Plan]
    shown: list[dict[str, Any]]  #: the varied values of each case, as the results show them
    varied: dict[str, list[Any]]  #: the varied values as they were given, by name
    hops: list[
        Array
    ]  #: the given uplink [draws, ..., M, U, N] and downlink, as far as there are any
    samples: list[ChannelSample | None]  #: each case's given channels, with their path gains


def plan_cases(
    system: System,
    precoders: Any,
    *,
    vary: Any,
    link: Callable[..., Any] | None,
    batch_size: int | None,
    channels: Any,
    channels_down: Any,
    built_in: dict[str, Any],
    levels: dict[str, Any],
    **shared: Any,
) -> Plans:
    """Return a checked plan for each case from the arguments of ``compare``. ``built_in`` has those
    that only the built-in link takes, ``levels`` those that set the points and the noise, and
    ``shared`` goes to every :class:`Plan`."""
    if link is None and batch_size is not None:
        raise checks.refuse("batch_size", "none without a link", batch_size)
    hops = given_hops(channels, channels_down)
    vary, levels = _with_powers_as_points(vary, levels, link)

    def plan_of(case: Combination) -> Plan:
        values = _sorted_out(case.values, None if hops else channels, link, built_in, hops)
        its_system = dataclasses.replace(check_system(system), **values.of_system)
        its_levels = checked_levels(its_system, levels | values.of_levels)
        settings, own_link = built_in | values.of_link, None
        if link is not None:
            if its_levels.noise_dbm is not None and "power_dbm" in values.of_link:
                raise checks.refuse("vary", "a name that is not also a column", "power_dbm")
            settings, own_link = (
                built_in,
                UserLink(
                    function=link,
                    arguments=values.of_link,
                    batch_size=batch_size,
                    has_channels=bool(hops) or values.model is not None,
                ),
            )
        plan = Plan(
            its_system,
            precoders,
            levels=its_levels,
            link=own_link,
            link_options={name: settings[name] for name in LINK_OPTIONS},
            model=values.model or Rayleigh(),
            given=hops,
            user_ant=settings["user_ant"],
            **shared,
        )
        if hops:
            check_channel_shape(plan.system, hops[0], "channels")
        _check_antennas_are_used(plan, case, built_in["user_ant"])
        return plan

    cases, plans = combinations(vary), []
    for case in cases:
        try:
            plans.append(plan_of(case))
        except ValueError as error:
            if not case.shown or str(error).startswith("vary:"):
                raise
            raise ValueError(f"{error} (where vary has {in_words(case.shown)})") from None
    varied = {name: [case.values[name] for case in cases] for name in cases[0].values}
    return Plans(plans, [case.shown for case in cases], varied, hops, _samples(hops, plans))


class _Values(NamedTuple):
    """The varied values of one case, by whose they are."""

    model: ChannelModel | None  #: the channel model with its varied fields; None if none is given
    of_system: dict[str, Any]
    of_levels: dict[str, Any]
    of_link: dict[str, Any]


def _sorted_out(
    values: dict[str, Any], given: Any, link: Any, built_in: dict[str, Any], hops: list[Array]
) -> _Values:
    """Hand out the values. A user's link gets those that it names, and those that nobody takes."""
    of_system = {name: value for name, value in values.items() if name in _SYSTEM_FIELDS}
    left = {name: value for name, value in values.items() if name not in of_system}
    ours = {name: value for name, value in left.items() if not _is_the_links(name, value, link)}
    if hops and "channels" in ours:
        raise checks.refuse("vary", "no channels beside given ones", "channels")
    model = model_in(ours, given)
    fields = [] if hops or (link and model is None) else fields_of(model or Rayleigh())
    taken = ("noise_dbm", "channels", *fields)
    of_link = {name: value for name, value in left.items() if name not in ours.keys() & taken}
    for name in of_link:
        if link is None:
            checks.choice("vary", name, (*_SYSTEM_FIELDS, *built_in, *taken))
        elif is_reserved(name):
            raise checks.refuse("vary", "the name of an argument that is not also a column", name)
    if ours.get("noise_dbm", 0) is None:
        raise checks.refuse("vary", "numbers as the values of noise_dbm", None)
    model = with_fields(model, {name: ours[name] for name in fields if name in ours})
    of_levels = {name: value for name, value in ours.items() if name == "noise_dbm"}
    return _Values(model, of_system, of_levels, of_link)


def _is_the_links(name: str, value: Any, link: Any) -> bool:
    """Return whether a user's link has an argument of this name. ``**kwargs`` counts for the names
    that a sweep has a use for even without a channel model."""
    parameters = parameters_of(link)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    is_general = name in ("noise_dbm", "power_dbm", "channels")
    return name in parameters or (takes_any and is_general and not isinstance(value, ChannelModel))


def _with_powers_as_points(vary: Any, levels: dict[str, Any], link: Any) -> tuple[Any, Any]:
    """Move a varied ``power_dbm`` to the levels, since each power is a point and not a case."""
    is_varied = isinstance(vary, Mapping) and "power_dbm" in vary
    if not is_varied or _is_the_links("power_dbm", None, link):
        return vary, levels
    if levels["power_dbm"] is not None:
        raise checks.refuse("power_dbm", "none beside a varied one", levels["power_dbm"])
    others = {name: values for name, values in vary.items() if name != "power_dbm"}
    return others, levels | {"power_dbm": vary["power_dbm"]}


def _samples(hops: list[Array], plans: list[Plan]) -> list[ChannelSample | None]:
    """Return the given channels for each plan. Their path gains take several passes, so they are
    estimated once, and only for a plan that draws further channels, or whose link may."""
    if not hops:
        return [None] * len(plans)
    with_gains = functools.cache(functools.partial(ChannelSample.with_gains, hops))
    return [
        with_gains(distributed=plan.system.distributed)
        if plan.link is not None or plan.draws_beside_given
        else ChannelSample(hops)
        for plan in plans
    ]


def _check_antennas_are_used(plan: Plan, case: Combination, user_ant: Any) -> None:
    """Refuse a varied ``num_user_ant`` where ``user_ant`` leaves every user fewer antennas."""
    is_fixed = "num_user_ant" in case.values and "user_ant" not in case.values
    if is_fixed and not plan.antennas[:, -1].any():
        expected = "none beside a varied num_user_ant, since no user would have that many antennas"
        raise checks.refuse("user_ant", expected, user_ant)
