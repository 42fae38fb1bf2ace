"""The sampler's two kinds of batch, and what each adds to a tally."""

import numpy as np
from scipy.special import logsumexp

from ...common import doubts
from ...common.arrays import Array, energy
from ...model import derived
from ...precoders.core.robust import MayBeRobust
from ...precoders.formulation.links import MAX_SNR
from ...precoders.table import Checked
from ...results.replicas import Replicas
from ...results.tally import OF_TUNING, SAMPLER_DRAWS, Tally
from ..config.plan import Plan
from ..simulation.built_in_link import errors_on
from ..simulation.computed_ber import computed_ber
from ..simulation.draws import Draws
from .chains import resampled
from .integrand import Integrand
from .replica import replica
from .tuning import Tuning, tune

SENT = 64  #: the number of states of each replica that go through the blocks
_NOTABLE_SHARE = 0.1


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
    """Tally one replica, and run the link itself on some of its states, picked by weight."""
    integrand, rng = Integrand(plan, precoder, no), draws.generator("sampler")
    found = replica(integrand, Tuning.stored_in(tuning), len(draws.numbers) - SENT, rng)
    bits = plan.link_options["num_symbols"] * plan.modulation.bits
    computed_by_user = found.log_weights.shape[1] * np.exp(logsumexp(found.log_weights, axis=0))

    x = found.x[resampled(logsumexp(found.log_weights, axis=1), SENT, rng)]
    sent = draws._replace(numbers=draws.numbers[-SENT:])
    channels, pilot_noise = integrand.channels(x), integrand.pilot_noise(x)
    _warn_of_capped_designs(plan, precoder, channels.now[0], no)
    errors, seen = errors_on(plan, precoder, sent, channels, no, pilot_noise)
    unbiased = computed_ber(plan, seen, rng).sum(1)
    as_guided = computed_ber(plan, seen).sum(1)
    # These are all 1 unless the guide takes the interference as Gaussian.
    corrections = np.divide(unbiased, as_guided, out=np.ones(SENT), where=as_guided > 0)
    one = Replicas(
        draws=np.array([len(draws.numbers)]),
        ber=np.array([computed_by_user.mean() * corrections.mean()]),
        computed_by_user=computed_by_user[None],
        least_variance=np.array([found.least_variance]),
        log_by_chains=np.array([found.log_by_chains]),
        independent=_sum_and_number(found.independent)[None],
        errors_counted=np.array([errors.sum()]),
        errors_expected=np.array([unbiased.sum() * bits]),
    )
    return {SAMPLER_DRAWS: np.array(len(draws.numbers)), **one.as_tally()}


def _warn_of_capped_designs(plan: Plan, precoder: Checked, h: Array, no: float) -> None:
    """Warn if many of the channels ``h``, which make the errors, are too strong for the solvers."""
    snr = energy(h).sum(1) * derived.user_powers(plan.system) / no
    is_capped = np.mean(snr.max(1) > MAX_SNR) > _NOTABLE_SHARE
    if is_capped and plan.source.has_path_loss and isinstance(precoder, MayBeRobust):
        doubts.warn(
            f"many errors of {precoder.name} come from draws in which the relay receives a user at "
            f"over {10 * np.log10(MAX_SNR):.0f} dB; the solvers design those as if all users were "
            "weaker, which may raise the result. A path_loss with a least loss avoids that"
        )


def _sum_and_number(values: Array) -> Array:
    return np.array([values.sum(), len(values)])
