"""One checked plan for each combination of the varied values."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...model.fading import FadingLaw, Rayleigh
from ...model.hops import check_channel_shape, check_not_two_hops
from ...model.path_loss import ChannelSample
from ...options import LINK_OPTIONS
from ...results.labels import in_words
from ...system import System, check_system
from .plan import Plan
from .user_link import UserLink
from .varying import Combination, combinations


class Plans(NamedTuple):
    """The cases of a sweep, in order."""

    plans: list[Plan]
    shown: list[dict[str, Any]]  #: the varied values of each case, as the results show them
    varied: dict[str, list[Any]]  #: the varied values as they were given, by name
    channels: Array | None  #: the given channels [draws, ..., M, U, N], if any
    samples: list[ChannelSample | None]  #: each case's given channels, with their path gains


def plan_cases(
    system: System,
    precoders: Any,
    *,
    vary: Any,
    link: Callable[..., Any] | None,
    batch_size: int | None,
    channels: Any,
    built_in: dict[str, Any],
    **shared: Any,
) -> Plans:
    """Return a checked plan for each case from the arguments of ``compare``. ``built_in`` has those
    that only the built-in link takes, and ``shared`` goes to every :class:`Plan`."""
    if link is None and batch_size is not None:
        raise checks.refuse("batch_size", "none without a link", batch_size)
    law, given = (channels, None) if isinstance(channels, FadingLaw) else (Rayleigh(), channels)
    h = None if given is None else _checked_channels(given, shared["sampling"])

    def plan_of(case: Combination) -> Plan:
        if link is None:
            settings, own_link = built_in | case.of_link(), None
        else:
            settings = built_in
            own_link = UserLink(
                function=link,
                arguments=case.of_link(),
                batch_size=batch_size,
                has_channels=h is not None,
            )
        plan = Plan(
            dataclasses.replace(check_system(system), **case.of_system()),
            precoders,
            link=own_link,
            link_options={name: settings[name] for name in LINK_OPTIONS},
            law=law,
            user_ant=settings["user_ant"],
            channels_per_draw=1 if h is None else math.prod(h.shape[1:-3]),
            **shared,
        )
        if h is not None:
            check_channel_shape(plan.system, h, "channels")
        _check_antennas_are_used(plan, case, built_in["user_ant"])
        return plan

    cases, plans = combinations(vary, built_in if link is None else None), []
    for case in cases:
        try:
            plans.append(plan_of(case))
        except ValueError as error:
            if not case.shown:
                raise
            raise ValueError(f"{error} (where vary has {in_words(case.shown)})") from None
    varied = {name: [case.values[name] for case in cases] for name in cases[0].values}
    return Plans(plans, [case.shown for case in cases], varied, h, _samples(h, plans))


def _samples(h: Array | None, plans: list[Plan]) -> list[ChannelSample | None]:
    """Return the given channels for each plan. Their path gains take several passes, so they are
    estimated once, and only for a plan that draws further channels, or whose link may."""
    if h is None:
        return [None] * len(plans)
    with_gains = functools.cache(functools.partial(ChannelSample.with_gains, h))
    return [
        with_gains(distributed=plan.system.distributed)
        if plan.link is not None or plan.correlations.further_draws()
        else ChannelSample(h)
        for plan in plans
    ]


def _checked_channels(channels: Any, sampling: str) -> Array:
    if sampling == "importance":
        expected = "plain with given channels, since the sampler draws its own Rayleigh fading"
        raise checks.refuse("sampling", expected, sampling)
    check_not_two_hops("channels", channels)
    if np.ma.is_masked(channels):
        raise checks.refuse("channels", "no masked entries", checks.Described("some"))
    h = checks.finite("channels", channels, complex)
    if not h.any():
        raise checks.refuse("channels", "some that are not zero", checks.shape_of(h))
    if h.ndim == 3 or (h.ndim > 4 and math.prod(h.shape[1:-3]) == 1):
        h = h.reshape(-1, *h.shape[-3:])
    return np.ascontiguousarray(h)


def _check_antennas_are_used(plan: Plan, case: Combination, user_ant: Any) -> None:
    """Refuse a varied ``num_user_ant`` where ``user_ant`` leaves every user fewer antennas."""
    is_fixed = "num_user_ant" in case.values and "user_ant" not in case.values
    if is_fixed and not plan.antennas[:, -1].any():
        expected = "none beside a varied num_user_ant, since no user would have that many antennas"
        raise checks.refuse("user_ant", expected, user_ant)
