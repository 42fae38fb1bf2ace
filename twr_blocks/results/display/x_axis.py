"""The x axis of a plot, for levels, numbers or labels."""

import itertools
import math
import weakref
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..labels import texts_of

_MOST_TICKS = 12  # the most varied values that each get a tick
_FEW_TICKS = 8  # the number of ticks that name some of many labels
_LEAST_STEP = 0.005  # the least share of the axis between ticks, so that labels do not overlap
#: The position of each value that has been drawn on some axes.
_POSITIONS: weakref.WeakKeyDictionary[Any, dict[Any, float]] = weakref.WeakKeyDictionary()


def prepare_x_axis(ax: Any, values: list[Any], *, is_varied: bool) -> dict[Any, float]:
    """Return each value's position. All but finite numbers that lie apart get even steps. The
    values of sweeps that were drawn on these axes before keep their positions and their ticks."""
    earlier = _POSITIONS.get(ax, {}) if ax.lines else {}
    values = list(dict.fromkeys([*earlier, *values]))
    are_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    if earlier:
        is_even = any(value != position for value, position in earlier.items()) or not are_numbers
    else:
        is_even = not are_numbers or (is_varied and _would_overlap(np.sort(values)))
        values = sorted(values) if is_even and are_numbers else values

    if is_even:
        places = itertools.count(math.floor(max(earlier.values(), default=-1)) + 1)
        positions = {v: earlier[v] if v in earlier else next(places) for v in values}
        step = 1 if len(values) <= 2 * _MOST_TICKS else math.ceil(len(values) / _FEW_TICKS)
        named, texts = values[::step], texts_of(values)
        ax.set_xticks([positions[v] for v in named], [texts[v] for v in named], parse_math=False)
    else:
        positions = {value: value for value in values}
        if is_varied:
            _mark_numbers(ax, sorted(values))
    _POSITIONS[ax] = positions
    return positions


def _mark_numbers(ax: Any, values: list[float]) -> None:
    """Choose the scale for rising values, and give each a tick if there is room."""
    stays_logarithmic = ax.get_xscale() == "log" and values[0] > 0
    is_logarithmic = stays_logarithmic or _is_spaced_by_factors(np.array(values))
    if is_logarithmic or ax.get_xscale() in ("linear", "log"):
        ax.set_xscale("log" if is_logarithmic else "linear")  # which also renews the ticks
    if len(values) <= _MOST_TICKS:
        ax.set_xticks(values, texts_of(values, digits=4).values())
        ax.set_xticks([], minor=True)


def _would_overlap(values: Array) -> bool:
    """Return whether two of a few rising values share a place, as 0.99999 and 1 do beside 0.9."""
    places = np.log(values) if _is_spaced_by_factors(values) else values
    return 2 < len(values) <= _MOST_TICKS and np.diff(places).min() < _LEAST_STEP * np.ptp(places)


def _is_spaced_by_factors(values: Array) -> bool:
    if len(values) < 3 or values[0] <= 0:
        return False
    steps, log_steps = np.diff(values), np.diff(np.log(values))
    return bool(log_steps.max() / log_steps.min() < steps.max() / steps.min())
