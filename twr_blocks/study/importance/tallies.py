"""The sampler's two kinds of batch, and what each adds to a tally."""

import numpy as np
from scipy.special import logsumexp

from ...common.arrays import Array
from ...precoders.table import Checked
from ...results.replicas import Replicas
from ...results.tally import OF_TUNING, SAMPLER_DRAWS, Tally
from ..config.plan import Plan
from ..simulation.computed_ber import computed_ber
from ..simulation.draws import Draws
from .chains import resampled
from .integrand import Integrand
from .replica import replica
from .tuning import Tuning, tune

SENT = 64  #: the number of states of each replica that go through the blocks


def tuning_tally(plan: Plan, precoder: Checked, draws: Draws, no: float) -> Tally:
    """Tune the sampler, and return a tally with the settings that the replicas will get."""
    designs, rng = len(draws.numbers), draws.generator("sampler")
    tuning, independent = tune(Integrand(plan, precoder, no), designs, rng)
    return {
        SAMPLER_DRAWS: np.array(designs),
        OF_TUNING + "independent": _sum_and_number(independent),
        **tuning.as_tally(),
    }


def replica_tally(plan: Plan, precoder: Checked, draws: Draws, no: float, tuning: Tally) -> Tally:
    """Tally one replica. For a BER, the link itself runs on some of its states."""
    integrand, rng = Integrand(plan, precoder, no), draws.generator("sampler")
    designs = len(draws.numbers) - SENT * plan.metric.sends_bits
    found = replica(integrand, Tuning.stored_in(tuning), designs, rng)
    users = found.log_weights.shape[1]
    by_user = users * np.exp(logsumexp(found.log_weights, axis=0))
    one = Replicas(
        draws=np.array([len(draws.numbers)]),
        ber=np.array([by_user.mean()]),
        computed_by_user=by_user[None],
        least_variance=np.array([found.least_variance]),
        log_by_chains=np.array([found.log_by_chains]),
        independent=_sum_and_number(found.independent)[None],
        errors_counted=np.zeros(1),
        errors_expected=np.zeros(1),
    )
    if found.counts.any():
        x = found.x[resampled(logsumexp(found.log_weights, axis=1), SENT, rng)]
    if plan.metric.sends_bits:
        one = _with_bits(one, integrand, x, draws._replace(numbers=draws.numbers[-SENT:]), rng)
    else:  # a state with several streams in outage counts once
        in_outage = np.maximum(found.counts.sum(1), 1)
        of_any = users * np.exp(found.log_weights).sum(1) / in_outage
        one = one._replace(outage_any=np.array([of_any.sum()]))
    return {SAMPLER_DRAWS: np.array(len(draws.numbers)), **one.as_tally()}


def _with_bits(
    one: Replicas, integrand: Integrand, x: Array, sent: Draws, rng: np.random.Generator
) -> Replicas:
    """Send bits through the link on the states ``x``, which were picked by their weights."""
    from ..simulation.built_in_link import errors_on  # it loads Sionna

    plan, precoder, no = integrand.plan, integrand.precoder, integrand.no
    channels, pilot_noise = integrand.channels(x), integrand.pilot_noise(x)
    errors, seen = errors_on(plan, precoder, sent, channels, no, pilot_noise)
    unbiased = computed_ber(plan, seen, rng).sum(1)
    as_guided = computed_ber(plan, seen).sum(1)
    # These are all 1 unless the guide takes the interference as Gaussian.
    corrections = np.divide(unbiased, as_guided, out=np.ones(SENT), where=as_guided > 0)
    bits = plan.link_options["num_symbols"] * plan.modulation.bits
    return one._replace(
        ber=one.ber * corrections.mean(),
        errors_counted=np.array([errors.sum()]),
        errors_expected=np.array([unbiased.sum() * bits]),
    )


def _sum_and_number(values: Array) -> Array:
    return np.array([values.sum(), len(values)])
