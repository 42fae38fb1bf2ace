"""Running sums over channel draws. Their size does not grow with the draws."""

import numpy as np

from ..arrays import Array
from ..intervals import Sample

GROUPS = 32  #: draw n is in group n mod GROUPS, for the jackknife

#: Of one precoder at one point. For each quantity of a draw, the array [sum, sum of squares,
#: largest]; the plain sums named below; and ``SHARPEST``.
Tally = dict[str, Array]
_PLAIN_SUMS = ("draws", "seconds", "user_errors", "group_errors", "group_block_errors")
#: The largest ratio of the main quantity to its interval's width, after any batch but the last.
#: It tells whether another stopping rule would have ended the point sooner.
SHARPEST = "sharpest"


def moments(values: Array) -> Array:
    """The entry of a tally for one value per draw."""
    values = values.astype(float)
    with np.errstate(over="ignore"):
        return np.array([values.sum(), (values**2).sum(), values.max()])


def merged(first: Tally, second: Tally) -> Tally:
    """The tally of both sets of draws, with the entries that both have. The first may be empty."""
    if not first:
        return second
    return {name: _merged(name, first[name], second[name]) for name in first if name in second}


def _merged(name: str, first: Array, second: Array) -> Array:
    if name in _PLAIN_SUMS:
        return first + second
    if name == SHARPEST:
        return np.maximum(first, second)
    return np.array([*(first[:2] + second[:2]), max(first[2], second[2])])


def draws_of(tally: Tally) -> int:
    """How many draws a tally holds."""
    return int(tally.get("draws", 0))


def sample_of(tally: Tally, name: str) -> Sample:
    """One quantity of a tally."""
    return Sample(draws_of(tally), *tally[name].tolist())
