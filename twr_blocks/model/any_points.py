"""A constellation of any points: BPSK, PSK, PAM, or a user's own.

Its error rates come from its decision boundaries. Follow a ray from the noiseless symbol outwards.
The cost of the decision, such as the share of wrong bits, starts at that of the symbol's own region
and takes a step at each edge. So the mean cost is that start, plus each edge's step times the
chance that the noise ends behind the edge. That chance is a difference of two values of Owen's T
function. No union bound is involved.
"""

import functools
import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import owens_t

from ..common import Array, energy

_MAX_TERMS = 1024  # the most pairs of a pattern and an edge, per user and draw
_MAX_TERMS_ALONE = 2**14  # the same for a stream that nothing else disturbs
#: A curve has as many nodes as these terms allow, within the limits. The fewest give six digits.
_TERMS_OF_CURVE, _FEWEST_NODES, _MOST_NODES = 2**19, 160, 1024
_LAST_EXPONENT = 600  # a curve's last node has a rate of about exp(-600), still an ordinary number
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

    def mean_cost(self, symbols: Array, variance: Array, cost: Array) -> tuple[Array, Array]:
        """Return the mean cost [B] over P noiseless ``symbols`` [B, P], in complex noise of the
        positive ``variance`` [B]; and the least distance [B] to an edge, in standard deviations.
        ``cost`` [P, points] or [B, P, points] is that of each decision for each symbol."""
        parts = min(len(symbols), -(-symbols.size * self.ends.shape[1] // _TERMS_AT_ONCE))
        found = [
            self._cost_and_distance(
                symbols[rows] + _OFF_BOUNDARY,
                np.sqrt(variance[rows] / 2),
                cost[None] if cost.ndim == 2 else cost[rows],
            )
            for rows in np.array_split(np.arange(len(symbols)), parts)
        ]
        means, distances = np.hstack(found)
        return means, distances

    def _cost_and_distance(self, symbols: Array, deviation: Array, cost: Array) -> Array:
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
        across, start, stop = across[counts], start[counts], stop[counts]
        behind[counts] = owens_t(across, stop / across) - owens_t(across, start / across)
        # Seen from far along its line, an edge's two values of T cancel to rounding error.
        behind = np.clip(behind, 0, np.exp(-squared_distance / 2) / 2)
        return np.array([(at_start + (steps * behind).sum(-1)).mean(-1), np.sqrt(least)])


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


class ErrorCurve(NamedTuple):
    """An error rate over the SINR z, as ``exp(y(x) - exponent z)`` with x = log(1 + sqrt(z)).
    The function y is nearly straight, so a spline holds it."""

    exponent: float
    step: float  #: the distance in x between the nodes, of which the first is at zero
    #: [nodes, 4]: from each node on, y is a cubic with these coefficients, the constant first.
    cubics: Array

    def log_rate(self, sinr: Array) -> Array:
        x = np.log1p(np.sqrt(sinr))
        node = np.fmin(x / self.step, len(self.cubics) - 1).astype(int)
        powers = (x - node * self.step)[..., None] ** np.arange(4)
        return np.vecdot(self.cubics[node], powers) - self.exponent * sinr

    def always_falls(self) -> bool:
        sinr = np.expm1(self.step * np.arange(len(self.cubics))) ** 2
        return bool((np.diff(self.log_rate(sinr)) <= 0).all())


@dataclass(frozen=True)
class AnyPoints:
    """Points in the order of their labels, with the methods of ``SquareQAM``. A pattern holds the
    label of the wanted symbol, and then that of each other one."""

    points: tuple[complex, ...]
    known_as: str = field(default="", compare=False)  #: such as "8psk"; empty for a user's own

    @property
    def bits(self) -> int:
        return len(self.points).bit_length() - 1

    @property
    def name(self) -> str:
        if not self.known_as:
            return f"{len(self.points)} points"
        return "BPSK" if self.bits == 1 else f"{len(self.points)}-{self.known_as[-3:].upper()}"

    def __repr__(self) -> str:
        return repr(self.known_as or list(self.points))

    @property
    def as_stored(self) -> str | dict[str, list[float]]:
        """Its name or its points as JSON data, which :func:`modulation_of` takes too."""
        rounded = np.round(self.points, 12) + 0  # so that all machines store the same
        return self.known_as or {"re": rounded.real.tolist(), "im": rounded.imag.tolist()}

    @property
    def in_sionna(self) -> dict[str, object]:
        points = np.array(self.points)
        return {"constellation_type": "custom", "num_bits_per_symbol": self.bits, "points": points}

    @functools.cache  # noqa: B019
    def _boundaries(self) -> Boundaries:
        return Boundaries.between(np.array(self.points))

    @functools.cache  # noqa: B019
    def error_curve(self, *, symbols: bool) -> ErrorCurve:
        """Return the BER or the SER in Gaussian noise, over the SINR."""
        boundaries = self._boundaries()
        first, second = boundaries.points[boundaries.sides]
        exponent = float(np.abs(second - first).min() ** 2 / 4)
        nodes = np.clip(_TERMS_OF_CURVE // self._terms(0), _FEWEST_NODES, _MOST_NODES)
        x, step = np.linspace(0, np.log1p(np.sqrt(_LAST_EXPONENT / exponent)), nodes, retstep=True)
        sinr = np.maximum(np.expm1(x) ** 2, 1e-40)
        sent = np.tile(boundaries.points, (nodes, 1))
        rates, _ = boundaries.mean_cost(sent, 1 / sinr, error_costs(self.bits, symbols=symbols))
        y = CubicSpline(x, np.log(rates) + exponent * sinr)
        straight_on = [y(x[-1]), y(x[-1], 1), 0, 0]
        return ErrorCurve(exponent, float(step), np.vstack([y.c[::-1].T, straight_on]))

    def error_rate(self, sinr: Array, *, symbols: bool = False) -> Array:
        return np.exp(self.error_curve(symbols=symbols).log_rate(np.asarray(sinr, float)))

    def _terms(self, others: int) -> int:
        """Count the pairs of a pattern and an edge, with so many other symbols."""
        return len(self.points) ** (1 + others) * self._boundaries().ends.shape[1]

    def can_enumerate(self, others: int, *, estimated: bool) -> bool:
        if others:
            return self._terms(others) <= _MAX_TERMS
        return not estimated or self._terms(0) <= _MAX_TERMS_ALONE

    @functools.cache  # noqa: B019
    def all_patterns(self, others: int, *, estimated: bool) -> Array | None:
        if not self.can_enumerate(others, estimated=estimated):
            return None
        return np.array(list(itertools.product(range(len(self.points)), repeat=1 + others)))

    def patterns_at(self, uniform: Array, others: int, *, estimated: bool) -> Array:
        return (uniform[..., : 1 + others] * len(self.points)).astype(int)

    def ber_among(
        self, wanted: Array, others: Array, noise: Array, patterns: Array | None, *, estimated: bool
    ) -> tuple[Array, Array]:
        follows_gain = estimated and (patterns is not None or self.can_enumerate(0, estimated=True))
        if patterns is None:
            noise, others = noise + energy(others), others[:, :0]
            patterns = np.arange(len(self.points))[:, None]
        is_dead, noise = noise == 0, np.where(noise > 0, noise, 1)
        if others.size or follows_gain:  # with perfect CSI, the wanted gain is 1
            gains = np.column_stack([wanted, others])
            symbols = through_patterns(gains, np.array(self.points)[patterns])
            cost = error_costs(self.bits, symbols=False)[patterns[..., 0]]
            rates, distance = self._boundaries().mean_cost(symbols, noise, cost)
        else:
            curve, sinr = self.error_curve(symbols=False), 1 / (noise + abs(wanted - 1) ** 2)
            rates, distance = np.exp(curve.log_rate(sinr)), np.sqrt(2 * curve.exponent * sinr)
        return np.where(is_dead, 0.5, rates), -distance


def error_costs(bits: int, *, symbols: bool) -> Array:
    """Return the share [sent label, decided label] of wrong bits, or 1 for a wrong symbol."""
    labels = np.arange(2**bits)
    wrong_bits = np.bitwise_count(labels[:, None] ^ labels)
    return np.minimum(wrong_bits, 1.0) if symbols else wrong_bits / bits


def through_patterns(gains: Array, symbols: Array) -> Array:
    """Return the sums [B, P] for the gains [B, J] and the symbols [P, J] or [B, P, J]."""
    return gains @ symbols.T if symbols.ndim == 2 else (symbols @ gains[..., None])[..., 0]
