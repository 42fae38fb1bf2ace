"""The review of a sweep before it runs. What would make its figures wrong is refused. Settings that
are right as given, but may not be meant, get a warning."""

from typing import Any

import numpy as np

from ...common import checks, doubts
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...common.doubts import NOTHING_TO_BE_ROBUST_TO
from ...model.fading.source import law_of, warn_of_no_effect
from ...model.path_loss import absurd_snr, median_gain_db, warn_of_zeros
from ...model.routing import mean_user_power
from ...options import BUILT_IN, BY_NAME, THRESHOLDS
from ...schemes.direct import Direct
from ...stats.independence import dependence_in
from ...system import System
from .cases import Plans
from .plan import Plan
from .received import received_by_case, snr_range_db, warn_of_absurd_snr

_FEWEST_DRAWS = 4  # fewer draws of many channels each more likely mean misordered axes


def review_plans(planned: Plans, given: dict[str, Any]) -> None:
    """Review the settings. ``given`` has the arguments of ``compare``."""
    plans, received = planned.plans, received_by_case(planned)
    warn_of_absurd_snr(plans, received)
    if planned.hops:
        _review_channels(planned.hops, plans)
    else:
        warn_of_no_effect(set.intersection(*(plan.source.without_effect() for plan in plans)))
    has_direct = any(isinstance(precoder, Direct) for precoder in plans[0].precoders.values())
    if not has_direct and any(law_of(plan.source.model).direct_gain is not None for plan in plans):
        doubts.warn("direct_gain has no effect, since only the scheme direct uses that channel")
    mean_powers = [mean_user_power(plan.system) for plan in plans]
    share_points = all(plan.levels_db == plans[0].levels_db for plan in plans)
    if share_points and np.ptp(mean_powers) > 1e-9 * max(mean_powers):
        doubts.warn(
            "each point fixes the mean user power over the noise, so as the varied user_power "
            "rises, only the relay gets weaker. To raise the users' power at a fixed noise, give "
            "noise_dbm, and no SNR or power_dbm"
        )
    for name in sorted(
        {*BUILT_IN, "noise_dbm", "channels", "weights", *THRESHOLDS} & planned.varied.keys()
    ):
        is_the_links = plans[0].link is not None and name in plans[0].link.arguments
        if not is_the_links and not BY_NAME[name].is_usual(given[name]):
            warn_if_overruled(name, given[name], planned.varied[name])
    systems = [value for value in planned.varied.get("system", ()) if isinstance(value, System)]
    if systems and given["system"] is not None and given["system"] not in systems:
        doubts.warn("system is both given and varied; only the varied ones are run, so give None")
    if not plans[0].metric.sends_bits and given["num_symbols"] != BUILT_IN["num_symbols"]:
        doubts.warn("num_symbols has no effect on rates, for which no symbols are sent")


def warn_if_overruled(name: str, given: Any, values: list[Any]) -> None:
    """Warn if an option is both given and varied, and the given value will not be run."""
    if not any(np.array_equal(given, value) for value in values):
        doubts.warn(f"{name} is both given and varied; only the varied values are run, not {given}")


def beside_the_point(plans: list[Plan]) -> list[str]:
    """Return the warnings of a link or a precoder that do not hold for this sweep."""
    knows_less = (p.is_estimated or p.correlations.csi < 1 for p in plans)
    return [NOTHING_TO_BE_ROBUST_TO] * any(knows_less)


def _review_channels(hops: list[Array], plans: list[Plan]) -> None:
    for h in hops:
        gain_db = median_gain_db(h)
        for ends in {snr_range_db(plan) for plan in plans if plan.noise_dbm is None}:
            if warning := absurd_snr(gain_db, *ends):
                doubts.warn(warning)
        warn_of_zeros(h)
    h = hops[0]
    if h.ndim > 4 and len(h) < _FEWEST_DRAWS:
        doubts.warn(
            f"the first axis of channels holds the independent draws, and {list(h.shape)} has only "
            f"{len(h)}. If its further axes are independent too, reshape it to [-1, M, U, N]; if "
            "it stacks an uplink and a downlink, give the second as channels_down"
        )
    for name, hop in zip(("channels", "channels_down"), hops, strict=False):
        if len(hop) >= _FEWEST_DRAWS and (dependence := dependence_in(hop)):
            got = checks.Described(
                f"some that are not ({dependence}). Put what belongs to one draw, such as its "
                "subcarriers or its repeats, on further axes after the first (subcarrier or "
                "snapshot in --axes), or keep only draws that lie far apart. If they are "
                "independent, but sorted by scenario, shuffle them"
            )
            raise ArgumentError(name, "independent draws, on which every interval rests", got)
