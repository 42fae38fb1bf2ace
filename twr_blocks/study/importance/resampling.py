"""The proposal distribution for any channel model.

A fade is measured by the energy that it leaves a user, with path loss and shadowing. A trial tells
the depth of each such energy. An aimed draw is then one of several candidates, picked so that its
depth has about the wanted distribution: resampled importance sampling. The others cost no design.
"""

import math

import numpy as np
from scipy.special import logsumexp, softmax

from ...common import Array, OnArrays, energy
from ...model import Correlations, model_of, routing_of
from ...model.fading import direct
from ...model.fading.geometry import SHADOWING
from ...model.fading.small_scale import correlated
from ...precoders.formulation.links import top_direction
from ..experiment import Experiment
from . import fades
from .fades import DEEPEST, Aimed, Depths, Fade, outside_span, through_dominant_beams, turned
from .integrand import Integrand

_CANDIDATES, _TRIAL_DRAWS = 24, 8192
_EVEN_SHARE = 0.2  # of an outage's aimed draws, which all fades get alike
_ENTRIES_AT_ONCE = 2**16
_LOG_DEPTHS = np.linspace(math.log(DEEPEST), 0, 25)  # the depths whose energies a trial finds
_LEVELS = 16  # the values of s
_SHIFT_STEP = 1.5  # between the shifts of the shadowing, in standard deviations
Heard = tuple[
    Array, Array | float
]  #: a hop's channels, and the energy of a direct link that fades too


def trial(integrand: Integrand, rng: np.random.Generator) -> Array:
    """Return for each known fade the log of its energy at some fixed depths."""
    quantiles = []
    for fade in fades.known_fades(integrand.experiment):
        tilting, found = Tilting(integrand, fade, DEEPEST), []
        for count in _in_parts(integrand, _TRIAL_DRAWS, 1):
            tilting.aim(x := integrand.ordinary(rng, count), rng)
            found.append([_log_energy(*_first_hop(integrand, x), fade), -tilting.log_boost(x)])
        log_energies, log_weights = np.hstack(found)
        rising = np.argsort(log_energies)
        log_depths = np.logaddexp.accumulate(log_weights[rising]) - math.log(_TRIAL_DRAWS)
        quantiles.append(np.interp(_LOG_DEPTHS, log_depths, log_energies[rising]))
    return np.array(quantiles)


class ResampledProposal:
    """A mixture over the known fades of each hop. ``quantiles`` are from :func:`trial`.

    ``shares`` are those of the fades, from :meth:`shares_for`; with them, the depths are also
    drawn mostly near ``deepest``. That suits an outage, to which a shallower fade adds nothing.
    """

    def __init__(
        self, integrand: Integrand, deepest: float, quantiles: Array, shares: Array | None = None
    ) -> None:
        self._integrand, self._depths, self._quantiles = integrand, Depths(deepest), quantiles
        self._fades = fades.known_fades(integrand.experiment)
        self._turns = fades.turns_to_hops(integrand.experiment)
        self._is_focused, count = shares is not None, len(self._fades)
        self._shares = np.full(count, 1 / count) if shares is None else shares
        self._tiltings = [Tilting(integrand, fade, self._depths.deepest) for fade in self._fades]

    def draw(self, integrand: Integrand, count: int, rng: np.random.Generator) -> Aimed:
        kinds = [(turn, fade) for turn in self._turns for fade in range(len(self._fades))]
        counts = rng.multinomial(count, np.tile(self._shares, len(self._turns)) / len(self._turns))
        drawn = [
            self._resampled(turn, fade, part, rng)
            for (turn, fade), its_count in zip(kinds, counts, strict=True)
            for part in _in_parts(integrand, its_count, _CANDIDATES)
        ]
        x, log_factor = map(np.concatenate, zip(*drawn, strict=True))
        return x, log_factor

    def _resampled(self, turn: float, fade: int, count: int, rng: np.random.Generator) -> Aimed:
        x = self._integrand.ordinary(rng, count * _CANDIDATES)
        self._tiltings[fade].aim(x, rng)
        wanted, offered = self._log_boosts(x, _first_hop(self._integrand, x), fade)
        log_weights = (wanted - offered).reshape(count, _CANDIDATES)
        picked = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(1)
        picked += _CANDIDATES * np.arange(count)
        # The candidates' mean weight over the wanted density is an unbiased weight for this fade
        # alone. Each fade then takes a share of the state, by how densely it reaches it.
        log_weight = logsumexp(log_weights, axis=1) - math.log(_CANDIDATES) - wanted[picked]
        return turned(x[picked], -turn), log_weight + _reached(wanted, offered)[picked]

    def log_boost(self, x: Array) -> Array:
        """Return the log [B] of about the proposal density over the density of ordinary fading."""
        return logsumexp(self._log_boosts_by_fade(x), axis=0, b=self._shares[:, None])

    def shares_for(self, x: Array, log_weights: Array) -> Array:
        """Return a share for each fade, by how much of these weighted states it reaches. The states
        are few, so fades of one kind pool a part of theirs, and every fade keeps some."""
        found = softmax(self._log_boosts_by_fade(x), axis=0) @ softmax(log_weights)
        kinds = np.array([len(fade.others) for fade in self._fades])
        pooled = np.array([found[kinds == kind].mean() for kind in kinds])
        return (1 - _EVEN_SHARE) * (found + pooled) / 2 + _EVEN_SHARE / len(found)

    def _log_boosts_by_fade(self, x: Array) -> Array:
        logs, indices = [], range(len(self._fades))
        for states in (turned(x, turn) for turn in self._turns):
            h = _first_hop(self._integrand, states)
            logs.append([_reached(*self._log_boosts(states, h, fade)) for fade in indices])
        return logsumexp(logs, axis=0) - math.log(len(logs))

    def _log_boosts(self, x: Array, h: Heard, fade: int) -> tuple[Array, Array]:
        """Return the log boost that is wanted for a fade, and that of its candidates."""
        log_energy = _log_energy(*h, self._fades[fade])
        log_depths = np.interp(log_energy, self._quantiles[fade], _LOG_DEPTHS)
        density = self._depths.focused_density if self._is_focused else self._depths.density
        return np.log(density(np.exp(log_depths))), self._tiltings[fade].log_boost(x)


def _reached(wanted: Array, offered: Array) -> Array:
    """Return the log boost that resampling gives: as wanted, but no more than all candidates have
    together. So the chains keep a fade that they miss, as that of a user's own law may be."""
    return -np.logaddexp(-wanted, -offered - math.log(_CANDIDATES))


def _fades_with_direct(experiment: Experiment) -> bool:
    """Return whether a fade includes the direct link from user 0 to user 1. That is so for a single
    route; among several, interference already spoils the first slot."""
    routing = routing_of(experiment.system)
    if not experiment.system.direct_path or routing.num_users > 2:
        return False
    return bool(routing.receivers[0] == 1 or experiment.correlations.downlink == 1)


def _first_hop(integrand: Integrand, x: Array) -> Heard:
    experiment, static = integrand.experiment, integrand.static(x)
    h = experiment.source.channel(x[:, 0], static)
    if not _fades_with_direct(experiment):
        return h, 0.0
    between = experiment.direct.channels(Correlations(), static).now.up
    return h, energy(model_of(experiment.system).unstacked(between)[:, 1, :, 0]).sum(1)


def _log_energy(h: Array, direct_energy: Array | float, fade: Fade) -> Array:
    left = h[:, :, fade.user]
    if fade.others:
        arriving = through_dominant_beams(h[:, :, [fade.user, *fade.others]])
        left = outside_span(arriving[..., :1], arriving[..., 1:])
    return np.log(energy(left).sum(1) + direct_energy + 1e-300)


def _in_parts(integrand: Integrand, count: int, states_each: int) -> list[int]:
    """Divide a count into parts whose states fit the processor's cache."""
    entries = states_each * math.prod(integrand.experiment.system.channel_shape)
    size = max(_ENTRIES_AT_ONCE // entries, 1)
    return [min(size, count - first) for first in range(0, count, size)]


class Tilting:
    """The candidates for one fade on the hop of a state's first layer, with a density in closed
    form. ``deepest`` is about the least probability of a fade that matters.

    Let y be the part of a user's fading that the fade makes small, in units of its scattering. It
    is CN(mean, I), where the mean is that of the line of sight. Weighting it by exp(-lambda |y|^2)
    gives CN(s mean, s I) with s = 1 / (1 + lambda). A candidate has one of many such s, and its
    user's shadowing has one of several shifts.
    """

    def __init__(self, integrand: Integrand, fade: Fade, deepest: float) -> None:
        experiment, (self._user, self._others) = integrand.experiment, fade
        self._static, self._fading = integrand.static, experiment.source.small_scale
        self._antennas, m = experiment.antennas, experiment.system.num_relay_ant
        self._size = m - len(fade.others) if fade.others else m * self._antennas[fade.user].sum()
        self._has_direct, n = _fades_with_direct(experiment), experiment.system.num_user_ant
        self._size += n * n * self._has_direct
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
            return own.copy(), mean, np.eye(own.shape[-1])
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


def _log_mean_exp(logs: Array) -> Array:
    largest = logs.max(0)
    return largest + np.log(np.exp(logs - largest).mean(0))
