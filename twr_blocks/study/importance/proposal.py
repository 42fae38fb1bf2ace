"""The proposal distribution: independent draws, each aimed at one known way in which a user fades.

Chains follow the fades that make the most errors at a low SNR. They can lose one that is rare
there but falls slowly, such as that of a strong user with few antennas. Aimed draws cannot.

The depth of a fade is the chance that an ordinary draw is at least as bad, so it is uniform on
(0, 1). An aimed draw is an ordinary one with one depth redrawn from the density
1 / ((depth + deepest) log(1 + 1 / deepest)), which gives each decade the same share.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, gammainc, gammaincinv

from ...common.arrays import Array, adjoint, energy
from ...model.routing import routing_of
from ...precoders.formulation.links import top_direction
from ..config.plan import Plan

_DEEPEST = 1e-20  # below it, rounding would blur the angle between two channels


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
        basis, own = np.linalg.qr(directions[:, :, self.others])[0], directions[:, :, [self.user]]
        inside = basis @ (adjoint(basis) @ own)
        return inside[..., 0], (own - inside)[..., 0]

    def _dimensions(self, h: Array) -> tuple[int, int]:
        """Return the dimensions outside the others' span and inside it."""
        return h.shape[1] - len(self.others), len(self.others)


class Proposal:
    """The proposal distribution: an equal mixture over the known fades, of each hop if the channel
    is non-reciprocal. ``deepest`` is about the least depth that matters."""

    def __init__(self, plan: Plan, deepest: float) -> None:
        self._deepest = max(deepest, _DEEPEST)
        self._span = np.log1p(1 / self._deepest)
        self._fades = _known_fades(plan)
        #: For each hop, the angle by which the first two layers of a state turn to put it first.
        self._turns = [
            0.0,
            *([np.arccos(plan.correlations.downlink)] * (plan.correlations.downlink < 1)),
        ]

    def aimed(self, ordinary: Array, rng: np.random.Generator) -> Array:
        """Turn states of ordinary fading into as many of the proposal distribution."""
        x, count = ordinary.copy(), len(self._fades)
        hops, fades = np.divmod(rng.integers(len(self._turns) * count, size=len(x)), count)
        depths = np.minimum(self._deepest * np.expm1(self._span * (1 - rng.random(len(x)))), 1)
        for hop, turn in enumerate(self._turns):
            for index, fade in enumerate(self._fades):
                rows = (hops == hop) & (fades == index)
                states = _turned(x[rows], turn)
                fade.set_depth(states[:, 0], _directions(states[:, 0]), depths[rows])
                x[rows] = _turned(states, -turn)
        return x

    def log_boost(self, x: Array) -> Array:
        """Return the log [B] of the proposal density over the density of ordinary fading."""
        depths = []
        for h in (_turned(x, turn)[:, 0] for turn in self._turns):
            directions = _directions(h)
            depths += [fade.depth(h, directions) for fade in self._fades]
        return np.log((1 / (np.array(depths) + self._deepest)).mean(0) / self._span)


def _turned(x: Array, angle: float) -> Array:
    """Rotate the first two layers of the states, which keeps their distribution."""
    if not angle:
        return x
    cos, sin, out = np.cos(angle), np.sin(angle), x.copy()
    out[:, 0], out[:, 1] = cos * x[:, 0] + sin * x[:, 1], cos * x[:, 1] - sin * x[:, 0]
    return out


def _known_fades(plan: Plan) -> list[_Weak | _Hidden]:
    """List the fades: a relay may null other pairs or all other users, unless it is distributed."""
    (m, users, _), routing = plan.system.channel_shape, routing_of(plan.system)
    fades: list[_Weak | _Hidden] = []
    for user in range(users):
        fades.append(_Weak(user, entries=m * plan.antennas[user].sum()))
        interferers = np.flatnonzero(routing.interfering[user]).tolist()
        for others in (interferers, [*interferers, routing.sources[user]]):
            if 0 < len(others) < m and not plan.system.distributed:
                fades.append(_Hidden(user, others))
    return fades


def _directions(h: Array) -> Array:
    """Return the unit vectors [B, M, U] along which users arrive through their dominant beams."""
    by_user = np.swapaxes(h, 1, 2)
    arriving = by_user @ top_direction(by_user)[..., None] if h.shape[-1] > 1 else by_user
    return np.swapaxes(arriving[..., 0] / np.sqrt(energy(arriving[..., 0]))[..., None], 1, 2)
