"""The sampler's two kinds of batch, and what each adds to a tally."""

import numpy as np
from scipy.special import logsumexp

from ...precoders.table import Checked
from ...results.replicas import Replicas
from ...results.tally import SAMPLER_DRAWS, Tally
from ..built_in_link import errors_on
from ..computed_ber import computed_ber, unbiased_ber
from ..draws import Draws
from ..plan import Plan
from .chains import resampled
from .integrand import Integrand
from .replica import replica
from .tuning import Tuning, tune

SENT = 64  #: states of each replica that go through the blocks


def tuning_tally(plan: Plan, precoder: Checked, draws: Draws, no: float) -> Tally:
    """The settings that the replicas will get."""
    tuning = tune(Integrand(plan, precoder, no), len(draws.numbers), draws.generator("sampler"))
    return {SAMPLER_DRAWS: np.array(len(draws.numbers)), **tuning.as_tally()}


def replica_tally(plan: Plan, precoder: Checked, draws: Draws, no: float, tuning: Tally) -> Tally:
    """One replica. The link itself then runs on some of its states, picked by their weights."""
    integrand, rng = Integrand(plan, precoder, no), draws.generator("sampler")
    found = replica(integrand, Tuning.stored_in(tuning), len(draws.numbers) - SENT, rng)
    states, log_weights = found.sample
    ber_computed = np.exp(logsumexp(log_weights))

    x = states.x[resampled(log_weights, SENT, rng)]
    sent = draws._replace(numbers=draws.numbers[-SENT:])
    errors, seen = errors_on(plan, precoder, sent, x[:, 0], no, integrand.pilot_noise(x))
    system, width, estimated = plan.system, integrand.width, integrand.is_estimated
    by_user = unbiased_ber(system, seen, width, rng, estimated=estimated)
    as_guided = computed_ber(system, seen, width, estimated=estimated).mean(-1, keepdims=True)
    # Where the guide is exact, these only divide its value among the users.
    factors = np.divide(by_user, as_guided, out=np.ones_like(by_user), where=as_guided > 0)
    bits_per_user = plan.link_options["num_symbols"] * width
    one = Replicas(
        draws=np.array([len(draws.numbers)]),
        ber_by_user=ber_computed * factors.mean(0, keepdims=True),
        ber_computed=np.array([ber_computed]),
        least_variance=np.array([found.least_variance]),
        log_by_chains=np.array([found.log_by_chains]),
        log_by_draws=np.array([found.log_by_draws]),
        errors_counted=np.array([errors.sum()]),
        errors_expected=np.array([by_user.sum() * bits_per_user]),
    )
    return {SAMPLER_DRAWS: np.array(len(draws.numbers)), **one.as_tally()}
