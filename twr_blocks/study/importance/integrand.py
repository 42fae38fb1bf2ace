"""What is integrated: the computed BER, as a function of a draw's Gaussian numbers."""

from typing import NamedTuple

import numpy as np

from ... import derived, signal_model
from ...arrays import Array
from ...precoders.table import Checked
from ..computed_ber import log_computed_ber
from ..plan import Plan
from ..true_channel import Knowledge, on_true_channel


class Evaluated(NamedTuple):
    """Some states, each of which has cost a design."""

    x: Array  #: [B, 1 or 2, M, U, N]
    log_bers: Array  #: [B, U]

    def log_ber(self, users: Array | slice = slice(None)) -> Array:
        """[B]: of these users' part of the mean over all users."""
        return np.logaddexp.reduce(self.log_bers[:, users], axis=1) - np.log(self.log_bers.shape[1])


class Integrand:
    """One precoder at one point of a sweep.

    A state ``x`` is CN(0, I) under ordinary fading. ``x[:, 0]`` is the channel. If that is
    estimated, ``x[:, 1]`` is the estimate's error, made white and scaled to unit power.
    """

    def __init__(self, plan: Plan, precoder: Checked, no: float) -> None:
        self.plan, self.precoder, self.no = plan, precoder, no
        self.width = plan.link_options["num_bits_per_symbol"]
        self.is_estimated = plan.link_options["pilot_power"] is not None
        self._batch_size = plan.batch_size()

    def ordinary(self, rng: np.random.Generator, count: int) -> Array:
        """States of ordinary fading."""
        shape = (count, 1 + self.is_estimated, *self.plan.system.channel_shape, 2)
        return rng.normal(scale=np.sqrt(0.5), size=shape).view(complex)[..., 0] * self.plan.antennas

    def __call__(self, x: Array) -> Evaluated:
        """Designs for each state."""
        parts = (x[first:][: self._batch_size] for first in range(0, len(x), self._batch_size))
        return Evaluated(x, np.concatenate([self._log_bers(part) for part in parts]))

    def pilot_noise(self, x: Array) -> Array | None:
        """[B, M, U N]: the white noise on which :class:`ChannelEstimator` makes these errors."""
        if not self.is_estimated:
            return None
        errors = x[:, 1].reshape(len(x), self.plan.system.num_relay_ant, -1)
        return np.fft.fft(errors, norm="ortho")

    def _log_bers(self, x: Array) -> Array:
        system, h, no = self.plan.system, x[:, 0], self.no
        estimate = self._estimate(x) if self.is_estimated else None
        design = self.precoder(system, h if estimate is None else estimate.h, no)
        a, u = design.a, design.u
        if self.is_estimated:
            a = signal_model.scaled_down(system, h, a, u, np.full(len(h), no))
        seen, _ = on_true_channel(system, h, a, u, no, estimate)
        return log_computed_ber(system, seen, self.width, estimated=self.is_estimated)

    def _estimate(self, x: Array) -> Knowledge:
        system, h = self.plan.system, x[:, 0]
        m, users, n = system.channel_shape
        err_var = self.no / (users * n * self.plan.link_options["pilot_power"])
        error = derived.relay_noise_root(system) @ x[:, 1].reshape(len(x), m, users * n)
        return Knowledge(h + np.sqrt(err_var) * error.reshape(h.shape), np.array(err_var))
