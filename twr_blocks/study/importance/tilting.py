"""The candidates of an aimed draw: fading that is tilted towards one fade, with a known density."""

import math

import numpy as np

from ...common import Array, OnArrays, energy
from ...model.fading import direct
from ...model.fading.geometry import SHADOWING
from ...model.fading.small_scale import correlated
from ...precoders.formulation.links import top_direction
from .fades import Fade, outside_span, through_dominant_beams
from .integrand import Integrand

_LEVELS = 16  # the values of s
_SHIFT_STEP = 1.5  # between the shifts of the shadowing, in standard deviations


class Tilting:
    """The candidates for one fade on the hop of a state's first layer, with a density in closed
    form. ``deepest`` is about the least probability of a fade that matters.

    Let y be the part of a user's fading that the fade makes small, in units of its scattering. It
    is CN(mean, I), where the mean is that of the line of sight. Weighting it by exp(-lambda |y|^2)
    gives CN(s mean, s I) with s = 1 / (1 + lambda). A candidate has one of many such s, and its
    user's shadowing has one of several shifts.
    """

    def __init__(self, integrand: Integrand, fade: Fade, deepest: float) -> None:
        experiment = integrand.experiment
        self._user, self._others, self._at_relay, self._has_direct, _ = fade
        self._static, self._fading = integrand.static, experiment.source.small_scale
        self._antennas, m = experiment.antennas, experiment.system.num_relay_ant
        self._size = m - len(fade.others) if fade.others else m * self._antennas[fade.user].sum()
        self._size = self._size * fade.at_relay + experiment.system.num_user_ant**2 * fade.direct
        deepest = min(deepest, 0.5)  # the estimate of a common outage may even exceed 1
        self._levels = deepest ** (np.linspace(0, 1, _LEVELS) / self._size)
        self._shifts = np.arange(0, math.sqrt(-2 * math.log(deepest)) - 1, _SHIFT_STEP)
        # A power distribution bends the span of the others, so such a fade is set in the channel.
        powers = self._fading.powers
        self._powers = powers if fade.others and powers is not None and powers.can_invert else None

    def aim(self, x: Array, rng: np.random.Generator) -> None:
        """Turn states of ordinary fading into candidates, in place."""
        z, static = x[:, 0], self._static(x)
        noise, mean, beam = self._parts(z[:, :, self._user], z, static)
        s = rng.choice(self._levels, len(x))[:, None, None]
        z[:, :, self._user] += ((np.sqrt(s) - 1) * noise + (s - 1) * mean) @ beam
        if self._has_direct:
            self._direct(static)[...] *= np.sqrt(s)
        if self._powers is not None:
            z[:, :, self._user] = self._powers.numbers_of(z[:, :, self._user])
        if SHADOWING in static:
            shadowing = static[SHADOWING][:, :, self._user]
            shadowing += rng.choice(self._shifts, (len(x), 1)) / math.sqrt(2 * shadowing.shape[1])

    def log_boost(self, x: Array) -> Array:
        """Return the log [B] of the candidates' density over that of ordinary fading."""
        z, static = x[:, 0], self._static(x)
        own, log_boost = z[:, :, self._user], np.zeros(len(x))
        if self._powers is not None:  # the user's channel was Rayleigh fading before it was tilted
            own, numbers = self._powers.channels(own), own[..., self._antennas[self._user]]
            log_density = self._powers.log_density(numbers).sum((1, 2))
            log_boost = -energy(own).sum(1) - log_density
        noise, mean, _ = self._parts(own, z, static)
        s = self._levels[:, None]
        in_y, in_mean = energy(noise + mean).sum(1), energy(mean).sum(1)
        in_y = in_y + energy(self._direct(static)).sum(1) if self._has_direct else in_y
        log_boost += _log_mean_exp((1 - 1 / s) * in_y + (1 - s) * in_mean - self._size * np.log(s))
        if SHADOWING in static:
            shadowing, shifts = static[SHADOWING][:, :, self._user].real, self._shifts[:, None]
            deviations = shadowing.sum(1) * math.sqrt(2 / shadowing.shape[1])
            log_boost += _log_mean_exp(shifts * deviations - shifts**2 / 2)
        return log_boost

    def _direct(self, static: dict[str, Array]) -> Array:
        """Return a view [B, N, N] of the numbers of the direct link from user 0 to user 1."""
        numbers = static[direct.FADING]
        return numbers.reshape(len(numbers), *self._antennas.shape * 2)[:, 1, :, 0]

    def _parts(self, own: Array, z: Array, static: dict[str, Array]) -> tuple[Array, Array, Array]:
        """Return y's random part and its mean, from the user's numbers ``own`` [B, M, N]; and the
        matrix that takes them back to its antennas. With others to null, y is what one beam has
        outside their span. That beam is the best within the span, and so independent of y."""
        means = np.broadcast_to(self._means(static), z.shape)
        mean = means[:, :, self._user]
        if not self._others:
            return own * self._at_relay, mean * self._at_relay, np.eye(own.shape[-1])
        others = z[:, :, self._others] + means[:, :, self._others]
        others = others if self._powers is None else self._powers.channels(others)
        span = through_dominant_beams(others)
        noise, outside_mean = np.split(outside_span(np.concatenate([own, mean], -1), span), 2, -1)
        beam = top_direction(own + mean - noise - outside_mean)[..., None]
        return noise @ beam, outside_mean @ beam, np.swapaxes(beam, 1, 2).conj()

    def _means(self, static: dict[str, Array]) -> Array | complex:
        """Return the line of sight in units of the scattering, and without its correlation."""
        fading = self._fading
        if not 0 < fading.k_factor < math.inf:
            return 0j
        roots = (fading.relay_root, fading.user_root)
        at_relay, at_user = (None if root is None else np.linalg.pinv(root, 1e-4) for root in roots)
        direct = correlated(fading.line_of_sight(static), at_relay, at_user, OnArrays)
        return math.sqrt(fading.k_factor) * direct * self._antennas


class TiltingEachRelay(Tilting):
    """The candidates for the fade in which each relay has one weak hop, whichever it is."""

    def aim(self, x: Array, rng: np.random.Generator) -> None:
        z, static = x[:, 0], self._static(x)
        s = rng.choice(self._levels, len(x))[:, None, None]
        is_weak = rng.integers(2, size=(*z.shape[:2], 1)) == np.arange(2)
        each = np.where(is_weak, s, 1)[..., None]
        z[...] = np.sqrt(each) * z + (each - 1) * self._means(static)
        if self._has_direct:
            self._direct(static)[...] *= np.sqrt(s)

    def log_boost(self, x: Array) -> Array:
        z, static, s = x[:, 0], self._static(x), self._levels[:, None, None, None]
        mean, sizes = np.broadcast_to(self._means(static), z.shape), self._antennas.sum(1)
        by_hop = (1 - 1 / s) * energy(z + mean) + (1 - s) * energy(mean) - sizes * np.log(s)
        logs = _log_mean_exp(np.moveaxis(by_hop, -1, 0)).sum(-1)
        if self._has_direct:
            direct, s = self._direct(static), self._levels[:, None]
            logs += (1 - 1 / s) * energy(direct).sum(1) - direct[0].size * np.log(s)
        return _log_mean_exp(logs)


def tilting_for(integrand: Integrand, fade: Fade, deepest: float) -> Tilting:
    return (TiltingEachRelay if fade.either_hop else Tilting)(integrand, fade, deepest)


def _log_mean_exp(logs: Array) -> Array:
    largest = logs.max(0)
    return largest + np.log(np.exp(logs - largest).mean(0))
