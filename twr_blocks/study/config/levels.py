"""The points of a sweep: their SNRs, Eb/N0 values or powers, and the noise if that is fixed."""

from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.checks import ArgumentError
from ...model.link_budget import dbm
from ...model.routing import mean_user_power
from ...system import System

AXES = ("snr_db", "ebno_db", "power_dbm")
_LARGEST_DB, _MOST_LEVELS = 300, 10**6


class Levels(NamedTuple):
    axis: str  #: the one of ``AXES`` that is swept
    values: list[float]
    noise_dbm: float | None  #: None if the powers stay, and the noise follows the SNR


def checked_levels(system: System, given: dict[str, Any]) -> Levels:
    """Check the arguments in ``AXES``, and ``noise_dbm``. With that alone, the one point is at the
    system's own power."""
    noise_dbm, axes = given["noise_dbm"], [axis for axis in AXES if given[axis] is not None]
    if noise_dbm is not None:
        noise_dbm = checks.within("noise_dbm", noise_dbm, -_LARGEST_DB, _LARGEST_DB)
    if len(axes) > 1:
        beside = "SNRs" if axes[0] == "snr_db" else axes[0]
        raise ArgumentError(axes[1], f"none beside {beside}", given[axes[1]])
    if axes == ["power_dbm"] and noise_dbm is None:
        raise ArgumentError("noise_dbm", "the noise power beside power_dbm, such as -94", None)
    if axes:
        return Levels(axes[0], _checked_values(axes[0], given[axes[0]]), noise_dbm)
    if noise_dbm is None:
        raise ArgumentError("snr_db", "some SNRs, or ebno_db or noise_dbm in their place", None)
    return Levels("power_dbm", [round(dbm(mean_user_power(system)), 12)], noise_dbm)


def _checked_values(axis: str, given: Any) -> list[float]:
    if isinstance(given, range) and len(given) > _MOST_LEVELS:
        raise ArgumentError(axis, f"at most {_MOST_LEVELS} points", given)
    levels = np.atleast_1d(checks.finite(axis, given))
    is_list = levels.ndim == 1 and 0 < len(set(levels.tolist())) == len(levels)
    if not is_list or np.abs(levels).max() > _LARGEST_DB:
        expected = f"a list of different numbers within {_LARGEST_DB} of zero"
        raise ArgumentError(axis, expected, levels)
    return levels.tolist()
