"""One independent, unbiased estimate of the mean BER."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, logsumexp

from .chains import Weighted, climb
from .integrand import Evaluated, Integrand
from .tuning import Tuning


class Replica(NamedTuple):
    """The estimate, and for judging it, what each of its two methods finds alone."""

    sample: Weighted
    log_by_chains: float
    log_by_aiming: float


def replica(
    integrand: Integrand, tuning: Tuning, designs: int, rng: np.random.Generator
) -> Replica:
    """Makes exactly so many designs."""
    aim, count = tuning.aim(integrand), round(tuning.share_aimed * designs)
    aimed = integrand(aim.aimed(integrand.ordinary(rng, count), rng))
    climbed, of_climbed = climb(integrand, tuning.ladder, designs - count, rng)

    states = Evaluated(*map(np.concatenate, zip(aimed, climbed, strict=True)))
    log_boost = aim.log_boost(states.x)
    of_aimed = aimed.log_ber - log_boost[:count] - math.log(count)
    # Either set of weights covers all states, so each takes only its share of every one.
    log_odds = tuning.log_odds_of_aiming(log_boost, states.log_ber)
    log_weights = np.concatenate(
        [of_aimed + log_expit(log_odds[:count]), of_climbed + log_expit(-log_odds[count:])]
    )
    return Replica(Weighted(states, log_weights), logsumexp(of_climbed), logsumexp(of_aimed))
