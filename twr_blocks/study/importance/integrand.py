"""The integrand: the computed BER as a function of a draw's Gaussian numbers. In a sweep of the
outage, a guide takes the place of the BER throughout this folder."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, ratio
from ...model.channel_state import ChannelState
from ...model.csi import Channels
from ...model.disturbances import has_ceiling
from ...model.routing import is_sent
from ...results.metrics import OUTAGE
from ...schemes.base import Outcome, Scheme
from ..config.plan import Plan
from ..simulation.computed_ber import log_computed_ber
from ..simulation.scheme_tally import outcome_of
from ..simulation.true_channel import estimated, served

#: The guide of an outage falls by this many nepers where the SINR is twice the threshold.
_STEEPNESS, _LEAST_EXCESS = 8, 1e-12
_LESS_NOISE = 1e-6  # with this share of the noise, an SINR is at its ceiling
_LEAST_STEP_OF_LOSS = 0.15  # of a drop's and the shadowing's numbers


class Evaluated(NamedTuple):
    """Some states, each of which has cost a design."""

    x: Array  #: the states [B, layers, M, U, N]
    log_bers: Array  #: the log BERs [B, U] of the users to whom something is sent

    def log_ber(self, users: Array | slice = slice(None)) -> Array:
        """Return the log [B] of these users' part of the mean BER over all users."""
        return np.logaddexp.reduce(self.log_bers[:, users], axis=1) - np.log(self.log_bers.shape[1])


class Integrand:
    """One precoder or scheme at one point of a sweep.

    A state ``x`` is CN(0, I) under ordinary fading. The channel model makes the uplink of
    ``x[:, 0]``, and the further draws come next. If the channels are estimated, as many layers
    follow with the estimates' errors, made white and scaled to unit power. The last layers hold the
    model's lasting numbers, if it has any.
    """

    def __init__(self, plan: Plan, precoder: Any, no: float) -> None:
        self.plan, self.precoder, self.no = plan, precoder, no
        self._batch_size, self._further = plan.batch_size(), plan.correlations.further_draws()
        self._num_channels = 1 + len(self._further)
        self._before_lasting = self._num_channels * (1 + plan.is_estimated)

    def ordinary(self, rng: np.random.Generator, count: int) -> Array:
        """Draw states of ordinary fading."""
        m, users, n = self.plan.system.channel_shape
        layers = self._before_lasting + math.ceil(sum(self.plan.source.lasting.values()) / (m * n))
        x = rng.normal(scale=np.sqrt(0.5), size=(count, layers, m, users, n, 2)).view(complex)[
            ..., 0
        ]
        x[:, : self._before_lasting] *= self.plan.antennas
        return x

    def lasting(self, x: Array) -> dict[str, Array]:
        """Return the lasting numbers of the states by name, as views [B, count, U] into ``x``."""
        m, users, n = self.plan.system.channel_shape
        layers = x[:, self._before_lasting :]
        rows = layers.reshape(len(x), layers.shape[1] * m * n, users)
        counts = self.plan.source.lasting
        return dict(
            zip(counts, np.split(rows, np.cumsum([*counts.values()], dtype=int), 1), strict=False)
        )

    def moved(self, x: Array, step: float, rng: np.random.Generator) -> Array:
        """Return states near ``x``, by a reversible move that keeps the density of ordinary fading
        (preconditioned Crank-Nicolson). A step of 1 is a new draw."""
        fresh, fading = self.ordinary(rng, len(x)), self.plan.source.small_scale
        new = math.sqrt(1 - step**2) * x + step * fresh
        before, after, of_fresh = map(self.lasting, (x, new, fresh))
        for name in (
            after.keys() - fading.lasting.keys()
        ):  # however narrow a fade, the loss may move
            own_step = max(step, _LEAST_STEP_OF_LOSS)
            after[name][:] = math.sqrt(1 - own_step**2) * before[name] + own_step * of_fresh[name]
        if fading.lasting:  # a fade cancels the line of sight, so the scattering turns with that
            turn = fading.line_of_sight(after) * fading.line_of_sight(before).conj()
            new[:, : self._num_channels] *= turn[:, None]
        return new

    def __call__(self, x: Array) -> Evaluated:
        """Design for each state, and return the states with their log BERs."""
        parts = (x[first:][: self._batch_size] for first in range(0, len(x), self._batch_size))
        return Evaluated(x, np.concatenate([self._log_bers(part) for part in parts]))

    def channels(self, x: Array) -> Channels:
        """Return the true channels of the states."""
        return self.plan.source.channels(
            self.plan.correlations,
            x[:, 0],
            lambda k: x[:, 1 + self._further.index(k)],
            self.lasting(x),
        )

    def pilot_noise(self, x: Array) -> list[Array]:
        """Return the white noise, [B, M, U N] each, that gives the pilots these errors."""
        return [np.fft.fft(errors, norm="ortho") for errors in self._white_errors(x)]

    def _white_errors(self, x: Array) -> list[Array]:
        m, layers = self.plan.system.num_relay_ant, range(self._num_channels, self._before_lasting)
        return [x[:, layer].reshape(len(x), m, -1) for layer in layers]

    def weighed(self, states: Evaluated, log_weights: Array | float = 0.0) -> Array:
        """Return each state's part [B] of the result, for these weights of its density."""
        log_values = np.where(self.counts(states), states.log_bers, -np.inf)
        return np.exp(states._replace(log_bers=log_values).log_ber() + log_weights)

    def _log_bers(self, x: Array) -> Array:
        system, no, channels = self.plan.system, self.no, self.channels(x)
        if isinstance(self.precoder, Scheme):  # only its outage is sampled
            outcome = outcome_of(self.plan, self.precoder, ChannelState.of(*channels.now), no)
            return self._log_guide(self._without_plateau(outcome))
        noise = [[white] for white in self.pilot_noise(x)]
        estimates = estimated(self.plan, channels, no, noise)
        found = served(self.plan, self.precoder, no, channels, estimates)
        if self.plan.metric is not OUTAGE:
            return log_computed_ber(self.plan, found.on_true_channel(no)[0])
        sinr = found.design.sinr
        if found.is_for_other_csi:
            sinr = found.on_true_channel(no)[0].sinr(system)
        if has_ceiling(system):
            ceiling = found.on_true_channel(no * _LESS_NOISE)[0].sinr(system)
            sinr = self._without_ceiling(sinr, ceiling)
        return self._log_guide(sinr)

    def _log_guide(self, sinr: Array) -> Array:
        """Return the log of a function that is 1 in outage, and gives the chains a slope."""
        wanted, sinr = self.plan.wanted, sinr[:, is_sent(self.plan.system)]
        excess = np.maximum(sinr / wanted.threshold - 1, _LEAST_EXCESS)
        return np.where(wanted.is_in_outage(sinr), 0, -_STEEPNESS * excess)

    def _without_ceiling(self, sinr: Array, ceiling: Array) -> Array:
        """Return SINRs that are in outage where these are, but fall with the noise however high
        the SNR is. The hardware holds the true ones at their ``ceiling``, where no fade shows."""
        threshold = self.plan.wanted.threshold
        left = np.maximum(1 - ratio(sinr, ceiling), _LEAST_EXCESS)
        return np.where(sinr > threshold, threshold + (sinr - threshold) / left, sinr)

    def _without_plateau(self, outcome: Outcome) -> Array:
        """Return SINRs that are in outage where the scheme's are. A limit that S streams share
        holds them near the S-th root of the SNR, and would hide any one's fade from the chains."""
        if outcome.unshared_sinr is None:
            return outcome.sinr
        threshold, streams = self.plan.wanted.threshold, outcome.sinr.shape[1]
        margin = np.clip(outcome.sinr / threshold, 1, 1e300 ** (1 / 2 / streams)) ** (streams - 1)
        return np.minimum(outcome.unshared_sinr, outcome.sinr * margin)

    def counts(self, states: Evaluated) -> Array:
        """Return [B, U] whether each user's value is part of the result, and not only a guide."""
        return (states.log_bers == 0) | (self.plan.metric is not OUTAGE)
