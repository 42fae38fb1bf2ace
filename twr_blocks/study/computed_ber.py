"""The bit error rate of each draw, computed rather than counted."""

import itertools

import numpy as np
from scipy.special import ndtr

from .. import qam
from ..arrays import Array, energy, ratio
from ..system import System
from .true_channel import Equalised


def computed_ber(system: System, seen: Equalised, width: int, *, estimated: bool) -> Array:
    """[B, U]: summed over the interfering symbols if they can be enumerated, and otherwise
    with the interference as Gaussian.

    Turning every symbol by 90 or 180 degrees changes no probability. So it is enough to count
    the thresholds that the real part crosses upwards, and to double that.
    """
    amplitudes, users = qam.levels(width), system.num_users
    sent, crossed = np.triu_indices(len(amplitudes) - 1)
    costs = np.diff(qam.bit_distances(width), axis=1)[sent, crossed] * 2 / len(amplitudes)
    thresholds = (amplitudes[crossed] + amplitudes[crossed + 1]) / 2
    rates = np.empty(seen.noise.shape)
    for i in range(users):
        gains, variance = seen.gains[:, i], seen.noise[:, i] / 2
        wanted = gains[:, i ^ 1]
        others = np.delete(gains, [i ^ 1] if estimated else [i, i ^ 1], axis=1)
        leaks = np.c_[others.real, others.imag]  # the gain of each disturbing axis on the real one
        if estimated:
            leaks = np.c_[leaks, wanted.imag]
        if qam.can_enumerate(users, width, estimated=estimated):
            shifts = leaks @ np.array(list(itertools.product(amplitudes, repeat=leaks.shape[1]))).T
        else:
            shifts, variance = np.zeros((len(gains), 1)), variance + energy(leaks) / 2
        undisturbed = wanted.real[:, None] * amplitudes[sent] - thresholds
        margins = undisturbed[..., None] + shifts[:, None]  # [B, crossing, interfering symbols]
        tails = ndtr(margins * ratio(1, np.sqrt(variance))[:, None, None]).mean(-1)
        rates[:, i] = np.where(variance > 0, (tails * costs).sum(-1), 0.5)
    return rates
