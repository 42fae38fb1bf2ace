"""A constellation of any points: BPSK, PSK, PAM, or a user's own."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ...common.arrays import Array, energy
from .base import Modulation, through_patterns
from .boundaries import Boundaries

_MAX_TERMS = 1024  # the most pairs of a pattern and an edge, per user and draw
_MAX_TERMS_ALONE = 2**14  # the same for a stream that nothing else disturbs
#: A curve has as many nodes as these terms allow, within the limits. The fewest give six digits.
_TERMS_OF_CURVE, _FEWEST_NODES, _MOST_NODES = 2**19, 160, 1024
_LAST_EXPONENT = 600  # a curve's last node has a rate of about exp(-600), still an ordinary number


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
class AnyPoints(Modulation):
    """Points in the order of their labels. A pattern holds the label of the wanted symbol, and
    then that of each other one."""

    points: tuple[complex, ...]
    known_as: str = field(default="", compare=False)  #: such as "8psk"; empty for a user's own

    @property
    def bits(self) -> int:  # type: ignore[override]
        return len(self.points).bit_length() - 1

    @property
    def name(self) -> str:
        if not self.known_as:
            return f"{len(self.points)} points"
        return "BPSK" if self.bits == 1 else f"{len(self.points)}-{self.known_as[-3:].upper()}"

    def __repr__(self) -> str:
        return repr(self.known_as or list(self.points))

    @property
    def as_stored(self) -> Any:
        """Its name or its points as JSON data, which :func:`modulation_of` takes too."""
        rounded = np.round(self.points, 12) + 0  # so that all machines store the same
        return self.known_as or {"re": rounded.real.tolist(), "im": rounded.imag.tolist()}

    @property
    def in_sionna(self) -> dict[str, Any]:
        kind = {"constellation_type": "custom", "num_bits_per_symbol": self.bits}
        return kind | {"points": np.array(self.points)}

    @functools.cache  # noqa: B019
    def _boundaries(self) -> Boundaries:
        return Boundaries.between(np.array(self.points))

    def _cost(self, *, symbols: bool) -> Array:
        """Return the share [sent, decided] of the bits that are wrong, or 1 for a wrong symbol."""
        labels = np.arange(len(self.points))
        wrong_bits = np.bitwise_count(labels[:, None] ^ labels)
        return np.minimum(wrong_bits, 1.0) if symbols else wrong_bits / self.bits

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
        rates, _ = boundaries.mean_cost(sent, 1 / sinr, self._cost(symbols=symbols))
        y = CubicSpline(x, np.log(rates) + exponent * sinr)
        straight_on = [y(x[-1]), y(x[-1], 1), 0, 0]
        return ErrorCurve(exponent, float(step), np.vstack([y.c[::-1].T, straight_on]))

    def error_rate(self, sinr: Array, *, symbols: bool = False) -> Array:
        return np.exp(self.error_curve(symbols=symbols).log_rate(np.asarray(sinr, float)))

    def _terms(self, others: int) -> int:
        """Count the pairs of a pattern and an edge, with so many other symbols."""
        return len(self.points) ** (1 + others) * self._boundaries().num_edges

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
            cost = self._cost(symbols=False)[patterns[..., 0]]
            rates, distance = self._boundaries().mean_cost(symbols, noise, cost)
        else:
            curve, sinr = self.error_curve(symbols=False), 1 / (noise + abs(wanted - 1) ** 2)
            rates, distance = np.exp(curve.log_rate(sinr)), np.sqrt(2 * curve.exponent * sinr)
        return np.where(is_dead, 0.5, rates), -distance
