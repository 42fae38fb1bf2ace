"""The constellations, which have unit mean energy and decisions for the nearest point: square QAM
with its closed forms, and the choice between it and ``any_points``.

A *pattern* is one choice of the symbols that reach a user at once. Its form is each constellation's
own. ``others`` counts those beside the wanted one. With an ``estimated`` channel, the wanted
symbol's gain is not exactly 1.
"""

import functools
import itertools
import math
import re
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..common import ArgumentError, Array, Described, NotGiven, checks, energy, ratio, warn
from ..options import DEFAULT_BITS
from .any_points import AnyPoints, error_costs, through_patterns
from .signal_model import Values

_MAX_TERMS = 4096  # Gaussian tails per user and draw
_MOST_BITS_OF_QAM, _MOST_BITS_OF_OTHERS = 16, 8
_ROUNDING = 1e-6  # points in single precision differ by less
_CLOSEST = 1e-4  # the least distance between points of unit mean energy
_SLIGHT_MEAN = 0.01
_ALIASES = {"bpsk": "2psk", "2pam": "2psk", "qpsk": "4qam", "4psk": "4qam"}
_NAMES = "bpsk, qpsk, a name such as 8psk, 4pam or 16qam (square), or points in label order"


@dataclass(frozen=True)
class SquareQAM:
    """Sionna's Gray-labelled square QAM.

    The bits alternate between the real and the imaginary axis, and each axis has L levels. A
    pattern holds the level of each axis that disturbs the real part of the wanted symbol: both
    axes of each other symbol, and with an estimated channel the wanted one's imaginary part.
    """

    bits: int  #: those of one symbol

    @property
    def name(self) -> str:
        return "QPSK" if self.bits == 2 else f"{2**self.bits}-QAM"

    @property
    def in_sionna(self) -> dict[str, object]:
        """The arguments of Sionna's ``Constellation``."""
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
        by_label = _pam_levels(self._count) * self._unit
        digits = np.arange(2**self.bits)[:, None] >> np.arange(self.bits)[::-1] & 1
        place_values = 2 ** np.arange(self.bits // 2)[::-1]
        real, imaginary = digits[:, ::2] @ place_values, digits[:, 1::2] @ place_values
        return by_label[real] + 1j * by_label[imaginary]

    def max_log_llr(self, symbols: Values, variance: Values, ops: ModuleType) -> Values:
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
    def _crossings(self, *, symbols: bool) -> tuple[Array, Array, Array]:
        """Return the places of each level and each threshold above it, and the step in the mean
        cost if noise crosses that. It is doubled, since the thresholds below add as much again."""
        labels, (sent, crossed) = _gray(np.arange(self._count)), np.triu_indices(self._count - 1)
        cost = error_costs(self.bits // 2, symbols=symbols)[np.ix_(labels, labels)]
        return sent, crossed, np.diff(cost, axis=1)[sent, crossed] * 2 / self._count

    @functools.cache  # noqa: B019
    def error_terms(self, *, symbols: bool) -> tuple[Array, Array]:
        """Return (d, c) such that sum_j c_j Q(d_j sqrt(SINR)) is the bit error rate or, with
        ``symbols``, the chance that the level on one axis is wrong."""
        sent, crossed, steps = self._crossings(symbols=symbols)
        shares = np.bincount(crossed - sent, steps)
        (used,) = np.nonzero(np.abs(shares) > 1e-12)
        return (2 * used + 1) * self._unit * np.sqrt(2), shares[used]

    def error_rate(self, sinr: Array, *, symbols: bool = False) -> Array:
        """Return the BER or the SER in Gaussian noise. The BER of QPSK is Q(sqrt(SINR))."""
        distances, shares = self.error_terms(symbols=symbols)
        wrong = (shares * ndtr(-np.sqrt(sinr)[..., None] * distances)).sum(-1)
        return wrong * (2 - wrong) if symbols else wrong

    def can_enumerate(self, others: int, *, estimated: bool) -> bool:
        """Return whether the patterns are few enough to sum a user's BER over them."""
        count, axes = self._count, 2 * others + estimated
        crossings = count * (count - 1) // 2  # the pairs of a level and a threshold above it
        return not axes or count**axes * crossings <= _MAX_TERMS

    @functools.cache  # noqa: B019
    def all_patterns(self, others: int, *, estimated: bool) -> Array | None:
        if not self.can_enumerate(others, estimated=estimated):
            return None
        return np.array(list(itertools.product(self.levels, repeat=2 * others + estimated)))

    def patterns_at(self, uniform: Array, others: int, *, estimated: bool) -> Array:
        """Return random patterns, one for each row of ``uniform`` [..., 2 others + 1] in [0, 1)."""
        return self.levels[(uniform[..., : 2 * others + estimated] * self._count).astype(int)]

    def ber_among(
        self, wanted: Array, others: Array, noise: Array, patterns: Array | None, *, estimated: bool
    ) -> tuple[Array, Array]:
        """Return the BER [B] of a symbol with the gain ``wanted``, among symbols with the gains
        ``others`` [B, J] and in noise of this variance; and how many standard deviations beyond a
        boundary any symbol lies. The ``patterns`` serve all draws, or have a first axis of them.
        Without any, the other symbols count as Gaussian."""
        # Turning every symbol by 90 degrees changes no probability, so the real part is enough.
        (sent, crossed, cost), variance = self._crossings(symbols=False), noise / 2
        leaks = np.hstack([others.real, others.imag])  # from each disturbing axis to the real one
        if estimated:
            leaks = np.column_stack([leaks, wanted.imag])
        if patterns is None:
            shifts, variance = np.zeros((len(wanted), 1)), variance + energy(leaks) / 2
        else:
            shifts = through_patterns(leaks, patterns)
        levels = self.levels
        undisturbed = wanted.real[:, None] * levels[sent] - (levels[crossed] + self._unit)
        margins = undisturbed[..., None] + shifts[:, None]  # [B, crossing, pattern]
        deviations = margins * ratio(1, np.sqrt(variance))[:, None, None]
        rates = (ndtr(deviations).mean(-1) * cost).sum(-1)
        return np.where(variance > 0, rates, 0.5), deviations.max((1, 2))


def _sign_margin(x: Values, count: int, ops: ModuleType) -> Values:
    """Return a quarter of the amount by which the squared distance to the nearest negative level
    exceeds that to the nearest positive one, for ``count`` levels at the odd numbers.

    For x > 0 and the nearest level 2 n + 1, that is ((x + 1)^2 - (x - 2 n - 1)^2) / 4.
    """
    fixed = ops.stop_gradient(x)
    n = ops.clip(ops.floor(abs(fixed) / 2), 0, count // 2 - 1)
    return (n + 1) * (x - ops.sign(fixed) * n)


def _gray(index: Array) -> Array:
    """Return the labels of points in a row, so that neighbours differ in one bit."""
    return index ^ (index >> 1)


def _pam_levels(count: int) -> Array:
    """Return the odd numbers of Sionna's Gray-labelled PAM, in the order of their labels."""
    place = np.argsort(_gray(np.arange(count)) ^ (count // 2 - 1))  # counted from the top
    return count - 1.0 - 2 * place


Modulation = SquareQAM | AnyPoints


def modulation_of(num_bits_per_symbol: int = DEFAULT_BITS, modulation: object = None) -> Modulation:
    """Check both arguments, and return their constellation. If both are given, they must agree."""
    bits = checks.count("num_bits_per_symbol", num_bits_per_symbol)
    if modulation is None:
        if not _is_named_by(bits):
            expected = "1 (BPSK), or an even number up to 16 (QAM); modulation names any other"
            raise ArgumentError("num_bits_per_symbol", expected, num_bits_per_symbol)
        return _named("bpsk") if bits == 1 else SquareQAM(bits)
    if not isinstance(modulation, Modulation):
        modulation = _named(modulation) if isinstance(modulation, str) else _from_points(modulation)
    if bits != modulation.bits and not isinstance(num_bits_per_symbol, NotGiven):
        expected = f"none or {modulation.bits} beside the modulation {modulation.name}"
        raise ArgumentError("num_bits_per_symbol", expected, num_bits_per_symbol)
    return modulation


def as_arguments(modulation: Modulation) -> dict[str, Any]:
    """Return the two arguments in one form: with a ``modulation`` only if the bits do not tell."""
    bits = modulation.bits
    is_implied = _is_named_by(bits) and modulation == modulation_of(bits)
    return {"num_bits_per_symbol": bits, "modulation": None if is_implied else modulation}


def _is_named_by(bits: int) -> bool:
    return bits == 1 or bits in range(2, _MOST_BITS_OF_QAM + 1, 2)


def _named(given: str) -> Modulation:
    name = re.sub(r"[-_ ]", "", given.lower())
    match = re.fullmatch(r"(\d{1,6})(psk|pam|qam)", _ALIASES.get(name, name))
    count, family = (int(match[1]), match[2]) if match else (0, "")
    bits = count.bit_length() - 1
    if bits < 1 or count != 2**bits or (family == "qam" and (bits == 1 or not _is_named_by(bits))):
        raise ArgumentError("modulation", _NAMES, given)
    if family == "qam":
        return SquareQAM(bits)
    _check_size(count)
    place = np.argsort(_gray(np.arange(count)))  # of each label, around the circle
    points = np.exp(2j * np.pi * place / count) if family == "psk" else _pam_levels(count)
    return AnyPoints(tuple(_with_unit_energy(points).round(15).tolist()), f"{count}{family}")


def _from_points(given: object) -> Modulation:
    points = checks.finite("modulation", _as_numbers(given), complex)
    count = points.size
    if points.ndim != 1 or count < 2 or count & (count - 1):
        expected = "a name, or a list of 2, 4, 8, ... points, so that their labels fill whole bits"
        raise ArgumentError("modulation", expected, checks.shape_of(points))
    if not points.any():
        raise ArgumentError("modulation", "points that differ", points)
    points, bits = _with_unit_energy(points), count.bit_length() - 1
    if _is_named_by(bits) and np.abs(points - modulation_of(bits).points).max() < _ROUNDING:
        return modulation_of(bits)
    _check_size(count)
    distances = np.abs(points[:, None] - points) + np.eye(count)
    if distances.min() < _CLOSEST:
        first, second = divmod(int(distances.argmin()), count)
        got = Described(f"the same one for the labels {first} and {second}")
        raise ArgumentError("modulation", "points that differ", got)
    if abs(points.mean()) > _SLIGHT_MEAN and not isinstance(given, dict):  # a folder must open
        expected = "points of zero mean, since the SINRs and powers take symbols as uncorrelated"
        got = Described(f"the mean {points.mean():.3g} at unit energy; subtract it")
        raise ArgumentError("modulation", expected, got)
    return AnyPoints(tuple(points.tolist()))


def _as_numbers(given: Any) -> object:
    """Return the points of Sionna's ``Constellation``, of a tensor, or of a stored setting."""
    if isinstance(given, dict) and given.keys() == {"re", "im"}:
        return np.add(given["re"], np.multiply(1j, given["im"]))
    is_sionnas = hasattr(given, "constellation_type")
    held = given.points if is_sionnas else given
    if getattr(held, "requires_grad", False) or getattr(held, "trainable", False):
        warn(
            "the modulation keeps the points that it has now, and no gradient reaches them; to "
            "train them, give the link a transmitter and a receiver of your own"
        )
    points = given() if is_sionnas else given  # the call centres them, if that was asked for
    return points.detach().cpu() if hasattr(points, "detach") else points


def _check_size(count: int) -> None:
    if count > 2**_MOST_BITS_OF_OTHERS:
        expected = f"at most {2**_MOST_BITS_OF_OTHERS} points, unless it is square QAM"
        raise ArgumentError("modulation", expected, count)


def _with_unit_energy(points: Array) -> Array:
    points = points / np.abs(points).max()  # so that no square overflows
    return (points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(complex)
