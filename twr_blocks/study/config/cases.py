"""One checked plan for each combination of the varied values."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...model.channel_state import check_channel_shape
from ...model.fading import Rayleigh
from ...model.given import ChannelSample, refuse_further_channels
from ...model.signal_model import model_of
from ...options import LEAST_SQUARES, LINK_OPTIONS
from ...results.labels import in_words
from ...system import System, check_system
from .channel_choice import given_hops
from .levels import checked_levels
from .measuring import checked_wanted
from .owners import sorted_out, with_powers_as_points
from .plan import Plan
from .user_link import UserLink
from .varying import Combination, combinations


class Plans(NamedTuple):
    """The cases of a sweep, in order."""

    plans: list[Plan]
    shown: list[dict[str, Any]]  #: the varied values of each case, as the results show them
    varied: dict[str, list[Any]]  #: the varied values as they were given, by name
    hops: list[Array]  #: the given uplink [draws, ..., M, U, N] and downlink, if any
    samples: list[ChannelSample | None]  #: each case's given channels, with their statistics


def plan_cases(
    system: System | None,
    precoders: Any,
    *,
    vary: Any,
    link: Callable[..., Any] | None,
    batch_size: int | None,
    channels: Any,
    channels_down: Any,
    built_in: dict[str, Any],
    levels: dict[str, Any],
    measuring: dict[str, Any],
    **shared: Any,
) -> Plans:
    """Return a checked plan for each case from the arguments of ``compare``. ``built_in`` has those
    that only the built-in link takes, ``levels`` those that set the points and the noise, and
    ``measuring`` those of the metrics. ``shared`` goes to every :class:`Plan`."""
    if link is None and batch_size is not None:
        raise ArgumentError("batch_size", "none without a link", batch_size)
    hops = given_hops(channels, channels_down)
    vary, levels = with_powers_as_points(vary, levels, link)

    def plan_of(case: Combination) -> Plan:
        values = sorted_out(
            case.values, precoders, None if hops else channels, link, bool(hops), levels | measuring
        )
        its_measuring = measuring | values.of_measuring
        its_system = _varied_system(system, values.of_system)
        its_levels = checked_levels(its_system, levels | values.of_levels)
        settings, own_link = built_in | (values.of_link if link is None else {}), None
        if link is not None:
            if its_levels.noise_dbm is not None and "power_dbm" in values.of_link:
                raise ArgumentError("vary", "a name that is not also a column", "power_dbm")
            own_link = UserLink(
                function=link,
                arguments=values.of_link,
                batch_size=batch_size,
                has_channels=bool(hops) or values.model is not None,
            )
        plan = Plan(
            its_system,
            precoders,
            levels=its_levels,
            link=own_link,
            link_options={name: settings[name] for name in LINK_OPTIONS},
            model=values.model or Rayleigh(),
            given=hops,
            measuring=its_measuring,
            wanted=checked_wanted(its_system, its_measuring, case.values),
            precoder_options=values.of_precoders,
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
        except ArgumentError as error:
            error.case = "" if error.name == "vary" else in_words(case.shown)
            raise
        except ValueError as error:
            if not case.shown or str(error).startswith("vary:"):
                raise
            raise ValueError(f"{error} (where vary has {in_words(case.shown)})") from None
    estimates = {plan.link_options["estimate"] for plan in plans}
    if LEAST_SQUARES in estimates and not any(plan.is_estimated for plan in plans):
        raise ArgumentError("estimate", "none without pilot_power", LEAST_SQUARES)
    varied = {name: [case.values[name] for case in cases] for name in cases[0].values}
    return Plans(plans, [case.shown for case in cases], varied, hops, _samples(hops, plans))


def _varied_system(given: System | None, values: dict[str, Any]) -> System:
    """Return the system with these fields. A varied list of streams brings its own users, and a
    varied name of a routing keeps those of the system."""
    values = dict(values)
    system = check_system(values.pop("system", given))
    if "routing" in values and "num_pairs" not in values:
        is_named = values["routing"] is None or isinstance(values["routing"], str)
        if is_named and system.num_users % 2:
            expected = f"a list of streams, as {system.num_users} users cannot form pairs"
            raise ArgumentError("routing", expected, values["routing"])
        values = values | {"num_pairs": system.num_users // 2 if is_named else None}
    return dataclasses.replace(system, **values)


def _samples(hops: list[Array], plans: list[Plan]) -> list[ChannelSample | None]:
    """Return the given channels for each plan. Their statistics take several passes, so they are
    found once, and only for a plan that estimates or draws further channels, or whose link may."""
    found: dict[bool | None, ChannelSample] = {}

    def sample_of(plan: Plan) -> ChannelSample:
        needs_statistics = plan.link is not None or plan.is_estimated or plan.draws_beside_given
        kind = plan.system.distributed if needs_statistics else None
        if kind not in found:
            found[kind] = ChannelSample.of(
                hops, model_of(plan.system) if needs_statistics else None
            )
        if plan.draws_beside_given and found[kind].obstacle:
            raise refuse_further_channels(plan.correlations, found[kind].obstacle)
        return found[kind]

    return [sample_of(plan) if hops else None for plan in plans]


def _check_antennas_are_used(plan: Plan, case: Combination, user_ant: Any) -> None:
    """Refuse a varied ``num_user_ant`` where ``user_ant`` leaves every user fewer antennas."""
    is_fixed = "num_user_ant" in case.values and "user_ant" not in case.values
    if is_fixed and not plan.antennas[:, -1].any():
        expected = "none beside a varied num_user_ant, since no user would have that many antennas"
        raise ArgumentError("user_ant", expected, user_ant)
