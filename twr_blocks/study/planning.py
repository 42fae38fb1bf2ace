"""One checked plan for each combination of the varied values."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from .. import checks
from ..arrays import Array
from ..results.record import in_words
from ..system import System, check_system
from .plan import LINK_OPTIONS, Plan
from .user_link import UserLink
from .varying import Combination, combinations


class Plans(NamedTuple):
    """The cases of a sweep, in order."""

    plans: list[Plan]
    shown: list[dict[str, Any]]  #: the varied values of each
    channels: Array | None  #: [draws, M, U, N], if they were given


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
    """The arguments are those of ``compare``. ``built_in`` has those that only the built-in link
    takes, and ``shared`` goes to every :class:`Plan` as it is."""
    if link is None and batch_size is not None:
        raise checks.refuse("batch_size", "none without a link", batch_size)

    def plan_of(case: Combination) -> Plan:
        if link is None:
            settings, own_link = built_in | case.of_link(), None
        else:
            settings = built_in
            own_link = UserLink(
                function=link,
                arguments=case.of_link(),
                batch_size=batch_size,
                has_channels=channels is not None,
            )
        return Plan(
            dataclasses.replace(check_system(system), **case.of_system()),
            precoders,
            link=own_link,
            link_options={name: settings[name] for name in LINK_OPTIONS},
            user_ant=settings["user_ant"],
            **shared,
        )

    cases, plans = combinations(vary, built_in if link is None else None), []
    for case in cases:
        try:
            plans.append(plan_of(case))
            if channels is not None:  # they must fit every case
                channels = plans[-1].checked_channels(channels)
        except ValueError as error:
            if not case.shown:
                raise
            raise ValueError(f"{error} (where vary has {in_words(case.shown)})") from None
    return Plans(plans, [case.shown for case in cases], channels)
