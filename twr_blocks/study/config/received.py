"""The SNRs that the hops of a sweep receive, by which a slip of units shows."""

import functools

import numpy as np

from ...common import doubts
from ...model.link_budget import received_db
from ...model.path_loss import PLAUSIBLE_SNR_DB, mean_gains
from .cases import Plans
from .plan import Plan

#: For each hop, the dB by which the weakest and the strongest user's received SNR exceed the SNR.
Received = dict[str, list[float]]


def received_by_case(planned: Plans) -> list[Received | None]:
    """Return each case's figures, if the sweep has a fixed noise or a model with path loss. A link
    that draws its own channels has none."""
    plans = planned.plans
    is_wanted = any(plan.noise_dbm is not None or plan.source.has_path_loss for plan in plans)
    of_given = functools.cache(lambda: [mean_gains(h) for h in planned.hops])

    def received(plan: Plan) -> Received | None:
        if not is_wanted or (plan.link is not None and not plan.link.has_channels):
            return None
        gains = of_given() or [plan.source.gains]
        return received_db(plan.system, gains[0], gains[-1])

    return list(map(received, plans))


def snr_range_db(plan: Plan) -> tuple[float, float]:
    return plan.snr_db(min(plan.levels_db)), plan.snr_db(max(plan.levels_db))


def warn_of_absurd_snr(plans: list[Plan], received: list[Received | None]) -> None:
    """Warn if no point of the sweep gives any user a plausible SNR on some hop."""
    known = [(plan, hops) for plan, hops in zip(plans, received, strict=True) if hops]
    for hop in known[0][1] if known else ():
        ends = np.array([np.add(snr_range_db(plan), hops[hop]) for plan, hops in known])
        if ends.max() < PLAUSIBLE_SNR_DB[0] or ends.min() > PLAUSIBLE_SNR_DB[1]:
            units = (
                "snr_db and ebno_db are those at the transmitters; noise_dbm and power_dbm may suit"
                if plans[0].noise_dbm is None
                else "the powers of System are watts, and the path loss must be in the channels"
            )
            doubts.warn(
                f"the {hop} has a received SNR of {ends.min():.0f} to {ends.max():.0f} dB; if that "
                f"is not meant, check the units: path_gain is linear, and {units}"
            )
            return
