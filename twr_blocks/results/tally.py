"""Running sums over channel draws. Their size does not grow with the draws."""

import numpy as np

from ..arrays import Array
from ..intervals import Sample

GROUPS = 32  #: draw n is in group n mod GROUPS, for the jackknife

#: Of one precoder at one SNR. For each quantity of a draw, the array [sum, sum of squares,
#: largest]; and the plain sums "draws", "seconds", "user_errors" and "group_errors".
Tally = dict[str, Array]
_PLAIN_SUMS = ("draws", "seconds", "user_errors", "group_errors")


def moments(values: Array) -> Array:
    """The entry of a tally for one value per draw."""
    values = values.astype(float)
    with np.errstate(over="ignore"):
        return np.array([values.sum(), (values**2).sum(), values.max()])


def merged(first: Tally, second: Tally) -> Tally:
    """The tally of both sets of draws. The first may be empty."""
    total = {name: first.get(name, 0) + value for name, value in second.items()}
    for name in first.keys() - _PLAIN_SUMS:
        total[name][2] = max(first[name][2], second[name][2])
    return total


def draws_of(tally: Tally) -> int:
    """How many draws a tally holds."""
    return int(tally.get("draws", 0))


def sample_of(tally: Tally, name: str) -> Sample:
    """One quantity of a tally."""
    return Sample(draws_of(tally), *tally[name].tolist())
