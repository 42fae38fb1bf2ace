"""One independent, unbiased estimate of the mean BER."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, log_softmax, logsumexp

from ...common.arrays import Array
from .chains import Weighted, climb
from .integrand import Integrand
from .tuning import Group, Tuning

_LOG_OF_NOTHING = -100.0  # a share of the guide that stands for a replica without any outage


class Replica(NamedTuple):
    """One estimate of the mean BER, and what helps to judge it."""

    x: Array  #: the aimed draws, and then the last states of each group's chains
    #: Log weights [B, U]. A region's total weight estimates each user's part of the mean BER there.
    log_weights: Array
    counts: Array  #: [B, U]: whether a user's value counts, as it does in outage and for any BER
    least_variance: float  #: the total's relative variance, as far as this replica alone shows
    log_by_chains: float  #: the log of the total, had there been no aimed draws
    independent: Array  #: the weighted BER of each aimed draw, and of each ordinary one


def replica(
    integrand: Integrand, tuning: Tuning, designs: int, rng: np.random.Generator
) -> Replica:
    """Estimate the mean BER without bias, with exactly so many designs."""
    proposal, count = tuning.proposal(integrand), round(tuning.share_aimed * designs)
    x, log_factor = proposal.draw(integrand, count, rng)
    aimed, log_boost = integrand(x), proposal.log_boost(x)
    climbs = [
        climb(integrand, group.users, group.ladder, its_designs, rng)
        for group, its_designs in zip(tuning.groups, tuning.divided(designs - count), strict=True)
    ]

    # Aimed draws and chains both cover all states, so each takes only its share of every one.
    of_aimed, of_chains = np.full_like(aimed.log_bers, -np.inf), []
    for group, climbed in zip(tuning.groups, climbs, strict=True):
        log_weights = aimed.log_ber(group.users) + log_factor - log_boost - math.log(count)
        log_weights += log_expit(group.log_odds_of_aiming(integrand, log_boost, aimed))
        of_aimed = np.maximum(of_aimed, _by_user(group, Weighted(aimed, log_weights)))

        states, log_weights = climbed.sample
        log_share = log_expit(
            -group.log_odds_of_aiming(integrand, proposal.log_boost(states.x), states)
        )
        of_chains.append(_by_user(group, Weighted(states, log_weights + log_share)))

    all_states = [aimed, *(climbed.sample.states for climbed in climbs)]
    counts, parts = list(map(integrand.counts, all_states)), [of_aimed, *of_chains]
    log_of_guide = logsumexp(np.concatenate(parts))
    of_aimed, *of_chains = (np.where(c, p, -np.inf) for c, p in zip(counts, parts, strict=True))
    log_weights = np.concatenate([of_aimed, *of_chains])
    log_total = max(logsumexp(log_weights), log_of_guide + _LOG_OF_NOTHING)
    variance = count * np.exp(of_aimed - log_total).sum(1).var()
    for part, climbed in zip(of_chains, climbs, strict=True):
        variance += np.exp(part - log_total).sum() ** 2 * climbed.variance
    log_by_chains = logsumexp(np.concatenate([c.sample.log_weights for c in climbs]))
    ordinary = [integrand.weighed(climbed.first) for climbed in climbs]
    return Replica(
        x=np.concatenate([states.x for states in all_states]),
        log_weights=log_weights,
        counts=np.concatenate(counts),
        least_variance=variance,
        log_by_chains=log_by_chains + (log_total - log_of_guide),
        independent=np.concatenate([integrand.weighed(aimed, log_factor - log_boost), *ordinary]),
    )


def _by_user(group: Group, sample: Weighted) -> Array:
    """Divide each weight among the group's users by their errors, and return the logs [B, U]."""
    log_bers = sample.states.log_bers
    by_user = np.full_like(log_bers, -np.inf)
    log_shares = log_softmax(log_bers[:, group.users], axis=1)
    by_user[:, group.users] = sample.log_weights[:, None] + log_shares
    return by_user
