"""Square QAM: its levels, its LLRs, and its error rates in closed form."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from ...common.arrays import Array, energy, ratio
from .base import Modulation, gray, pam_levels, through_patterns

_MAX_TERMS = 4096  # Gaussian tails per user and draw


@dataclass(frozen=True)
class SquareQAM(Modulation):
    """Sionna's Gray-labelled square QAM.

    The bits alternate between the real and the imaginary axis, and each axis has L levels. A
    pattern holds the level of each axis that disturbs the real part of the wanted symbol.
    """

    bits: int

    @property
    def name(self) -> str:
        return "QPSK" if self.bits == 2 else f"{2**self.bits}-QAM"

    @property
    def in_sionna(self) -> dict[str, Any]:
        return {"constellation_type": "qam", "num_bits_per_symbol": self.bits}

    @property
    def _count(self) -> int:
        return 2 ** (self.bits // 2)

    @property
    def _unit(self) -> float:
        """The amplitude whose odd multiples are the levels."""
        return math.sqrt(1.5 / (self._count**2 - 1))

    @property
    def levels(self) -> Array:
        """The amplitudes on one axis, in rising order."""
        return np.arange(1 - self._count, self._count, 2) * self._unit

    @property
    def points(self) -> Array:
        """The points, in the order of their labels."""
        by_label = pam_levels(self._count) * self._unit
        digits = np.arange(2**self.bits)[:, None] >> np.arange(self.bits)[::-1] & 1
        place_values = 2 ** np.arange(self.bits // 2)[::-1]
        real, imaginary = digits[:, ::2] @ place_values, digits[:, 1::2] @ place_values
        return by_label[real] + 1j * by_label[imaginary]

    def _bit_distances(self) -> Array:
        """Return the share [L, L] of an axis's bits in which two of its levels differ."""
        labels = gray(np.arange(self._count))
        return np.bitwise_count(labels[:, None] ^ labels) / (self.bits // 2)

    def max_log_llr(self, symbols: Any, variance: Any, ops: Any) -> Any:
        """Return the LLRs [..., T * bits] of the tensors ``symbols`` [..., T], whose errors have
        the ``variance`` [..., 1]. They equal those of Sionna's ``Demapper("maxlog")``, which
        measures the distance to every point; here each bit costs a few operations.

        The first bit of an axis is its sign. Gray labels mirror about zero, so folding the axis
        there leaves half as many levels, whose sign is the next bit.
        """
        count, d = self._count, self._unit
        x, margins = ops.split_parts(symbols), []  # x is [..., T, 2]
        while count > 2:
            margins.append(_sign_margin(x / d, count, ops) * d)
            count //= 2
            x = count * d - abs(x)
        margins.append(x)  # with two levels, that is all that is left of the formula
        *leading, length = ops.shape(symbols)
        joined = ops.reshape(ops.concat(margins, -1), [*leading, length * self.bits])
        return joined * (-4 * d / variance)

    @functools.cache  # noqa: B019
    def error_terms(self, *, symbols: bool) -> tuple[Array, Array]:
        """Return (d, c) such that sum_j c_j Q(d_j sqrt(SINR)) is the bit error rate or, with
        ``symbols``, the chance that the level on one axis is wrong."""
        count = self._count
        cost = 1 - np.eye(count) if symbols else self._bit_distances()
        # Noise that crosses the j-th threshold above a level adds the step in cost there. The
        # thresholds below add as much again.
        steps = np.diff(cost, axis=1)
        shares = np.array([np.trace(steps, j) for j in range(count - 1)]) * 2 / count
        distances = (2 * np.arange(count - 1) + 1) * self._unit * np.sqrt(2)
        used = np.abs(shares) > 1e-12
        return distances[used], shares[used]

    def error_rate(self, sinr: Array, *, symbols: bool = False) -> Array:
        """Return the BER or the SER in Gaussian noise. The BER of QPSK is Q(sqrt(SINR))."""
        distances, shares = self.error_terms(symbols=symbols)
        wrong = (shares * ndtr(-np.sqrt(sinr)[..., None] * distances)).sum(-1)
        return wrong * (2 - wrong) if symbols else wrong

    def can_enumerate(self, others: int, *, estimated: bool) -> bool:
        count, axes = self._count, _disturbing_axes(others, estimated=estimated)
        crossings = count * (count - 1) // 2  # the pairs of a level and a threshold above it
        return not axes or count**axes * crossings <= _MAX_TERMS

    @functools.cache  # noqa: B019
    def all_patterns(self, others: int, *, estimated: bool) -> Array | None:
        if not self.can_enumerate(others, estimated=estimated):
            return None
        axes = _disturbing_axes(others, estimated=estimated)
        return np.array(list(itertools.product(self.levels, repeat=axes)))

    def patterns_at(self, uniform: Array, others: int, *, estimated: bool) -> Array:
        axes = _disturbing_axes(others, estimated=estimated)
        return self.levels[(uniform[..., :axes] * self._count).astype(int)]

    @functools.cache  # noqa: B019
    def _crossings(self) -> tuple[Array, Array, Array]:
        """Return each level, each threshold above it, and what crossing that adds to the BER."""
        levels, (sent, crossed) = self.levels, np.triu_indices(self._count - 1)
        cost = np.diff(self._bit_distances(), axis=1)[sent, crossed] * 2 / self._count
        return levels[sent], (levels[crossed] + levels[crossed + 1]) / 2, cost

    def ber_among(
        self, wanted: Array, others: Array, noise: Array, patterns: Array | None, *, estimated: bool
    ) -> tuple[Array, Array]:
        # Turning every symbol by 90 or 180 degrees changes no probability. So it is enough to
        # count the thresholds that the real part crosses upwards, and to double that.
        (sent, thresholds, cost), variance = self._crossings(), noise / 2
        leaks = np.hstack([others.real, others.imag])  # from each disturbing axis to the real one
        if estimated:
            leaks = np.column_stack([leaks, wanted.imag])
        if patterns is None:
            shifts, variance = np.zeros((len(wanted), 1)), variance + energy(leaks) / 2
        else:
            shifts = through_patterns(leaks, patterns)
        undisturbed = wanted.real[:, None] * sent - thresholds
        margins = undisturbed[..., None] + shifts[:, None]  # [B, crossing, pattern]
        deviations = margins * ratio(1, np.sqrt(variance))[:, None, None]
        rates = (ndtr(deviations).mean(-1) * cost).sum(-1)
        return np.where(variance > 0, rates, 0.5), deviations.max((1, 2))


def _disturbing_axes(others: int, *, estimated: bool) -> int:
    """Count both axes of each other symbol. With an estimated channel, the other axis of the
    wanted one counts too."""
    return 2 * others + estimated


def _sign_margin(x: Any, count: int, ops: Any) -> Any:
    """Return a quarter of the amount by which the squared distance to the nearest negative level
    exceeds that to the nearest positive one, for ``count`` levels at the odd numbers.

    For x > 0 and the nearest level 2 n + 1, that is ((x + 1)^2 - (x - 2 n - 1)^2) / 4.
    """
    fixed = ops.stop_gradient(x)
    n = ops.clip(ops.floor(abs(fixed) / 2), 0, count // 2 - 1)
    return (n + 1) * (x - ops.sign(fixed) * n)
