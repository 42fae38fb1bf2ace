"""One independent, unbiased estimate of the mean BER."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, logsumexp, softmax

from .chains import Weighted, climb
from .integrand import Evaluated, Integrand
from .tuning import Tuning


class Replica(NamedTuple):
    """The estimate, and what helps to judge it."""

    sample: Weighted
    least_variance: float  #: of the total, over its square, as far as this replica alone shows
    log_by_chains: float
    log_by_draws: float  #: the aimed ones and the ordinary ones, without a limit on any weight


def replica(
    integrand: Integrand, tuning: Tuning, designs: int, rng: np.random.Generator
) -> Replica:
    """Makes exactly so many designs."""
    aim, count = tuning.aim(integrand), round(tuning.share_aimed * designs)
    aimed = integrand(aim.aimed(integrand.ordinary(rng, count), rng))
    climbed = climb(integrand, tuning.ladder, designs - count, rng)

    states = Evaluated(*map(np.concatenate, zip(aimed, climbed.sample.states, strict=True)))
    log_boost = aim.log_boost(states.x)
    of_aimed, of_chains = (
        aimed.log_ber - log_boost[:count] - math.log(count),
        climbed.sample.log_weights,
    )
    # Either set of weights covers all states, so each takes only its share of every one.
    log_odds = tuning.log_odds_of_aiming(log_boost, states.log_ber)
    log_weights = np.concatenate(
        [of_aimed + log_expit(log_odds[:count]), of_chains + log_expit(-log_odds[count:])]
    )
    shares = softmax(log_weights)
    return Replica(
        Weighted(states, log_weights),
        least_variance=count * shares[:count].var() + shares[count:].sum() ** 2 * climbed.variance,
        log_by_chains=logsumexp(of_chains),
        log_by_draws=np.logaddexp(logsumexp(of_aimed), climbed.log_by_first) - math.log(2),
    )
