"""Tests of the draws' independence, which every interval assumes. They use ranks, so that no deep
fade can sway them."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import fdtrc

from ..common import Array

#: The search for dependence looks at so many draws, and so many entries of each.
_MOST_DRAWS, _MOST_ENTRIES = 2**14, 32
#: A correlation counts from this size on, and from this many standard errors. Independent draws
#: reach that many at any lag in about one sample of a million.
_LEAST_CORRELATION, _STANDARD_ERRORS = 0.1, 6.0
_FAR_LESS = 0.25  # as a ratio of variances
_FEW_REPEATS = 0.05  # of the draws; so many narrow an interval by a twentieth at most

BATCHES_WATCHED = 32  #: the number of first batches that :func:`dependence_in_batches` needs
_CHANCE = 1e-8  # the chance of a false alarm in one look at the batches, for Gaussian ranks
_LEAST_WITHIN_ROWS = 0.2  # the correlation within a batch, or at one place of every batch
_FEWEST_TELLING = 20  # the fewest draws whose value must differ from the median
BETWEEN_BATCHES = "several batches meet the same channels or noise"
WITHIN_BATCHES = "those of one batch share their channels, or follow on from each other"


def dependence_in(h: Array) -> str | None:
    """Return in words how the draws of ``h`` [draws, ..., M, U, N] depend on each other, or None.
    One channel that stands in every draw is no sample of fading, and passes."""
    magnitudes = np.abs(h[:_MOST_DRAWS])
    if h.ndim > 4 and len(h) > 1:
        between, within = magnitudes.var(0), magnitudes.var(tuple(range(1, h.ndim - 3)))
        if 0 < between.mean() < _FAR_LESS * within.mean():
            return "they vary far less along the first axis than along the further ones"
    magnitudes = magnitudes.reshape(len(magnitudes), -1)
    magnitudes = magnitudes[magnitudes.any(1)]
    if len(magnitudes) < 2:
        return None
    entries = magnitudes[:, np.ptp(magnitudes, axis=0) > 1e-6 * magnitudes.max(0)]
    if not entries.size:
        return None
    repeats = repeats_in((magnitudes * np.linspace(1, 2, magnitudes.shape[1])).sum(1))
    # Coarsely rounded draws repeat by chance, and then different ones share entries too.
    if repeats > 2 and len(np.unique(entries[:, 0])) > 0.9 * (len(entries) - repeats):
        return f"{repeats} of {len(magnitudes)} draws repeat an earlier one"
    return _serial_dependence(entries[:, :: -(-entries.shape[1] // _MOST_ENTRIES)])


def dependence_in_batches(values: Array) -> str | None:
    """Return in words how ``values`` [batches, draws] depend on each other, or None. The test is
    an analysis of variance along either axis."""
    if not values.size or np.count_nonzero(values != np.median(values)) < _FEWEST_TELLING:
        return None
    ranks = _ranks(values.ravel()).reshape(values.shape)
    if _rows_hang_together(ranks.T):
        return BETWEEN_BATCHES
    return WITHIN_BATCHES if _rows_hang_together(ranks) or _serial_dependence(values.T) else None


def _rows_hang_together(values: Array) -> bool:
    rows, length = values.shape
    if min(rows, length) < 2:
        return False
    between, within = length * values.mean(1).var(ddof=1), values.var(1, ddof=1).mean()
    if between - within < _LEAST_WITHIN_ROWS * (between + (length - 1) * within):
        return False
    return not within or bool(fdtrc(rows - 1, rows * (length - 1), between / within) < _CHANCE)


def repeats_in(values: Array) -> int:
    """Return how many of the values that are not zero repeat another, or 0 if only a few do."""
    values = values[values != 0]
    repeats = len(values) - len(np.unique(values))
    return repeats if repeats > _FEW_REPEATS * len(values) else 0


def _serial_dependence(values: Array) -> str | None:
    """Return in words the autocorrelation of the ranks of ``values`` [draws, entries], or None."""
    ranks = _ranks(values)
    ranks -= ranks.mean(0)
    # An entry in which one value is the rule is left out: two exceptions would correlate fully.
    varies = ranks.std(0) > 0.8 * len(values) / np.sqrt(12)  # that root is the spread without ties
    ranks = ranks[:, varies] / ranks.std(0)[varies]
    draws, entries = ranks.shape
    if not entries:
        return None
    length = next_fast_len(2 * draws)
    power = (np.abs(rfft(ranks, length, axis=0)) ** 2).mean(1)
    by_lag = irfft(power, length)[1:draws] / draws
    # Entries that move together tell no more than one of them.
    standard_error = np.linalg.norm(ranks.T @ ranks / draws) / entries / np.sqrt(draws)
    if by_lag.max() < max(_LEAST_CORRELATION, _STANDARD_ERRORS * standard_error):
        return None
    lag = int(by_lag.argmax()) + 1
    which = "neighbouring draws" if lag == 1 else f"draws that lie {lag} apart"
    return f"{which} have a correlation of {by_lag.max():.2f}"


def _ranks(values: Array) -> Array:
    from scipy.stats import rankdata  # slow to import, and most sweeps never need it

    return np.asarray(rankdata(values, axis=0))
