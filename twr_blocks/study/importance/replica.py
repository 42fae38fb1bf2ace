"""One independent, unbiased estimate of the mean BER."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, log_softmax, logsumexp

from ...common import Array
from ...results.replicas import Replicas
from ...results.tally import SAMPLER_DRAWS, Tally
from ..computed_ber import computed_ber
from ..draws import Draws
from ..experiment import OperatingPoint
from .chains import Weighted, climb, resampled
from .integrand import Integrand
from .tuning import Group, Tuning

SENT = 64  #: the number of states of each replica that go through the blocks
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
    by_aiming, by_chains = np.full_like(aimed.log_bers, -np.inf), []
    for group, climbed in zip(tuning.groups, climbs, strict=True):
        log_weights = aimed.log_ber(group.users) + log_factor - log_boost - math.log(count)
        log_weights += log_expit(group.log_odds_of_aiming(integrand, log_boost, aimed))
        by_aiming = np.maximum(by_aiming, _by_user(group, Weighted(aimed, log_weights)))

        states, log_weights = climbed.sample
        log_odds = group.log_odds_of_aiming(integrand, proposal.log_boost(states.x), states)
        by_chains.append(_by_user(group, Weighted(states, log_weights + log_expit(-log_odds))))

    all_states = [aimed, *(climbed.sample.states for climbed in climbs)]
    counts, parts = list(map(integrand.counts, all_states)), [by_aiming, *by_chains]
    log_guide = logsumexp(np.concatenate(parts))
    by_aiming, *by_chains = (np.where(c, p, -np.inf) for c, p in zip(counts, parts, strict=True))
    log_weights = np.concatenate([by_aiming, *by_chains])
    log_total = max(logsumexp(log_weights), log_guide + _LOG_OF_NOTHING)
    variance = count * np.exp(by_aiming - log_total).sum(1).var()
    for part, climbed in zip(by_chains, climbs, strict=True):
        variance += np.exp(part - log_total).sum() ** 2 * climbed.variance
    log_by_chains = logsumexp(np.concatenate([c.sample.log_weights for c in climbs]))
    ordinary = [integrand.weighed(climbed.first) for climbed in climbs]
    return Replica(
        x=np.concatenate([states.x for states in all_states]),
        log_weights=log_weights,
        counts=np.concatenate(counts),
        least_variance=variance,
        log_by_chains=log_by_chains + (log_total - log_guide),
        independent=np.concatenate([integrand.weighed(aimed, log_factor - log_boost), *ordinary]),
    )


def _by_user(group: Group, sample: Weighted) -> Array:
    """Divide each weight among the group's users by their errors, and return the logs [B, U]."""
    log_bers = sample.states.log_bers
    by_user = np.full_like(log_bers, -np.inf)
    log_shares = log_softmax(log_bers[:, group.users], axis=1)
    by_user[:, group.users] = sample.log_weights[:, None] + log_shares
    return by_user


def replica_tally(point: OperatingPoint, draws: Draws, tuning: Tally) -> Tally:
    """Tally one replica. For a BER, the link itself runs on some of its states."""
    integrand, rng = Integrand(point), draws.generator("sampler")
    sends_bits = point.experiment.metric.sends_bits
    designs = len(draws.numbers) - SENT * sends_bits
    found = replica(integrand, Tuning.stored_in(tuning), designs, rng)
    users = found.log_weights.shape[1]
    by_user = users * np.exp(logsumexp(found.log_weights, axis=0))
    one = Replicas(
        draws=np.array([len(draws.numbers)]),
        ber=np.array([by_user.mean()]),
        computed_by_user=by_user[None],
        least_variance=np.array([found.least_variance]),
        log_by_chains=np.array([found.log_by_chains]),
        independent=np.array([[found.independent.sum(), len(found.independent)]]),
        errors_counted=np.zeros(1),
        errors_expected=np.zeros(1),
    )
    if sends_bits:
        x = found.x[resampled(logsumexp(found.log_weights, axis=1), SENT, rng)]
        errors, seen = integrand.sent(x, draws.part(slice(-SENT, None)))
        unbiased = computed_ber(point, seen, rng).sum(1)
        as_guided = computed_ber(point, seen).sum(1)
        # These are all 1 unless the guide takes the interference as Gaussian.
        corrections = np.divide(unbiased, as_guided, out=np.ones(SENT), where=as_guided > 0)
        bits = point.experiment.link_options["num_symbols"] * point.modulation.bits
        one = one._replace(
            ber=one.ber * corrections.mean(),
            errors_counted=np.array([errors.sum()]),
            errors_expected=np.array([unbiased.sum() * bits]),
        )
    else:  # a state with several streams in outage counts once
        per_state = users * np.exp(found.log_weights).sum(1) / np.maximum(found.counts.sum(1), 1)
        one = one._replace(outage_any=np.array([per_state.sum()]))
    return {SAMPLER_DRAWS: np.array(len(draws.numbers)), **one.as_tally()}
