"""Running sums over channel draws. docs/reference/stored-format.md lists their entries."""

import numpy as np

from ..common import Array
from ..stats import histogram
from ..stats.intervals import Sample

#: The sums of one precoder at one point. Only importance sampling's replicas grow without end.
Tally = dict[str, Array]
GROUPS = 32  #: the number of groups for the jackknife; draw n is in group n mod GROUPS

#: The prefixes of a quantity's sum in each group, of its histogram, and of its least draw.
GROUP, CELLS, LEAST = "group_", "cells_", "least_"
MEASURE, BOOLEAN = "measure_", "boolean_"  #: of a user's measure; of one that is true or false
LOAD = "load_"  #: of the relay's power over each of its limits, where those hold in the mean
TUNED, REPLICA = "tuned_", "replica_"  #: of the sampler's settings; of a value for each replica
#: The prefix of a value for each of the first draws of one batch, and the most such draws. By them
#: a folder knows whether a user's code still gives what it gave.
FIRST, FIRST_DRAWS = "first_", 64
FIRST_BATCH = FIRST + "batch"  #: the numbers of that batch's first draw and of the next batch's
SAMPLER_DRAWS = "sampler_draws"  #: the designs made beyond the ordinary ``draws``
BATCH_TIMES = "batch_times"  #: the timed batches, and the sum of their squared seconds over draws
_PLAIN_SUMS = ("draws", "seconds", "user_errors", BATCH_TIMES, SAMPLER_DRAWS)


def moments(values: Array) -> Array:
    """Return a tally's entry [sum, sum of squares, largest] for one value per draw."""
    values = values.astype(float)
    with np.errstate(over="ignore"):
        return np.array([values.sum(), (values**2).sum(), values.max()])


def merged(first: Tally, second: Tally) -> Tally:
    """Return the tally of both sets of draws. The first may be empty. If the second holds ordinary
    draws, only the entries that both have remain."""
    if not first:
        return second
    names = [name for name in first if name in second and not name.startswith(FIRST)]
    common = {name: _merged(name, first[name], second[name]) for name in names}
    fullest = max(first, second, key=lambda t: min(np.ptp(t.get(FIRST_BATCH, 0)), FIRST_DRAWS))
    common |= with_prefix(fullest, FIRST)
    return first | second | common if SAMPLER_DRAWS in second else common


def _merged(name: str, first: Array, second: Array) -> Array:
    if name in _PLAIN_SUMS or name.startswith(GROUP):
        return first + second
    if name.startswith(CELLS):
        return histogram.added(first, second)
    if name.startswith(REPLICA):
        return np.concatenate([first, second])
    if name.startswith(LEAST):
        return np.minimum(first, second)
    return np.array([*(first[:2] + second[:2]), max(first[2], second[2])])


def draws_of(tally: Tally) -> int:
    """Return how many draws a tally has cost, each with its design."""
    return ordinary_draws_of(tally) + int(tally.get(SAMPLER_DRAWS, 0))


def ordinary_draws_of(tally: Tally) -> int:
    """Return how many draws a tally's sums hold, without those of importance sampling."""
    return int(tally.get("draws", 0))


def with_prefix(tally: Tally, prefix: str) -> Tally:
    return {name: values for name, values in tally.items() if name.startswith(prefix)}


def sample_of(tally: Tally, name: str) -> Sample:
    return Sample(ordinary_draws_of(tally), *tally[name].tolist())
