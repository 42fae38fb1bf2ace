"""The known ways in which a user fades, at which independent draws are aimed.

Chains follow the fades that make the most errors at a low SNR. They can lose one that is rare
there but falls slowly, such as that of a strong user with few antennas. Aimed draws cannot.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, energy
from ...model.routing import routing_of
from ...precoders.formulation.links import top_direction
from ..config.plan import Plan

DEEPEST = 1e-20  #: below this depth, rounding would blur the angle between two channels
_FOCUSED = 0.75  # the share of a focused density that is not spread evenly over the decades


class Fade(NamedTuple):
    """A user's channel is small outside the span of some others', so that a relay which nulls them
    loses it too. Without others, the whole channel is small."""

    user: int
    others: list[int]


class Aimed(NamedTuple):
    """Draws of a proposal. Each has the weight ``exp(log_factor - log_boost(x))``."""

    x: Array
    log_factor: Array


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
        return _FOCUSED * (depths + self.deepest) ** -1.5 / total + (1 - _FOCUSED) * self.density(
            depths
        )


def known_fades(plan: Plan) -> list[Fade]:
    """List the fades. Unless it is distributed, a relay may null the users who meet a stream of
    this one, or all others on the same hop."""
    (m, users, _), routing = plan.system.channel_shape, routing_of(plan.system)
    # For each hop: its users by decoded stream, and the streams that each must be kept apart from.
    leaks = routing.interfering[:, routing.sources] > 0
    hops = (routing.senders[routing.sources], leaks), (routing.receivers, leaks.T)
    fades = []
    for user in range(users):
        found: dict[frozenset[int], list[int]] = {frozenset(): []}
        for of_streams, meets in hops if not plan.system.distributed else ():
            for stream in np.flatnonzero(of_streams == user):
                met = sorted(set(of_streams[meets[stream]].tolist()) - {user})
                rest = sorted(set(of_streams.tolist()) - {user, *met})
                for others in (met, met + rest):
                    found.setdefault(frozenset(others), others)
        fades += [Fade(user, others) for others in found.values() if len(others) < m]
    return fades


def turns_to_hops(plan: Plan) -> list[float]:
    """Return for each hop the angle by which a state is :func:`turned` to have that hop first."""
    downlink = plan.correlations.downlink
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
