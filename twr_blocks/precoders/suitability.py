"""Checks that a precoder designs for the link that it is used with. A mismatch leaves every
number true, and may be the very subject of a study, so it only warns."""

from ..common import checks, doubts
from ..common.checks import ArgumentError
from ..model.modulation import Modulation, modulation_of
from ..options import USUAL_BITS
from .custom import Custom
from .table import Checked, seeks_few_errors


def check_downlink(built: Checked, downlink_correlation: float, *, is_given: bool = False) -> None:
    """Refuse a baseline that needs reciprocity, and warn of a function that assumes it."""
    if downlink_correlation == 1:
        return
    if getattr(built, "needs_reciprocity", False):
        if is_given:
            expected = f"none, since {built.name} needs reciprocity"
            raise ArgumentError("channels_down", expected, checks.Described("some"))
        expected = f"1, since {built.name} needs reciprocity"
        raise ArgumentError("downlink_correlation", expected, downlink_correlation)
    if isinstance(built, Custom) and "h_down" not in built.further_parameters:
        warn_of_unseen_downlink(built.name)


def warn_of_unseen_downlink(name: str) -> None:
    """Warn that a user's precoder or optimizer cannot see the non-reciprocal downlink."""
    message = f"the downlink differs from the uplink, but {name} has no argument h_down to see it"
    doubts.warn(message)


def warn_of_other_modulation(built: Checked, sent: Modulation) -> None:
    """Warn of a precoder that was given another modulation than its link sends."""
    if not seeks_few_errors(built):
        return
    options = vars(built)
    its_own = modulation_of(options["num_bits_per_symbol"] or USUAL_BITS, options["modulation"])
    if its_own != sent:
        doubts.warn(
            f"{built.name} designs for {its_own.name}, but the link sends {sent.name}; leave its "
            "num_bits_per_symbol and modulation unset, and it takes the link's"
        )
