"""The known ways in which a user fades, and independent draws that are aimed at them.

Chains follow the fades that make the most errors at a low SNR. They can lose one that is rare
there but falls slowly, such as that of a strong user with few antennas. Aimed draws cannot.

Under Rayleigh fading with independent entries, the depth of each known fade has a closed form, so
an aimed draw is an ordinary one with one depth redrawn. ``resampling`` serves any other model.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, gammainc, gammaincinv

from ...common import Array, adjoint, energy
from ...model import relay_of, routing_of
from ...precoders.formulation.links import top_direction
from ..experiment import Experiment
from .integrand import Integrand

DEEPEST = 1e-20  #: below this depth, rounding would blur the angle between two channels
_FOCUSED = 0.75  # the share of a focused density that is not spread evenly over the decades
#: A proposal's states x, and their log factors. Each weighs ``exp(log_factor - log_boost(x))``.
Aimed = tuple[Array, Array]


class Fade(NamedTuple):
    """A user's channel is small outside the span of some others', so that a relay which nulls them
    loses it too. Without others, the whole channel is small."""

    user: int
    others: list[int]
    #: Whether the user's channel is part of it, and whether the direct link from user 0 to 1 is.
    at_relay: bool = True
    direct: bool = False
    #: Whether each distributed relay may be weak to the other user instead.
    either_hop: bool = False


class Depths:
    """The distribution of an aimed fade's *depth*: the chance that an ordinary draw is at least as
    bad. It gives each decade the same share, down to about ``deepest``."""

    def __init__(self, deepest: float) -> None:
        self.deepest = max(deepest, DEEPEST)
        self._span = np.log1p(1 / self.deepest)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.minimum(self.deepest * np.expm1(self._span * (1 - rng.random(count))), 1)

    def density(self, depths: Array) -> Array:
        """Return the density, which is 1 for the depths of ordinary draws."""
        return 1 / (depths + self.deepest) / self._span

    def focused_density(self, depths: Array) -> Array:
        """Return a density that has most of its weight within two decades above ``deepest``."""
        total = 2 * (self.deepest**-0.5 - (1 + self.deepest) ** -0.5)
        focused = (depths + self.deepest) ** -1.5 / total
        return _FOCUSED * focused + (1 - _FOCUSED) * self.density(depths)


def known_fades(experiment: Experiment) -> list[Fade]:
    """List the fades. Unless it is distributed, a relay may null the users who meet a stream of
    this one, or all others on the same hop."""
    (m, users, _), routing = experiment.system.channel_shape, routing_of(experiment.system)
    # For each hop: its users by decoded stream, and the streams that each must be kept apart from.
    leaks = routing.interfering[:, routing.sources] > 0
    hops = (routing.senders[routing.sources], leaks), (routing.receivers, leaks.T)
    fades = []
    for user in range(users):
        found: dict[frozenset[int], list[int]] = {frozenset(): []}
        for ends, meets in hops if not relay_of(experiment.system).is_diagonal else ():
            for stream in np.flatnonzero(ends == user):
                met = sorted(set(ends[meets[stream]].tolist()) - {user})
                rest = sorted(set(ends.tolist()) - {user, *met})
                for others in (met, met + rest):
                    found.setdefault(frozenset(others), others)
        fades += [Fade(user, others) for others in found.values() if len(others) < m]
    if relay_of(experiment.system).is_diagonal and m > 1 and users == 2 and routing.is_one_way:
        fades += [Fade(0, [], either_hop=True)]
    # Among several routes, interference spoils the first slot without any fade. The direct link of
    # a single one has numbers of its own, unless those are mixed with the other direction's.
    is_own = routing.receivers[0] == 1 or experiment.correlations.downlink == 1
    if experiment.system.direct_path and users == 2 and is_own:
        fades += [fade._replace(direct=True) for fade in fades] + [Fade(0, [], False, True)]
    return fades


def turns_to_hops(experiment: Experiment) -> list[float]:
    """Return for each hop the angle by which a state is :func:`turned` to have that hop first."""
    downlink = experiment.correlations.downlink
    return [0.0] if downlink == 1 else [0.0, np.arccos(downlink)]


def turned(x: Array, angle: float) -> Array:
    """Rotate the first two layers of the states, which keeps their distribution."""
    if not angle:
        return x
    cos, sin, out = np.cos(angle), np.sin(angle), x.copy()
    out[:, 0], out[:, 1] = cos * x[:, 0] + sin * x[:, 1], cos * x[:, 1] - sin * x[:, 0]
    return out


def through_dominant_beams(h: Array) -> Array:
    """Return the vectors [B, M, U] with which the users arrive through their best beams."""
    if h.shape[-1] == 1:
        return h[..., 0]
    by_user = np.swapaxes(h, 1, 2)
    return np.swapaxes((by_user @ top_direction(by_user)[..., None])[..., 0], 1, 2)


def outside_span(vectors: Array, others: Array) -> Array:
    """Return the part of the columns [B, M, N] that is orthogonal to all ``others`` [B, M, J]."""
    for _ in range(others.shape[-1]):  # Gram-Schmidt; for so few columns it beats a batch of QRs
        first, others = others[..., :1], others[..., 1:]
        dual = first.conj() / np.maximum(energy(first[..., 0]), 1e-300)[:, None, None]
        vectors, others = (v - first * (dual * v).sum(1, keepdims=True) for v in (vectors, others))
    return vectors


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

    def __init__(self, experiment: Experiment, deepest: float) -> None:
        self._depths, self._turns = Depths(deepest), turns_to_hops(experiment)
        entries = experiment.system.num_relay_ant * experiment.antennas.sum(1)
        self._fades = [
            _Hidden(user, others) if others else _Weak(user, entries[user])
            for user, others, *_ in known_fades(experiment)
        ]

    def draw(self, integrand: Integrand, count: int, rng: np.random.Generator) -> Aimed:
        return self.aimed(integrand.ordinary(rng, count), rng), np.zeros(count)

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
