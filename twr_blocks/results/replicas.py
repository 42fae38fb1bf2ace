"""What importance sampling has found at a point, and whether that can be trusted."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, take
from ..intervals import Estimate, replicated_rate, standard_error
from .tally import OF_REPLICAS, OF_TUNING, Tally, sample_of

_FEWEST_REPLICAS = 5
#: Chains have a relative variance of up to this times ln(BER)^2 / designs. Above 1, their tail
#: would hide it.
_VARIANCE_PER_SQUARED_LOG = 7
#: Standard errors, as shares of the value, above which the replicas do not agree. Beyond the
#: first, their spread is no guide to the tail. Beyond the second, the chains are no safety net.
_MOST_ERROR, _MOST_ERROR_OF_CHAINS = 0.5, 1.0
#: By Markov's inequality, an unbiased estimate is so many times too high in at most 1% of runs.
_CONTRADICTION = 100


class Replicas(NamedTuple):
    """Independent, unbiased estimates. The first axis of each field is the replica."""

    draws: Array  #: the designs that each has made, and so its weight
    ber_by_user: Array  #: [R, U]
    ber_computed: Array  #: with the interference as Gaussian, if it cannot be enumerated
    least_variance: Array  #: of that, over its square, as far as each replica alone shows
    log_by_chains: Array  #: its logarithm by sequential Monte Carlo alone
    log_by_draws: Array  #: and by the independent draws alone
    errors_counted: Array  #: by the link, on some of the sampled channels
    errors_expected: Array  #: on the same channels, from their computed BERs

    def as_tally(self) -> Tally:
        return {OF_REPLICAS + name: values for name, values in self._asdict().items()}

    @property
    def bers(self) -> Array:
        return self.ber_by_user.mean(-1)

    @property
    def ber(self) -> Estimate:
        return self.estimate(self.bers)

    def estimate(self, rates: Array) -> Estimate:
        """From one value of each replica."""
        shares = self.draws / self.draws.sum()
        return replicated_rate(rates, self.draws, np.sqrt(shares**2 @ self.least_variance))

    @property
    def bits_stood_for(self) -> float:
        """The bits of ordinary fading that hold as many errors as those sent."""
        return float(self.errors_expected.sum() / self.ber.value)


def replicas_in(tally: Tally) -> Replicas | None:
    """None if it has none."""
    if OF_REPLICAS + "draws" not in tally:
        return None
    return Replicas(*(tally[OF_REPLICAS + name] for name in Replicas._fields))


def mixed_replicas(tally: Tally) -> Replicas | None:
    """The replicas that are large enough, if they agree and nothing else contradicts them."""
    if (every := replicas_in(tally)) is None:
        return None
    # The tuning decides this before any of them runs, so the choice adds no bias.
    fewest_draws = _VARIANCE_PER_SQUARED_LOG * tally[OF_TUNING + "log_ber"] ** 2
    replicas = take(every, every.draws >= fewest_draws)
    if len(replicas.draws) < _FEWEST_REPLICAS or not _agree(replicas):
        return None
    by_draws = np.average(np.exp(every.log_by_draws), weights=every.draws)
    by_ordinary_draws = sample_of(tally, "ber_computed").mean
    found = np.average(replicas.ber_computed, weights=replicas.draws)
    return replicas if max(by_draws, by_ordinary_draws) <= _CONTRADICTION * found else None


def _agree(replicas: Replicas) -> bool:
    ber = np.average(replicas.bers, weights=replicas.draws)
    return bool(
        standard_error(replicas.bers, replicas.draws) < _MOST_ERROR * ber
        and standard_error(replicas.log_by_chains, replicas.draws) < _MOST_ERROR_OF_CHAINS
    )
