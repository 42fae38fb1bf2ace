"""The bit error rate of each draw, computed rather than counted.

Turning every symbol by 90 or 180 degrees changes no probability. So it is enough to count the
thresholds that the real part crosses upwards, and to double that. The rates are those of the R
users to whom something is sent.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from ...common.arrays import Array, energy, ratio
from ...model import derived
from ...model import modulation as qam
from ...system import System
from .true_channel import Equalised

_SMALLEST = 1e-280  # rate that is safe from underflow
_RANDOM_PATTERNS = 256


class _Crossings(NamedTuple):
    """Every level on one axis, with every threshold above it."""

    sent: Array
    threshold: Array
    cost: Array  #: what crossing it adds to the BER


def computed_ber(system: System, seen: Equalised, width: int, *, estimated: bool) -> Array:
    """[B, R]: summed over the interfering symbols if they can be enumerated, and otherwise
    with the interference as Gaussian."""
    patterns = _all_patterns(system.num_users, width, estimated=estimated)
    return _rates(system, seen, width, patterns, estimated=estimated)[0]


def log_computed_ber(system: System, seen: Equalised, width: int, *, estimated: bool) -> Array:
    """[B, R]: its logarithm. Where a rate underflows, it is that of the largest term, and so still
    tells a good draw from a better one."""
    patterns = _all_patterns(system.num_users, width, estimated=estimated)
    rates, closest = _rates(system, seen, width, patterns, estimated=estimated)
    largest_term = np.minimum(log_ndtr(closest), np.log(_SMALLEST))
    return np.where(rates > _SMALLEST, np.log(np.maximum(rates, _SMALLEST)), largest_term)


def unbiased_ber(
    system: System, seen: Equalised, width: int, rng: np.random.Generator, *, estimated: bool
) -> Array:
    """[B, R]: as :func:`computed_ber`, but with random interfering symbols where that takes them
    as Gaussian."""
    patterns = _all_patterns(system.num_users, width, estimated=estimated)
    if patterns is None:
        axes = qam.disturbing_axes(system.num_users, estimated=estimated)
        patterns = rng.choice(qam.levels(width), (_RANDOM_PATTERNS, axes))
    return _rates(system, seen, width, patterns, estimated=estimated)[0]


@functools.cache
def _all_patterns(users: int, width: int, *, estimated: bool) -> Array | None:
    """[patterns, axes]: the levels on the axes that disturb a user. None if they are too many."""
    if not qam.can_enumerate(users, width, estimated=estimated):
        return None
    axes = qam.disturbing_axes(users, estimated=estimated)
    return np.array(list(itertools.product(qam.levels(width), repeat=axes)))


@functools.cache
def _crossings(width: int) -> _Crossings:
    amplitudes = qam.levels(width)
    sent, crossed = np.triu_indices(len(amplitudes) - 1)
    return _Crossings(
        sent=amplitudes[sent],
        threshold=(amplitudes[crossed] + amplitudes[crossed + 1]) / 2,
        cost=np.diff(qam.bit_distances(width), axis=1)[sent, crossed] * 2 / len(amplitudes),
    )


def _rates(
    system: System, seen: Equalised, width: int, patterns: Array | None, *, estimated: bool
) -> tuple[Array, Array]:
    """[B, R] each: the rates; and how far any symbol lies beyond a threshold, in standard
    deviations of the noise. Without patterns, the interference is Gaussian."""
    crossings = _crossings(width)
    rates, closest = np.empty_like(seen.noise), np.empty_like(seen.noise)
    receivers = np.flatnonzero(derived.is_sent_to(system))
    for i in receivers:
        gains, variance = seen.gains[:, i], seen.noise[:, i] / 2
        wanted = gains[:, i ^ 1]
        others = np.delete(gains, [i ^ 1] if estimated else [i, i ^ 1], axis=1)
        # The gain of each disturbing axis on the real one.
        leaks = np.hstack([others.real, others.imag])
        if estimated:
            leaks = np.column_stack([leaks, wanted.imag])
        if patterns is None:
            shifts, variance = np.zeros((len(gains), 1)), variance + energy(leaks) / 2
        else:
            shifts = leaks @ patterns.T
        undisturbed = wanted.real[:, None] * crossings.sent - crossings.threshold
        margins = undisturbed[..., None] + shifts[:, None]  # [B, crossing, pattern]
        deviations = margins * ratio(1, np.sqrt(variance))[:, None, None]
        tails = ndtr(deviations).mean(-1)
        rates[:, i] = np.where(variance > 0, (tails * crossings.cost).sum(-1), 0.5)
        closest[:, i] = deviations.max((1, 2))
    return rates[:, receivers], closest[:, receivers]
