"""What importance sampling has found at a point, and whether that can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..arrays import Array, take
from ..intervals import Estimate, replicated_rate, standard_error
from .tally import OF_REPLICAS, OF_TUNING, Tally, sample_of

_FEWEST_REPLICAS = 5
#: A smaller replica's chains would have a relative variance above 1, and a tail that hides it.
_DRAWS_PER_SQUARED_RUNG = 25
#: Standard errors, as shares of the value, above which the replicas do not agree. Beyond the
#: first, their spread is no guide to the tail. Beyond the second, the chains are no safety net.
_MOST_ERROR, _MOST_ERROR_OF_CHAINS = 0.3, 1.0
#: By Markov's inequality, an unbiased estimate is so many times too high in at most 1% of runs.
_CONTRADICTION = 100
_LEAST_BER = 1e-250  # near it, the computed rates of single draws underflow


class Replicas(NamedTuple):
    """Independent, unbiased estimates. The first axis of each field is the replica."""

    draws: Array  #: the designs that each has made, and so its weight
    ber_by_user: Array  #: [R, U]
    ber_computed: Array  #: with the interference as Gaussian, if it cannot be enumerated
    log_by_chains: Array  #: the logarithm of that, by sequential Monte Carlo alone
    log_by_aiming: Array  #: and by the aimed draws alone
    errors_counted: Array  #: by the link, on some of the sampled channels
    errors_expected: Array  #: on the same channels, from their computed BERs

    def as_tally(self) -> Tally:
        return {OF_REPLICAS + name: values for name, values in self._asdict().items()}

    @property
    def bers(self) -> Array:
        return self.ber_by_user.mean(-1)

    @property
    def ber(self) -> Estimate:
        return replicated_rate(self.bers, self.draws)

    @property
    def bits_stood_for(self) -> float:
        """The bits of ordinary fading that hold as many errors as those sent."""
        return float(self.errors_expected.sum() / self.ber.value)


def replicas_in(tally: Tally) -> Replicas | None:
    """Those that are large enough to count; None if it has none. The tuning decides that before
    they run, so the choice adds no bias."""
    if OF_REPLICAS + "draws" not in tally:
        return None
    replicas = Replicas(*(tally[OF_REPLICAS + name] for name in Replicas._fields))
    rungs = len(tally[OF_TUNING + "betas"])
    return take(replicas, replicas.draws >= _DRAWS_PER_SQUARED_RUNG * (rungs + 1) ** 2)


def mixed_replicas(tally: Tally) -> Replicas | None:
    """The replicas of a tally, if they agree with each other, and nothing else contradicts them."""
    replicas = replicas_in(tally)
    if replicas is None or len(replicas.draws) < _FEWEST_REPLICAS:
        return None
    ber = np.average(replicas.bers, weights=replicas.draws)
    agree = (
        ber > _LEAST_BER
        and standard_error(replicas.bers / ber, replicas.draws) <= _MOST_ERROR
        and standard_error(replicas.log_by_chains, replicas.draws) <= _MOST_ERROR_OF_CHAINS
    )
    return replicas if agree and not _is_contradicted(replicas, tally) else None


def _is_contradicted(replicas: Replicas, tally: Tally) -> bool:
    """Whether aimed or ordinary draws have met errors that the chains know nothing of."""
    shares = replicas.draws / replicas.draws.sum()
    by_aiming = np.exp(logsumexp(replicas.log_by_aiming, b=shares))
    by_others = max(by_aiming, sample_of(tally, "ber_computed").mean)
    return bool(by_others > _CONTRADICTION * (shares @ replicas.ber_computed))
