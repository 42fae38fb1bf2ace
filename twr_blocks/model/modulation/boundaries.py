"""The error rates of any constellation in Gaussian noise, from its decision boundaries.

Follow a ray from the noiseless symbol outwards. The cost of the decision, such as the share of
wrong bits, starts at that of the symbol's own region and takes a step at each edge. So the mean
cost is that start, plus each edge's step times the chance that the noise ends behind the edge.
That chance is a difference of two values of Owen's T function. No union bound is involved.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import owens_t

from ...common.arrays import Array

#: An offset that takes a symbol off any boundary, such as the centre of a PSK.
_OFF_BOUNDARY = 1e-12 * np.exp(1j)
_SHORTEST_EDGE = 1e-9  # where four regions meet, rounding leaves an edge shorter than this
#: An edge is left out if its squared distance, in standard deviations, exceeds the nearest one's
#: by this much. The noise gets there less than 1e-13 times as often.
_OUT_OF_REACH = 60
_TERMS_AT_ONCE = 2**18


class Boundaries(NamedTuple):
    """The points, and the E edges between the regions in which each is the nearest."""

    points: Array
    sides: Array  #: [2, E]: the labels of the two points between which each edge runs
    #: [2, E]: where it begins and ends, counted from the middle between them; maybe at infinity.
    ends: Array

    @classmethod
    def between(cls, points: Array) -> "Boundaries":
        """Cut each pair's bisector down to the part to which no third point is nearer."""
        sides, ends = [], []
        for first, point in enumerate(points[:-1]):
            later = np.arange(first + 1, len(points))
            start, stop = _ends_of_edges(point, points[later, None], points)
            exists = stop > start + _SHORTEST_EDGE
            sides.append(np.array([np.full_like(later, first), later])[:, exists])
            ends.append(np.array([start, stop])[:, exists])
        return cls(points, np.hstack(sides), np.hstack(ends))

    @property
    def num_edges(self) -> int:
        return self.sides.shape[1]

    def mean_cost(self, symbols: Array, variance: Array, cost: Array) -> tuple[Array, Array]:
        """Return the mean cost [B] over P noiseless ``symbols`` [B, P], in complex noise of the
        positive ``variance`` [B]; and the least distance [B] to an edge, in standard deviations.
        ``cost`` [P, points] or [B, P, points] is that of each decision for each symbol."""
        parts = min(len(symbols), -(-symbols.size * self.num_edges // _TERMS_AT_ONCE))
        found = [
            self._mean_cost(
                symbols[rows] + _OFF_BOUNDARY,
                np.sqrt(variance[rows] / 2),
                cost[None] if cost.ndim == 2 else cost[rows],
            )
            for rows in np.array_split(np.arange(len(symbols)), parts)
        ]
        means, distances = np.hstack(found)
        return means, distances

    def _mean_cost(self, symbols: Array, deviation: Array, cost: Array) -> Array:
        nearest = np.abs(symbols[..., None] - self.points).argmin(-1)
        at_start = np.take_along_axis(cost, nearest[..., None], -1)[..., 0]

        # Each symbol [B, P, E] in each edge's own frame: the real axis points across the edge.
        first, second = self.points[self.sides]
        turned = (symbols[..., None] - (first + second) / 2) * np.sign(second - first).conj()
        steps = (cost[..., self.sides[1]] - cost[..., self.sides[0]]) * -np.sign(turned.real)
        scale = 1 / deviation[:, None, None]
        across = np.abs(turned.real) * scale
        start, stop = ((end - turned.imag) * scale for end in self.ends)

        squared_distance = across**2 + np.clip(0, start, stop) ** 2
        least = squared_distance.min((1, 2))
        counts = (steps != 0) & (squared_distance < least[:, None, None] + _OUT_OF_REACH)
        behind = np.zeros_like(steps)
        behind[counts] = _chance_behind(across[counts], start[counts], stop[counts])
        # Seen from far along its line, an edge's two values of T cancel to rounding error.
        behind = np.clip(behind, 0, np.exp(-squared_distance / 2) / 2)
        return np.array([(at_start + (steps * behind).sum(-1)).mean(-1), np.sqrt(least)])


def _chance_behind(across: Array, start: Array, stop: Array) -> Array:
    """Return the chance that a standard normal pair lies in the shadow of an edge, which has the
    distance ``across`` from the origin and runs from ``start`` to ``stop``."""
    return owens_t(across, stop / across) - owens_t(across, start / across)


def _ends_of_edges(first: complex, second: Array, points: Array) -> tuple[Array, Array]:
    """Return the ends of the edges between one point and some others [J, 1]. A place t along a
    bisector is nearer to the pair than to a third point where ``slope * t <= room``."""
    third = (points - (first + second) / 2) * np.sign(second - first).conj()
    slope, room = 2 * third.imag, np.abs(third) ** 2 - np.abs(second - first) ** 2 / 4
    is_in_line = np.abs(slope) < _SHORTEST_EDGE  # as the pair itself is
    limit = room / np.where(is_in_line, 1, slope)
    start = np.where(~is_in_line & (slope < 0), limit, -np.inf).max(1)
    stop = np.where(~is_in_line & (slope > 0), limit, np.inf).min(1)
    lies_between = is_in_line & (np.abs(third) < np.abs(second - first) / 2 - _SHORTEST_EDGE)
    return start, np.where(lies_between.any(1), -np.inf, stop)
