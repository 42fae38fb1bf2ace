"""Candidates for aimed draws under any channel model, with a density in closed form.

Let y be the part of a user's fading that a fade makes small, in units of its scattering. It is
CN(mean, I), where the mean is that of the line of sight. Weighting it by exp(-lambda |y|^2) gives
CN(s mean, s I) with s = 1 / (1 + lambda). A candidate has one of many such s, and its user's
shadowing has one of several shifts.
"""

import math

import numpy as np

from ...common.arrays import Array, OnArrays, energy
from ...model.fading.large_scale import SHADOWING
from ...model.fading.small_scale import correlated
from ...precoders.formulation.links import top_direction
from .fades import Fade, outside_span, through_dominant_beams
from .integrand import Integrand

_LEVELS = 16  # the values of s
_SHIFT_STEP = 1.5  # between the shifts of the shadowing, in standard deviations


class Tilting:
    """The candidates for one fade on the hop of a state's first layer. ``deepest`` is about the
    least probability of a fade that matters."""

    def __init__(self, integrand: Integrand, fade: Fade, deepest: float) -> None:
        plan, (self._user, self._others) = integrand.plan, fade
        self._lasting, self._fading = integrand.lasting, plan.source.small_scale
        self._antennas, m = plan.antennas, plan.system.num_relay_ant
        self._size = m - len(fade.others) if fade.others else m * plan.antennas[fade.user].sum()
        deepest = min(deepest, 0.5)  # the estimate of a common outage may even exceed 1
        self._levels = deepest ** (np.linspace(0, 1, _LEVELS) / self._size)
        self._shifts = np.arange(0, math.sqrt(-2 * math.log(deepest)) - 1, _SHIFT_STEP)
        # A power distribution bends the span of the others, so such a fade is set in the channel.
        self._is_in_channel = (
            bool(fade.others) and self._fading.powers is not None and self._fading.powers.can_invert
        )

    def aim(self, x: Array, rng: np.random.Generator) -> None:
        """Turn states of ordinary fading into candidates, in place."""
        z, lasting = x[:, 0], self._lasting(x)
        noise, mean, beam = self._parts(z[:, :, self._user], z, lasting)
        s = rng.choice(self._levels, len(x))[:, None, None]
        z[:, :, self._user] += ((np.sqrt(s) - 1) * noise + (s - 1) * mean) @ beam
        if self._is_in_channel:
            z[:, :, self._user] = self._fading.powers.numbers_of(z[:, :, self._user])
        if SHADOWING in lasting:
            of_user = lasting[SHADOWING][:, :, self._user]
            of_user += rng.choice(self._shifts, (len(x), 1)) / math.sqrt(2 * of_user.shape[1])

    def log_boost(self, x: Array) -> Array:
        """Return the log [B] of the candidates' density over that of ordinary fading."""
        z, lasting = x[:, 0], self._lasting(x)
        own, log_boost = z[:, :, self._user], np.zeros(len(x))
        if self._is_in_channel:  # the user's channel was Rayleigh fading before it was tilted
            own, numbers = self._fading.powers.channels(own), own[..., self._antennas[self._user]]
            of_law = self._fading.powers.log_density(numbers).sum((1, 2))
            log_boost = -energy(own).sum(1) - of_law
        noise, mean, _ = self._parts(own, z, lasting)
        s = self._levels[:, None]
        of_y, of_mean = energy(noise + mean).sum(1), energy(mean).sum(1)
        log_boost += _log_mean_exp((1 - 1 / s) * of_y + (1 - s) * of_mean - self._size * np.log(s))
        if SHADOWING in lasting:
            of_user, shifts = lasting[SHADOWING][:, :, self._user].real, self._shifts[:, None]
            deviations = of_user.sum(1) * math.sqrt(2 / of_user.shape[1])
            log_boost += _log_mean_exp(shifts * deviations - shifts**2 / 2)
        return log_boost

    def _parts(self, own: Array, z: Array, lasting: dict[str, Array]) -> tuple[Array, Array, Array]:
        """Return y's random part and its mean, from the user's numbers ``own`` [B, M, N]; and the
        matrix that takes them back to its antennas. With others to null, y is what one beam has
        outside their span. That beam is the best within the span, and so independent of y."""
        means = np.broadcast_to(self._means(lasting), z.shape)
        mean = means[:, :, self._user]
        if not self._others:
            return own.copy(), mean, np.eye(own.shape[-1])
        others = z[:, :, self._others] + means[:, :, self._others]
        span = through_dominant_beams(
            self._fading.powers.channels(others) if self._is_in_channel else others
        )
        noise, outside_mean = np.split(outside_span(np.concatenate([own, mean], -1), span), 2, -1)
        beam = top_direction(own + mean - noise - outside_mean)[..., None]
        return noise @ beam, outside_mean @ beam, np.swapaxes(beam, 1, 2).conj()

    def _means(self, lasting: dict[str, Array]) -> Array | complex:
        """Return the line of sight in units of the scattering, and without its correlation."""
        fading = self._fading
        if not 0 < fading.k_factor < math.inf:
            return 0j
        roots = (fading.relay_root, fading.user_root)
        at_relay, at_user = (None if root is None else np.linalg.pinv(root, 1e-4) for root in roots)
        direct = correlated(fading.line_of_sight(lasting), at_relay, at_user, OnArrays)
        return math.sqrt(fading.k_factor) * direct * self._antennas


def _log_mean_exp(logs: Array) -> Array:
    largest = logs.max(0)
    return largest + np.log(np.exp(logs - largest).mean(0))
