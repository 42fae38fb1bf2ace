"""95% intervals that take the channel draw as the sample."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from ..arrays import Array

_TAIL = 0.025


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


def mean_estimate(moments: Array, draws: int) -> Estimate:
    """Student's interval for the mean of a non-negative quantity."""
    mean = moments[0] / draws
    if draws < 2:
        return Estimate(mean, 0.0, np.inf)
    reach = stdtrit(draws - 1, 1 - _TAIL) * np.sqrt(_variance(moments[0], moments[1], draws))
    return Estimate(mean, max(mean - reach, 0.0), mean + reach)


def _variance(total: float, squares: float, draws: int) -> float:
    """Of the mean."""
    return max(squares - total**2 / draws, 0.0) / (draws - 1) / draws


def rate_estimate(moments: Array, draws: int, trials: int) -> Estimate:
    """An error rate, from the errors among ``trials`` bits or symbols of each draw.

    This is the Clopper-Pearson interval for the number of independent trials that would vary as
    much as these draws do, after Korn and Graubard. A few bad draws make most of the errors, and
    a sample that missed its share of them looks too sure. So the upper end counts one more draw,
    as bad as the worst one seen, or worse if only a few had errors.

    With no errors, the upper end is the limit on the share of draws that have any.
    """
    total, squares, worst = moments / [trials, trials**2, trials]
    if total == 0:
        return Estimate(0.0, 0.0, 1 - _TAIL ** (1 / draws))
    if draws < 2:
        return Estimate(total, 0.0, 1.0)
    errors, size = _effective(total, squares, draws, trials)
    low = betaincinv(errors, size - errors + 1, _TAIL)
    extra = max(worst, 0.5 / (1 + total**2 / squares))
    errors, size = _effective(total + extra, squares + extra**2, draws + 1, trials)
    high = betaincinv(errors, size - errors, 1 - _TAIL) if errors < size else 1.0
    return Estimate(total / draws, float(low), float(max(high, total / draws)))


def _effective(total: float, squares: float, draws: int, trials: int) -> tuple[float, float]:
    """Errors and trials of the binomial sample that is as informative."""
    rate, variance = total / draws, _variance(total, squares, draws)
    size = min(rate * (1 - rate) / variance, draws * trials) if variance > 0 else draws
    size *= (ndtri(_TAIL) / stdtrit(draws - 1, _TAIL)) ** 2
    return rate * size, size


def crossing(snr_db: Array, ber: Array, target: float) -> float:
    """The SNR at which a curve first falls through the target, interpolated in log BER.

    NaN unless two adjacent points with errors enclose it.
    """
    for k in range(len(ber) - 1):
        if ber[k] >= target >= ber[k + 1] > 0 and ber[k] > ber[k + 1]:
            share = np.log(ber[k] / target) / np.log(ber[k] / ber[k + 1])
            return float(snr_db[k] + share * (snr_db[k + 1] - snr_db[k]))
    return np.nan


def jackknife(value: float, left_out: Array) -> Estimate:
    """The interval from the values that leave out one group of draws each."""
    groups = len(left_out)
    if groups < 2 or np.isnan(left_out).any():
        return Estimate(value, -np.inf, np.inf)
    reach = float(stdtrit(groups - 1, 1 - _TAIL) * np.sqrt((groups - 1) * left_out.var()))
    return Estimate(value, value - reach, value + reach)
