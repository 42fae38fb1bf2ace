"""The integrand: the computed BER as a function of a draw's Gaussian numbers. In a sweep of the
outage, a guide takes the place of the BER throughout this folder."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...common import Array, ratio
from ...model import CSI, Channels, is_sent
from ...model.disturbances import has_ceiling
from ...model.fading import direct
from ...model.fading.geometry import DROP, SHADOWING
from ...model.reception import Equalised, on_true_channel
from ...precoders.schemes.base import SchemeDesign
from ...results.metric import OUTAGE
from .. import pipeline
from ..computed_ber import log_computed_ber
from ..draws import Draws
from ..experiment import OperatingPoint

#: The guide of an outage falls by this many nepers where the SINR is twice the threshold.
_STEEPNESS, _LEAST_EXCESS = 8, 1e-12
_LESS_NOISE = 1e-6  # with this share of the noise, an SINR is at its ceiling
_LEAST_STEP_OF_LOSS = 0.15  # of a drop's and the shadowing's numbers
_ERRORS = "errors of "  # those of a direct path's estimate, before the name of its fading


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
    ``x[:, 0]``, and the extra draws come next. If the channels are estimated, as many layers
    follow with the estimates' errors, made white and scaled to unit power. The last layers hold the
    model's static numbers, if it has any, and all numbers of a direct path.
    """

    def __init__(self, point: OperatingPoint) -> None:
        self.point, self.experiment = point, point.experiment
        self._extra = self.experiment.correlations.extra_draws()
        self._num_channels = 1 + len(self._extra)
        self._before_static = self._num_channels * (1 + self.experiment.is_estimated)
        self._counts = dict(self.experiment.source.static_counts)
        if self.experiment.system.direct_path:
            fading = self.experiment.direct.fading_counts(self.experiment.correlations)
            self._counts |= self.experiment.direct.static_counts | fading
            if self.experiment.is_estimated:
                self._counts |= {_ERRORS + name: n for name, n in fading.items()}

    def ordinary(self, rng: np.random.Generator, count: int) -> Array:
        """Draw states of ordinary fading."""
        m, users, n = self.experiment.system.channel_shape
        static = sum(self._counts.values())
        layers = self._before_static + math.ceil(static / (m * n))
        parts = rng.normal(scale=np.sqrt(0.5), size=(count, layers, m, users, n, 2))
        x = parts.view(complex)[..., 0]
        x[:, : self._before_static] *= self.experiment.antennas
        return x

    def static(self, x: Array) -> dict[str, Array]:
        """Return the static numbers of the states by name, as views [B, count, U] into ``x``."""
        m, users, n = self.experiment.system.channel_shape
        layers, counts = x[:, self._before_static :], self._counts
        rows = layers.reshape(len(x), layers.shape[1] * m * n, users)
        ends = dict(zip(counts, itertools.accumulate(counts.values()), strict=True))
        return {name: rows[:, end - counts[name] : end] for name, end in ends.items()}

    def moved(self, x: Array, step: float, rng: np.random.Generator) -> Array:
        """Return states near ``x``, by a reversible move that keeps the density of ordinary fading
        (preconditioned Crank-Nicolson). A step of 1 is a new draw."""
        fresh, fading = self.ordinary(rng, len(x)), self.experiment.source.small_scale
        new = math.sqrt(1 - step**2) * x + step * fresh
        before, after, anew = map(self.static, (x, new, fresh))
        own_step = max(step, _LEAST_STEP_OF_LOSS)  # however narrow a fade, the loss may move
        for name in after.keys() & {DROP, SHADOWING, direct.SHADOWING}:
            after[name][:] = math.sqrt(1 - own_step**2) * before[name] + own_step * anew[name]
        if fading.static_counts:  # a fade cancels the line of sight, so the scattering turns too
            turn = fading.line_of_sight(after) * fading.line_of_sight(before).conj()
            new[:, : self._num_channels] *= turn[:, None]
        return new

    def __call__(self, x: Array) -> Evaluated:
        """Design for each state, and return the states with their log BERs."""
        return Evaluated(x, np.concatenate([self._log_bers(x[rows]) for rows in self._batches(x)]))

    def sent(self, x: Array, draws: Draws) -> tuple[Array, Equalised]:
        """Send the bits and noise of these draws through the blocks. Return each state's bit errors
        and what reaches its demappers."""
        point, errors, seen = self.point, [], []
        for rows in self._batches(x):
            csi = self._csi(x[rows])
            made = pipeline.design(point, csi)
            assert not isinstance(made, SchemeDesign)  # whose BER is never sampled
            wrong = pipeline.send(point, csi, made, draws.part(rows))
            errors.append(wrong[:, is_sent(point.system)].sum((1, 2)))
            seen.append(on_true_channel(point.system, csi, made.compact, made.u, point.no)[0])
        return np.concatenate(errors), Equalised(*map(np.concatenate, zip(*seen, strict=True)))

    def _batches(self, x: Array) -> list[slice]:
        size = self.experiment.batch_size
        return [slice(first, first + size) for first in range(0, len(x), size)]

    def channels(self, x: Array) -> Channels:
        """Return the true channels of the states."""
        source, correlations = self.experiment.source, self.experiment.correlations
        static = self.static(x)
        drawn = source.channels(
            correlations, x[:, 0], lambda role: x[:, 1 + self._extra.index(role)], static
        )
        if not self.experiment.system.direct_path:
            return drawn
        return drawn._replace(direct=self.experiment.direct.channels(correlations, static))

    def _csi(self, x: Array) -> CSI:
        """Return what the nodes know, from pilots whose white noise gives the states' errors."""
        errors = [*x[:, self._num_channels : self._before_static].swapaxes(0, 1)]
        at_users = x[0, 0, 0].size
        errors += [
            z.reshape(len(x), at_users, -1)
            for name, z in self.static(x).items()
            if name.startswith(_ERRORS)
        ]
        noise = [np.fft.fft(error.reshape(*error.shape[:2], -1), norm="ortho") for error in errors]
        return pipeline.estimate(self.point, self.channels(x), [(white, None) for white in noise])

    def weighed(self, states: Evaluated, log_weights: Array | float = 0.0) -> Array:
        """Return each state's part [B] of the result, for these weights of its density."""
        log_values = np.where(self.counts(states), states.log_bers, -np.inf)
        return np.exp(states._replace(log_bers=log_values).log_ber() + log_weights)

    def _log_bers(self, x: Array) -> Array:
        point, csi = self.point, self._csi(x)
        made = pipeline.design(point, csi)
        if isinstance(made, SchemeDesign):  # only its outage is sampled
            return self._log_guide(self._without_plateau(made))

        def seen(no: float) -> Equalised:
            return on_true_channel(point.system, csi, made.compact, made.u, no)[0]

        if self.experiment.metric is not OUTAGE:
            return log_computed_ber(point, seen(point.no))
        sinr = made.sinr if csi.is_perfect else seen(point.no).sinr(point.system)
        if has_ceiling(point.system):
            sinr = self._without_ceiling(sinr, seen(point.no * _LESS_NOISE).sinr(point.system))
        return self._log_guide(sinr)

    def _log_guide(self, sinr: Array) -> Array:
        """Return the log of a function that is 1 in outage, and gives the chains a slope."""
        measuring, sinr = self.point.measuring, sinr[:, is_sent(self.experiment.system)]
        excess = np.maximum(sinr / measuring.threshold - 1, _LEAST_EXCESS)
        return np.where(measuring.is_in_outage(sinr), 0, -_STEEPNESS * excess)

    def _without_ceiling(self, sinr: Array, ceiling: Array) -> Array:
        """Return SINRs that are in outage where these are, but fall with the noise however high
        the SNR is. The hardware holds the true ones at their ``ceiling``, where no fade shows."""
        threshold = self.point.measuring.threshold
        left = np.maximum(1 - ratio(sinr, ceiling), _LEAST_EXCESS)
        return np.where(sinr > threshold, threshold + (sinr - threshold) / left, sinr)

    def _without_plateau(self, made: SchemeDesign) -> Array:
        """Return SINRs that are in outage where the scheme's are. A limit that S streams share
        holds them near the S-th root of the SNR, and would hide any one's fade from the chains."""
        if made.unshared_sinr is None:
            return made.sinr
        threshold, streams = self.point.measuring.threshold, made.sinr.shape[1]
        margin = np.clip(made.sinr / threshold, 1, 1e300 ** (1 / 2 / streams)) ** (streams - 1)
        return np.minimum(made.unshared_sinr, made.sinr * margin)

    def counts(self, states: Evaluated) -> Array:
        """Return [B, U] whether each user's value is part of the result, and not only a guide."""
        return (states.log_bers == 0) | (self.experiment.metric is not OUTAGE)
