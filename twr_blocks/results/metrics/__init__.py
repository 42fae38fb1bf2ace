"""The metrics of a sweep: their ``base``, and those ``of_bits``, ``of_designs``, ``of_solvers``."""

import functools

from .base import Metric
from .of_bits import BER, BLER, OF_BITS, UserBER
from .of_designs import OF_DESIGNS, OUTAGE, SUM_RATE, OwnMeasure, RelayPower, UserRate
from .of_solvers import OF_SOLVERS

__all__ = ["BER", "BLER", "BY_NAME", "METRICS", "OUTAGE", "SUM_RATE", "all_metrics"]
_ALL = [*OF_BITS, *OF_DESIGNS, RelayPower(), *OF_SOLVERS]

METRICS = {metric.column: metric for metric in _ALL}
BY_NAME = {metric.name: metric for metric in _ALL if metric.name}


@functools.lru_cache(maxsize=64)
def all_metrics(num_users: int, measures: tuple[str, ...] = ()) -> dict[str, Metric]:
    """Return by column the metrics that a sweep can have, with each user's and with these own."""
    of_users = [kind(user) for kind in (UserRate, UserBER) for user in range(num_users)]
    return {metric.column: metric for metric in (*_ALL, *of_users, *map(OwnMeasure, measures))}
