"""Each draw's BER, computed rather than counted, for the R streams whose source has power."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from ..common import Array
from ..model import is_sent, routing_of
from ..model.reception import Equalised
from .draws import Draws
from .experiment import OperatingPoint

_SMALLEST = 1e-280  # the smallest rate that is safe from underflow
#: The random patterns of the interfering symbols: for each ordinary draw, and for all the states of
#: a replica together.
PATTERNS_PER_DRAW, _RANDOM_PATTERNS = 16, 256


def computed_ber(
    point: OperatingPoint, seen: Equalised, rng: np.random.Generator | None = None
) -> Array:
    """Return the BER [B, R], summed over the interfering symbols if they can be enumerated.
    Otherwise they count as Gaussian; or, with an ``rng``, they are random, which has no bias."""
    uniform = None if rng is None else lambda size: rng.random((_RANDOM_PATTERNS, size))
    return _rates(point, seen, uniform)[0]


def ber_of_draws(point: OperatingPoint, seen: Equalised, draws: Draws) -> Array:
    """Return the mean BER [B] without any bias. Where the interfering symbols cannot be enumerated,
    each draw has random ones of its own, so that the draws stay independent."""
    uniform = functools.partial(draws.uniform, "patterns", PATTERNS_PER_DRAW)
    return _rates(point, seen, uniform)[0].mean(-1)


def log_computed_ber(point: OperatingPoint, seen: Equalised) -> Array:
    """Return the logarithm of :func:`computed_ber`. Where a rate underflows, it is that of the
    largest term, and so still tells a good draw from a better one."""
    rates, closest = _rates(point, seen, None)
    largest_term = np.minimum(log_ndtr(closest), np.log(_SMALLEST))
    return np.where(rates > _SMALLEST, np.log(np.maximum(rates, _SMALLEST)), largest_term)


def _rates(
    point: OperatingPoint, seen: Equalised, uniform: Callable[[int], Array] | None
) -> tuple[Array, Array]:
    """Return the two results of the modulation's ``ber_among``, as [B, R] each."""
    modulation, routing = point.modulation, routing_of(point.system)
    estimated = point.experiment.is_estimated
    disturbs = routing.disturbing(estimated=estimated)
    most = routing.most_disturbing(estimated=estimated)
    patterns = modulation.all_patterns(most, estimated=estimated)
    if patterns is None and uniform is not None:
        patterns = modulation.patterns_at(uniform(2 * most + 1), most, estimated=estimated)
    per_stream = []
    for i in np.flatnonzero(is_sent(point.system)):
        gains, noise = seen.gains[:, i], seen.noise[:, i]
        wanted, others = gains[:, routing.sources[i]], gains[:, disturbs[i]]
        if missing := most - others.shape[1]:  # all streams share the patterns
            others = np.pad(others, ((0, 0), (0, missing)))
        found = modulation.ber_among(wanted, others, noise, patterns, estimated=estimated)
        per_stream.append(found)
    rates, closest = np.stack(per_stream, -1)
    return rates, closest
