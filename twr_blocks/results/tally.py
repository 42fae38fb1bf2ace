"""Running sums over channel draws. They grow only with the replicas of importance sampling."""

import numpy as np

from ..common.arrays import Array
from ..stats.intervals import Sample

GROUPS = 32  #: draw n is in group n mod GROUPS, for the jackknife

#: Of one precoder at one point. For each quantity of a draw, the array [sum, sum of squares,
#: largest]; the plain sums named below; and ``SHARPEST``. All of those are of ordinary draws.
#: Importance sampling adds its tuning, and entries that hold a value for each replica.
Tally = dict[str, Array]
SAMPLER_DRAWS = "sampler_draws"  #: the designs made beyond the ordinary ``draws``
OF_TUNING, OF_REPLICAS = "tuned_", "replica_"  #: begin the names of its entries
_PLAIN_SUMS = ("draws", "seconds", "user_errors", "group_errors", "group_block_errors")
#: The largest ratio of the main quantity to its interval's width, after any batch but the last.
#: It tells whether another stopping rule would have ended the point sooner.
SHARPEST = "sharpest"
#: Begins the names of entries that hold a value for each of the first draws of one batch. By them
#: a folder knows whether a user's code still gives what it gave.
OF_FIRST_DRAWS, FIRST_DRAWS = "first_", 64
THEIR_BATCH = OF_FIRST_DRAWS + "batch"  #: the numbers of its first draw, and of the one after it


def moments(values: Array) -> Array:
    """The entry of a tally for one value per draw."""
    values = values.astype(float)
    with np.errstate(over="ignore"):
        return np.array([values.sum(), (values**2).sum(), values.max()])


def merged(first: Tally, second: Tally) -> Tally:
    """The tally of both sets of draws. The first may be empty. More ordinary draws leave only the
    entries that both have."""
    if not first:
        return second
    names = [name for name in first if name in second and not name.startswith(OF_FIRST_DRAWS)]
    common = {name: _merged(name, first[name], second[name]) for name in names}
    common |= first_draws_of(max(first, second, key=_first_draws_held))
    return first | second | common if SAMPLER_DRAWS in second else common


def _first_draws_held(tally: Tally) -> int:
    return min(int(np.ptp(tally.get(THEIR_BATCH, 0))), FIRST_DRAWS)


def _merged(name: str, first: Array, second: Array) -> Array:
    if name in (*_PLAIN_SUMS, SAMPLER_DRAWS):
        return first + second
    if name.startswith(OF_REPLICAS):
        return np.concatenate([first, second])
    if name == SHARPEST:
        return np.maximum(first, second)
    return np.array([*(first[:2] + second[:2]), max(first[2], second[2])])


def draws_of(tally: Tally) -> int:
    """How many draws a tally has cost, each with its design."""
    return ordinary_draws_of(tally) + int(tally.get(SAMPLER_DRAWS, 0))


def ordinary_draws_of(tally: Tally) -> int:
    """How many draws its sums hold."""
    return int(tally.get("draws", 0))


def tuning_of(tally: Tally) -> Tally:
    """The entries that a replica needs."""
    return {name: values for name, values in tally.items() if name.startswith(OF_TUNING)}


def first_draws_of(tally: Tally) -> Tally:
    """The entries that hold a value for each of the first draws."""
    return {name: values for name, values in tally.items() if name.startswith(OF_FIRST_DRAWS)}


def sample_of(tally: Tally, name: str) -> Sample:
    """One quantity of a tally."""
    return Sample(ordinary_draws_of(tally), *tally[name].tolist())
