"""A point's budget of draws in importance sampling. It ignores stopping rules, so points can grow.

First come ordinary draws, as in a plain sweep. Then one batch tunes the sampler, and each later
one is a replica. Small replicas soon end an easy point; a hard one needs large ones.
"""

BLOCK = 16  #: the ordinary draws that share one generator; a batch holds whole blocks
ORDINARY_END, TUNING_END, FEWEST_FOR_RESULT = 1000, 5000, 10_000
#: The size of the replicas, by the draw from which on it holds.
_REPLICA_SIZES = {TUNING_END: 1000, 10_000: 5000, 50_000: 10_000, 200_000: 25_000}


def sampler_batch(number: int) -> range:
    """Return the batch that holds this draw, which must be past the ordinary ones."""
    if number < TUNING_END:
        return range(ORDINARY_END, TUNING_END)
    start = max(start for start in _REPLICA_SIZES if start <= number)
    size = _REPLICA_SIZES[start]
    first = number - (number - start) % size
    return range(first, first + size)


def in_whole_batches(draws: int) -> int:
    """Round the draws down to whole sampler batches; a part of a replica estimates nothing."""
    return draws if draws <= ORDINARY_END else sampler_batch(draws).start
