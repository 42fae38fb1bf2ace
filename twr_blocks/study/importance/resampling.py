"""The proposal distribution for any channel model.

A fade is measured by the energy that it leaves a user, with path loss and shadowing. A trial tells
the depth of each such energy. An aimed draw is then one of several candidates, picked so that its
depth has about the wanted distribution: resampled importance sampling. The others cost no design.
"""

import math

import numpy as np
from scipy.special import logsumexp, softmax

from ...common import Array, energy
from ...model import Correlations, model_of
from . import fades
from .fades import DEEPEST, Aimed, Depths, Fade, outside_span, through_dominant_beams, turned
from .integrand import Integrand
from .tilting import tilting_for

_CANDIDATES, _TRIAL_DRAWS = 24, 8192
_EVEN_SHARE = 0.2  # of an outage's aimed draws, which all fades get alike
_ENTRIES_AT_ONCE = 2**16
_LOG_DEPTHS = np.linspace(math.log(DEEPEST), 0, 25)  # the depths whose energies a trial finds
Heard = tuple[Array, Array | float]  #: a hop's channels, and the energy of any direct link


def trial(integrand: Integrand, rng: np.random.Generator) -> Array:
    """Return for each known fade the log of its energy at some fixed depths."""
    quantiles = []
    for fade in fades.known_fades(integrand.experiment):
        tilting, found = tilting_for(integrand, fade, DEEPEST), []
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
        self._tiltings = [
            tilting_for(integrand, fade, self._depths.deepest) for fade in self._fades
        ]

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
        kinds = np.array([(len(fade.others), *fade[2:]) for fade in self._fades])
        pooled = np.array([found[(kinds == kind).all(1)].mean() for kind in kinds])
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


def _first_hop(integrand: Integrand, x: Array) -> Heard:
    experiment, static = integrand.experiment, integrand.static(x)
    h = experiment.source.channel(x[:, 0], static)
    if not experiment.system.direct_path:
        return h, 0.0
    between = experiment.direct.channels(Correlations(), static).now.up
    return h, energy(model_of(experiment.system).unstacked(between)[:, 1, :, 0]).sum(1)


def _log_energy(h: Array, direct_energy: Array | float, fade: Fade) -> Array:
    left = h[:, :, fade.user]
    if fade.either_hop:
        left = np.sqrt(energy(h).min(2, keepdims=True))
    if fade.others:
        arriving = through_dominant_beams(h[:, :, [fade.user, *fade.others]])
        left = outside_span(arriving[..., :1], arriving[..., 1:])
    return np.log(energy(left).sum(1) * fade.at_relay + direct_energy * fade.direct + 1e-300)


def _in_parts(integrand: Integrand, count: int, states_each: int) -> list[int]:
    """Divide a count into parts whose states fit the processor's cache."""
    entries = states_each * math.prod(integrand.experiment.system.channel_shape)
    size = max(_ENTRIES_AT_ONCE // entries, 1)
    return [min(size, count - first) for first in range(0, count, size)]
