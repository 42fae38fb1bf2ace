"""Running sums over channel draws. Only the replicas of importance sampling grow without end."""

import numpy as np

from ..common.arrays import Array
from ..stats import histogram
from ..stats.intervals import Sample

GROUPS = 32  #: the number of groups for the jackknife; draw n is in group n mod GROUPS

#: The sums of one precoder at one point. From ordinary draws, it holds [sum, sum of squares,
#: largest] for each quantity of a draw, some of their groups and histograms, the ``_PLAIN_SUMS``
#: and ``SHARPEST``. Importance sampling adds its tuning, and
#: entries that hold a value for each replica.
Tally = dict[str, Array]
SAMPLER_DRAWS = "sampler_draws"  #: the designs made beyond the ordinary ``draws``
OF_TUNING, OF_REPLICAS = "tuned_", "replica_"  #: the prefixes of importance sampling's entries
#: The prefixes of a quantity's sum in each group, of its histogram, and of a user's own measure.
OF_GROUPS, OF_CELLS, OF_MEASURE = "group_", "cells_", "measure_"
#: The prefixes of a quantity's least draw, and of the mark of a measure that is true or false.
OF_LEAST, OF_EVENTS = "least_", "boolean_"
#: The number of timed batches, and the sum of each one's squared seconds over its draws.
BATCH_TIMES = "batch_times"
_PLAIN_SUMS = ("draws", "seconds", BATCH_TIMES, "user_errors")
#: The largest ratio of the main quantity to its interval's width, after any batch but the last.
#: It tells whether another stopping rule would have ended the point sooner.
SHARPEST = "sharpest"
#: The prefix of entries that hold a value for each of the first draws of one batch, and the most
#: such draws. By them a folder knows whether a user's code still gives what it gave.
OF_FIRST_DRAWS, FIRST_DRAWS = "first_", 64
THEIR_BATCH = OF_FIRST_DRAWS + "batch"  #: the numbers of that batch's first draw and the next's


def moments(values: Array) -> Array:
    """Return a tally's entry [sum, sum of squares, largest] for one value per draw."""
    values = values.astype(float)
    with np.errstate(over="ignore"):
        return np.array([values.sum(), (values**2).sum(), values.max()])


def by_group(values: Array, numbers: range) -> Array:
    """Return the sum in each group, for one value of each draw with these numbers."""
    return np.bincount(np.arange(numbers.start, numbers.stop) % GROUPS, values, GROUPS)


def merged(first: Tally, second: Tally) -> Tally:
    """Return the tally of both sets of draws. The first may be empty. If the second holds ordinary
    draws, only the entries that both have remain."""
    if not first:
        return second
    names = [name for name in first if name in second and not name.startswith(OF_FIRST_DRAWS)]
    common = {name: _merged(name, first[name], second[name]) for name in names}
    common |= first_draws_of(max(first, second, key=_first_draws_held))
    return first | second | common if SAMPLER_DRAWS in second else common


def _first_draws_held(tally: Tally) -> int:
    return min(int(np.ptp(tally.get(THEIR_BATCH, 0))), FIRST_DRAWS)


def _merged(name: str, first: Array, second: Array) -> Array:
    if name in (*_PLAIN_SUMS, SAMPLER_DRAWS) or name.startswith(OF_GROUPS):
        return first + second
    if name.startswith(OF_CELLS):
        return histogram.added(first, second)
    if name.startswith(OF_REPLICAS):
        return np.concatenate([first, second])
    if name.startswith(OF_LEAST):
        return np.minimum(first, second)
    if name == SHARPEST:
        return np.maximum(first, second)
    return np.array([*(first[:2] + second[:2]), max(first[2], second[2])])


def draws_of(tally: Tally) -> int:
    """Return how many draws a tally has cost, each with its design."""
    return ordinary_draws_of(tally) + int(tally.get(SAMPLER_DRAWS, 0))


def ordinary_draws_of(tally: Tally) -> int:
    """Return how many draws a tally's sums hold, without those of importance sampling."""
    return int(tally.get("draws", 0))


def tuning_of(tally: Tally) -> Tally:
    """Return the entries of a tally that a replica needs."""
    return {name: values for name, values in tally.items() if name.startswith(OF_TUNING)}


def first_draws_of(tally: Tally) -> Tally:
    return {name: values for name, values in tally.items() if name.startswith(OF_FIRST_DRAWS)}


def sample_of(tally: Tally, name: str) -> Sample:
    return Sample(ordinary_draws_of(tally), *tally[name].tolist())
