"""The metrics of a sweep: their ``base``, and the kinds ``of_designs`` and ``of_bits``."""

import functools

from .base import Metric
from .of_bits import BitErrorRate, BlockErrorRate, SymbolErrorRate, Throughput, UserBER
from .of_designs import AnyOutage, MinRate, MinSINR, Outage, OwnMeasure, SumRate, UserRate

BER, BLER, SUM_RATE, OUTAGE = BitErrorRate(), BlockErrorRate(), SumRate(), Outage()
_ALL: list[Metric] = [BER, SymbolErrorRate(), BLER, Throughput(), OUTAGE, AnyOutage()]
_ALL += [SUM_RATE, MinRate(), MinSINR()]

METRICS = {metric.column: metric for metric in _ALL}
BY_NAME = {metric.name: metric for metric in _ALL if metric.name}


@functools.lru_cache(maxsize=64)
def all_metrics(num_users: int, measures: tuple[str, ...] = ()) -> dict[str, Metric]:
    """Return by column the metrics that a sweep can have, with each user's and with these own."""
    of_users = [kind(user) for kind in (UserRate, UserBER) for user in range(num_users)]
    return {metric.column: metric for metric in (*_ALL, *of_users, *map(OwnMeasure, measures))}
