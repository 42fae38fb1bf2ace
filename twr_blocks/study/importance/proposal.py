"""The proposal distribution for Rayleigh fading with independent entries. The depth of each known
fade has a closed form there, so an aimed draw is an ordinary one with one depth redrawn."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, gammainc, gammaincinv

from ...common.arrays import Array, adjoint, energy
from ..config.plan import Plan
from .fades import (
    Aimed,
    Depths,
    known_fades,
    outside_span,
    through_dominant_beams,
    turned,
    turns_to_hops,
)
from .integrand import Integrand


class _Weak(NamedTuple):
    """A fade in which a user's whole channel is small. Its energy has a gamma distribution."""

    user: int
    entries: int

    def depth(self, h: Array, directions: Array) -> Array:
        return gammainc(self.entries, self._energy(h))

    def set_depth(self, h: Array, directions: Array, depth: Array) -> None:
        factor = np.sqrt(gammaincinv(self.entries, depth) / self._energy(h))
        h[:, :, self.user] *= factor[:, None, None]

    def _energy(self, h: Array) -> Array:
        return energy(h[:, :, self.user]).sum(-1)


class _Hidden(NamedTuple):
    """A fade in which a user's direction lies near the span of some others', so that a relay which
    nulls them loses it too. The squared sine of that angle has a beta distribution."""

    user: int
    others: list[int]

    def depth(self, h: Array, directions: Array) -> Array:
        _, outside = self._parts(directions)
        return betainc(*self._dimensions(h), np.minimum(energy(outside), 1))

    def set_depth(self, h: Array, directions: Array, depth: Array) -> None:
        """Turn the user's channel to this depth, in the plane of its direction's two parts."""
        parts = np.stack(self._parts(directions), axis=1)  # [B, 2, M]
        lengths = np.sqrt(energy(parts))
        plane = np.swapaxes(parts / lengths[..., None], 1, 2)
        wanted = np.arcsin(np.sqrt(betaincinv(*self._dimensions(h), depth)))
        turn = wanted - np.arctan2(lengths[:, 1], lengths[:, 0])
        rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        change = np.moveaxis(rotation, -1, 0) - np.eye(2)
        h[:, :, self.user] += plane @ (change @ (adjoint(plane) @ h[:, :, self.user]))

    def _parts(self, directions: Array) -> tuple[Array, Array]:
        """Split the user's direction into its parts [B, M] inside and outside the others' span."""
        own = directions[:, :, [self.user]]
        outside = outside_span(own, directions[:, :, self.others])
        return (own - outside)[..., 0], outside[..., 0]

    def _dimensions(self, h: Array) -> tuple[int, int]:
        """Return the dimensions outside the others' span and inside it."""
        return h.shape[1] - len(self.others), len(self.others)


class Proposal:
    """The proposal distribution: an equal mixture over the known fades, of each hop if the channel
    is non-reciprocal. ``deepest`` is about the least depth that matters."""

    def __init__(self, plan: Plan, deepest: float) -> None:
        self._depths, self._turns = Depths(deepest), turns_to_hops(plan)
        entries = plan.system.num_relay_ant * plan.antennas.sum(1)
        self._fades = [
            _Hidden(user, others) if others else _Weak(user, entries[user])
            for user, others in known_fades(plan)
        ]

    def draw(self, integrand: Integrand, count: int, rng: np.random.Generator) -> Aimed:
        return Aimed(self.aimed(integrand.ordinary(rng, count), rng), np.zeros(count))

    def aimed(self, ordinary: Array, rng: np.random.Generator) -> Array:
        """Turn states of ordinary fading into as many of the proposal distribution."""
        x, count = ordinary.copy(), len(self._fades)
        hops, fades = np.divmod(rng.integers(len(self._turns) * count, size=len(x)), count)
        depths = self._depths.draw(len(x), rng)
        for hop, turn in enumerate(self._turns):
            for index, fade in enumerate(self._fades):
                rows = (hops == hop) & (fades == index)
                states = turned(x[rows], turn)
                fade.set_depth(states[:, 0], _directions(states[:, 0]), depths[rows])
                x[rows] = turned(states, -turn)
        return x

    def log_boost(self, x: Array) -> Array:
        """Return the log [B] of the proposal density over the density of ordinary fading."""
        depths = []
        for h in (turned(x, turn)[:, 0] for turn in self._turns):
            directions = _directions(h)
            depths += [fade.depth(h, directions) for fade in self._fades]
        return np.log(self._depths.density(np.array(depths)).mean(0))


def _directions(h: Array) -> Array:
    """Return the unit vectors [B, M, U] along which users arrive through their dominant beams."""
    arriving = through_dominant_beams(h)
    return arriving / np.sqrt(energy(np.swapaxes(arriving, 1, 2)))[:, None]
