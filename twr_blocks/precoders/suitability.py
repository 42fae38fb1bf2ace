"""Checks that a precoder designs for the link and the metric that it is used with. A mismatch
leaves every number true but makes a comparison unfair. It may be meant, so it only warns."""

from typing import Any

import numpy as np

from ..common import checks, doubts
from ..common.arrays import Array
from ..model.modulation import Modulation, modulation_of
from ..options import USUAL_BITS
from .custom import Custom
from .table import Checked, seeks_few_errors, seeks_sum_rate


def check_downlink(built: Checked, downlink_correlation: float, *, is_given: bool = False) -> None:
    """Refuse a baseline that needs reciprocity, and warn of a function that assumes it."""
    if downlink_correlation == 1:
        return
    if getattr(built, "needs_reciprocity", False):
        if is_given:
            expected = f"none, since {built.name} needs reciprocity"
            raise checks.refuse("channels_down", expected, checks.Described("some"))
        expected = f"1, since {built.name} needs reciprocity"
        raise checks.refuse("downlink_correlation", expected, downlink_correlation)
    if isinstance(built, Custom) and "h_down" not in built.further_parameters:
        warn_of_unseen_downlink(built.name)


def warn_of_unseen_downlink(name: str) -> None:
    """Warn that a user's precoder or optimizer cannot see the non-reciprocal downlink."""
    message = f"the downlink differs from the uplink, but {name} has no argument h_down to see it"
    doubts.warn(message)


def warn_of_other_modulation(given: Any, sent: Modulation) -> None:
    """Warn of a precoder built for another modulation. Only one given by name gets the link's."""
    if not seeks_few_errors(given):
        return
    its_own = modulation_of(given.num_bits_per_symbol or USUAL_BITS, given.modulation)
    if its_own != sent:
        doubts.warn(
            f"{given.name} was built for {its_own.name}, but the link sends {sent.name}; build it "
            "with the link's num_bits_per_symbol or modulation, or give it by name"
        )


def warn_of_other_weights(given: Any, weights: Array) -> None:
    """Warn if a built precoder lacks the sum rate's weights [S], which only a named one gets."""
    if seeks_sum_rate(given) and given.weights is None and np.ptp(weights) > 0:
        doubts.warn(
            f"{given.name} was built for equal weights, but the sum rate has {weights.tolist()}; "
            "build it with those weights, or give it by name"
        )
