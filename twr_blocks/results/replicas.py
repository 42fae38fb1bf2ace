"""The estimates of importance sampling at a point, and the tests of whether to trust them."""

from typing import NamedTuple

import numpy as np

from ..common import Array, ratio, take
from ..stats.intervals import UNKNOWN, Estimate, replicated_rate, standard_error
from .tally import REPLICA, TUNED, Tally, sample_of

_FEWEST_REPLICAS, _FEWEST_THAT_REACH = 5, 2
#: Chains have a relative variance of up to this times ln(BER)^2 / designs. Above 1, their tail
#: would hide it.
_VARIANCE_PER_SQUARED_LOG = 7
#: Standard errors, as shares of the value, above which the replicas do not agree. Beyond the
#: first, their spread is no guide to the tail. Beyond the second, the chains are no safety net.
_MOST_ERROR, _MOST_ERROR_OF_CHAINS = 0.5, 1.0
#: Ratios of the independent draws' mean to the result. One lucky draw gives the first in a few
#: runs of a hundred. By Markov's inequality, the second has a chance of at most 1%.
_SUSPICIOUS, _CONTRADICTION = 3, 100
_UPPER_END_OF_ONE = 5.57  # the upper end of the 95% interval for a Poisson count of one
_LEAST_SHARE_OF_USER = 0.01  # a share of the mean BER; the sampler does not seek out fewer errors


class Replicas(NamedTuple):
    """Independent, unbiased estimates. The first axis of each field is the replica."""

    draws: Array  #: the number of designs that each replica has made, which is its weight
    ber: Array  #: the estimate. Here and below, a sweep of the outage has that in place of the BER
    computed_by_user: Array  #: the streams' BERs [R, S], with Gaussian or enumerated interference
    least_variance: Array  #: the least relative variance of the users' mean that each replica shows
    log_by_chains: Array  #: the logarithm of that mean by sequential Monte Carlo alone
    independent: Array  #: [R, 2]: the sum of its independent draws' weighted BERs; their number
    errors_counted: Array  #: the errors that the link counted on some of the sampled channels
    errors_expected: Array  #: the errors that the computed BERs predict on those channels
    outage_any: Array | None = None  #: only a sweep of the outage has it

    def as_tally(self) -> Tally:
        return {REPLICA + name: v for name, v in self._asdict().items() if v is not None}

    def mean(self, values: Array) -> Array:
        return np.average(values, axis=0, weights=self.draws)

    def agree_on(self, rates: Array) -> bool:
        return bool(standard_error(rates, self.draws) < _MOST_ERROR * self.mean(rates))


class Mixed(NamedTuple):
    """A result of the sampler."""

    replicas: Replicas
    rates: dict[str, Array]  #: each replica's estimate of the columns that the sampler has sought
    least_reach: float  #: the least upper end over the value, if independent draws suggest more

    def user_ber(self, places: Array) -> Estimate:
        """Return the BER of a user, who decodes the counted streams at these places; NaN if the
        replicas have seen too little of its errors."""
        by_stream = self.replicas.computed_by_user
        rates, means = by_stream[:, places].mean(1), self.replicas.mean(by_stream)
        is_sought = means[places].mean() >= _LEAST_SHARE_OF_USER * means.mean()
        if not (is_sought and self.replicas.agree_on(rates)):
            return UNKNOWN
        return self.estimate(rates, share=means[places].sum() / means.sum())

    def estimate(self, rates: Array, share: float = 1.0) -> Estimate:
        """Return the mean of the replicas' ``rates``, which rest on this share of their errors."""
        sizes = self.replicas.draws
        least_error = np.sqrt((sizes / sizes.sum()) ** 2 @ self.replicas.least_variance / share)
        value, low, high = replicated_rate(rates, sizes, least_error)
        return Estimate(value, low, min(max(high, self.least_reach * value), 1.0))


def replicas_in(tally: Tally) -> Replicas | None:
    if REPLICA + "draws" not in tally:
        return None
    return Replicas(*(tally.get(REPLICA + name) for name in Replicas._fields))  # type: ignore[arg-type]


def mixed(tally: Tally) -> Mixed | None:
    """Return the result of all large enough replicas; None if they disagree or are contradicted."""
    if (every := replicas_in(tally)) is None:
        return None
    # The tuning decides this before any of them runs, so the choice adds no bias.
    fewest_draws = _VARIANCE_PER_SQUARED_LOG * tally[TUNED + "log_ber"] ** 2
    replicas = take(every, every.draws >= fewest_draws)
    if len(replicas.draws) < _FEWEST_REPLICAS or not replicas.agree_on(replicas.ber):
        return None
    found = replicas.mean(replicas.computed_by_user).mean()
    if not _chains_hold(replicas, found, may_get_lost=TUNED + "quantiles" in tally):
        return None
    excess, without_luckiest = ratio(_by_independent_draws(tally, every), found)
    if excess > _CONTRADICTION or without_luckiest > _SUSPICIOUS:
        return None
    rates = {"ber": replicas.ber, "ber_computed": replicas.computed_by_user.mean(1)}
    if replicas.outage_any is not None:
        rates = {"outage": replicas.ber, "outage_any": replicas.outage_any}
    return Mixed(replicas, rates, _UPPER_END_OF_ONE * excess if excess > _SUSPICIOUS else 1.0)


def _chains_hold(replicas: Replicas, found: float, *, may_get_lost: bool) -> bool:
    """Return whether the chains alone are steady enough to show a fade that is not aimed at.

    A line of sight and shadowing give a user ways to fade that lie far apart, so some replicas'
    chains get lost in the wrong one. There it is enough that several others reach the result.
    """
    if standard_error(replicas.log_by_chains, replicas.draws) < _MOST_ERROR_OF_CHAINS:
        return True
    reach_it = replicas.log_by_chains > np.log(found) - _MOST_ERROR_OF_CHAINS
    return may_get_lost and int(reach_it.sum()) >= _FEWEST_THAT_REACH


def _by_independent_draws(tally: Tally, replicas: Replicas) -> Array:
    """Return the independent draws' mean BER, with and without the batch that adds most. Unlike
    the chains, these draws meet a failure that nothing announces."""
    ordinary = sample_of(tally, "ber_computed" if replicas.outage_any is None else "outage")
    before = np.array([[ordinary.total, ordinary.draws], tally[TUNED + "independent"]])
    totals, draws = np.vstack([before, replicas.independent]).T
    return np.array([totals.sum(), np.sort(totals)[:-1].sum()]) / draws.sum()
