"""The constellation that the arguments ``num_bits_per_symbol`` and ``modulation`` name."""

import re
from typing import Any

import numpy as np

from ...common import checks, doubts
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...options import USUAL_BITS, NotGiven
from .any_points import AnyPoints
from .base import Modulation, gray, pam_levels
from .square_qam import SquareQAM

_MOST_BITS_OF_QAM, _MOST_BITS_OF_OTHERS = 16, 8
_ROUNDING = 1e-6  # points in single precision differ by less
_CLOSEST = 1e-4  # the least distance between points of unit mean energy
_SLIGHT_MEAN = 0.01
_ALIASES = {"bpsk": "2psk", "2pam": "2psk", "qpsk": "4qam", "4psk": "4qam"}
_NAMES = "bpsk, qpsk, a name such as 8psk, 4pam or 16qam (square), or points in label order"


def modulation_of(num_bits_per_symbol: Any = USUAL_BITS, modulation: Any = None) -> Modulation:
    """Check both arguments, and return their constellation. If both are given, they must agree."""
    bits = checks.count("num_bits_per_symbol", num_bits_per_symbol)
    if modulation is None:
        if not _is_named_by(bits):
            expected = "1 (BPSK), or an even number up to 16 (QAM); modulation names any other"
            raise ArgumentError("num_bits_per_symbol", expected, num_bits_per_symbol)
        return _named("bpsk") if bits == 1 else SquareQAM(bits)
    if not isinstance(modulation, Modulation):
        modulation = _named(modulation) if isinstance(modulation, str) else _of_points(modulation)
    if bits != modulation.bits and not isinstance(num_bits_per_symbol, NotGiven):
        expected = f"none or {modulation.bits} beside the modulation {modulation.name}"
        raise ArgumentError("num_bits_per_symbol", expected, num_bits_per_symbol)
    return modulation


def as_arguments(modulation: Modulation) -> dict[str, Any]:
    """Return the two arguments in one form: with a ``modulation`` only if the bits do not tell."""
    bits = modulation.bits
    is_usual = _is_named_by(bits) and modulation == modulation_of(bits)
    return {"num_bits_per_symbol": bits, "modulation": None if is_usual else modulation}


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
    place = np.argsort(gray(np.arange(count)))  # of each label, around the circle
    points = np.exp(2j * np.pi * place / count) if family == "psk" else pam_levels(count)
    return AnyPoints(tuple(_with_unit_energy(points).round(15).tolist()), f"{count}{family}")


def _of_points(given: Any) -> Modulation:
    points = checks.finite("modulation", _as_numbers(given), complex)
    count = points.size
    if points.ndim != 1 or count < 2 or count & (count - 1):
        expected = "a name, or a list of 2, 4, 8, ... points, so that their labels fill whole bits"
        raise ArgumentError("modulation", expected, checks.shape_of(points))
    if not points.any():
        raise ArgumentError("modulation", "points that differ", points)
    points, bits = _with_unit_energy(points), count.bit_length() - 1
    if _is_named_by(bits):
        usual: Any = modulation_of(bits)
        if np.abs(points - usual.points).max() < _ROUNDING:
            return usual
    _check_size(count)
    distances = np.abs(points[:, None] - points) + np.eye(count)
    if distances.min() < _CLOSEST:
        first, second = divmod(int(distances.argmin()), count)
        got = checks.Described(f"the same one for the labels {first} and {second}")
        raise ArgumentError("modulation", "points that differ", got)
    if abs(points.mean()) > _SLIGHT_MEAN and not isinstance(given, dict):  # a folder must open
        expected = "points of zero mean, since the SINRs and the relay's power take the symbols as "
        expected += "uncorrelated"
        got = checks.Described(f"the mean {points.mean():.3g} at unit energy; subtract it")
        raise ArgumentError("modulation", expected, got)
    return AnyPoints(tuple(points.tolist()))


def _as_numbers(given: Any) -> Any:
    """Return the points of Sionna's ``Constellation``, of a tensor, or of a stored setting."""
    if isinstance(given, dict) and given.keys() == {"re", "im"}:
        return np.add(given["re"], np.multiply(1j, given["im"]))
    is_sionnas = hasattr(given, "constellation_type")
    held = given.points if is_sionnas else given
    if getattr(held, "requires_grad", False) or getattr(held, "trainable", False):
        doubts.warn(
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
