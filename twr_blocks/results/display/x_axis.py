"""The x axis of a plot, for levels, numbers or labels."""

import math
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..labels import texts_of

_MOST_TICKS = 12  # the most varied values that each get a tick
_FEW_TICKS = 8  # the number of ticks that name some of many labels
_LEAST_STEP = 0.005  # the least share of the axis between ticks, so that labels do not overlap


def prepare_x_axis(ax: Any, values: list[Any], *, is_varied: bool) -> dict[Any, float]:
    """Return each value's position. All but finite numbers that lie apart get even steps."""
    values = list(dict.fromkeys(values))
    are_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    if not are_numbers or (is_varied and _would_overlap(np.sort(values))):
        values = sorted(values) if are_numbers else values
        step = 1 if len(values) <= 2 * _MOST_TICKS else math.ceil(len(values) / _FEW_TICKS)
        ticks = range(0, len(values), step)
        texts = texts_of(values)
        ax.set_xticks(ticks, [texts[values[k]] for k in ticks], parse_math=False)
        return {value: index for index, value in enumerate(values)}
    if is_varied:
        if _is_spaced_by_factors(np.sort(values)):
            ax.set_xscale("log")
        if len(values) <= _MOST_TICKS:
            ax.set_xticks(values, texts_of(values, digits=4).values())
            ax.set_xticks([], minor=True)
    return {value: value for value in values}


def _would_overlap(values: Array) -> bool:
    """Return whether two of a few rising values share a place, as 0.99999 and 1 do beside 0.9."""
    places = np.log(values) if _is_spaced_by_factors(values) else values
    return 2 < len(values) <= _MOST_TICKS and np.diff(places).min() < _LEAST_STEP * np.ptp(places)


def _is_spaced_by_factors(values: Array) -> bool:
    if len(values) < 3 or values[0] <= 0:
        return False
    steps, log_steps = np.diff(values), np.diff(np.log(values))
    return bool(log_steps.max() / log_steps.min() < steps.max() / steps.min())
