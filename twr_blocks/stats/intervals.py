"""95% intervals that take the channel draw as the sample."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, ndtri, stdtrit

from ..common import Array

TAIL = 0.025  #: the chance of missing the truth on each side
#: Student's interval is trusted from this many draws on, and from 25 skew^2 (Cochran's rule).
_FEWEST_FOR_STUDENT = 30
#: The skew that is allowed for, per unit of standard deviation over mean. A log-normal has 3 to 4.
_SKEW_PER_SPREAD = 4
ROUNDING = 1e-12  #: the error of a sum, relative to its terms
_ALIKE = 1e-3  # the relative spread that a solver's tolerance leaves in a constant
_NEARLY_ALL = 0.9  # the error rate above which the rare draws are the good ones
#: A rate that is computed, not counted, is taken as counted on this many bits per draw.
UNCOUNTED = 10**12
#: The tail probability for replicas, which are few and skewed, and are looked at after each one.
_TAIL_OF_REPLICAS = 0.01
#: With 97.5% confidence, a kind of draw that a sample has never met is rarer than this / draws.
UNSEEN_DRAWS = 3.7
#: The relative scatter of a batch's time on a machine in use, and the batches that this counts as.
_PRIOR_SCATTER, _PRIOR_BATCHES = 0.25, 4
_FEWEST_GROUPS = 3  # two show no skew


class Estimate(NamedTuple):
    """A value and its 95% interval. It prints as "2.345 [2.301, 2.390]", and takes any format."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        size = abs(self.value or self.high)
        return format(self, ".3f" if 0.1 <= size < 1e5 else ".2e")

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        low = _rounded_outwards(self.low, spec, ROUND_FLOOR)
        high = _rounded_outwards(self.high, spec, ROUND_CEILING)
        return f"{self.value:{spec}} [{low}, {high}]"


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def _rounded_outwards(end: float, spec: str, direction: str) -> str:
    """Return an end of an interval as text, rounded so that the interval never narrows."""
    nearest = format(end, spec)
    if not np.isfinite(end):
        return nearest
    last_digit = Decimal(nearest.replace("%", "e-2"))
    rounded = Context(prec=400, rounding=direction).quantize(Decimal(str(end)), last_digit)
    return format(float(rounded), spec)


class Sample(NamedTuple):
    """The sums of one number per draw, from which the intervals follow."""

    draws: int
    total: float
    squares: float
    largest: float

    @property
    def mean(self) -> float:
        return self.total / self.draws

    @property
    def variance_of_mean(self) -> float:
        """The estimated variance of the mean, which needs two draws."""
        deviations = self.squares - self.total**2 / self.draws
        is_rounding = deviations < ROUNDING * self.squares
        return 0.0 if is_rounding else deviations / (self.draws - 1) / self.draws

    def with_draw(self, value: float) -> "Sample":
        largest = max(self.largest, value)
        return Sample(self.draws + 1, self.total + value, self.squares + value**2, largest)


def mean_estimate(sample: Sample, tail: float = 0.0) -> Estimate:
    """Return Student's interval for the mean of a non-negative quantity. A small, skewed sample
    tends to miss the tail, and then looks too sure. There, each end counts one more draw: a zero,
    or one well beyond the largest. A zero also counts where all but a few draws are alike."""
    if sample.draws < 2:
        return Estimate(sample.mean, 0.0, np.inf)
    (low, high), mean = _student(sample), sample.mean
    spread = np.sqrt(sample.variance_of_mean * sample.draws) / (mean or 1)
    is_skewed = sample.draws < max(_FEWEST_FOR_STUDENT, 25 * (_SKEW_PER_SPREAD * spread) ** 2)
    if is_skewed:
        low = min(low, _student(sample.with_draw(0.0))[0])
    if is_skewed or beyond(sample, tail) > beyond(sample):
        high = upper_end(sample, beyond(sample, tail))
    draws, gaps = sample.draws, sample.draws * sample.largest - sample.total
    squares = sample.variance_of_mean * draws * (draws - 1) + gaps**2 / draws
    below_largest = Sample(draws, gaps, squares, sample.largest)
    if spread < _ALIKE or is_rare(below_largest):
        low = min(low, sample.largest - upper_end(below_largest, sample.largest, rare=True))
    return Estimate(mean, max(low, 0.0), high)


def is_rare(sample: Sample) -> bool:
    """Return whether a few draws make most of the sum of a non-negative quantity."""
    return sample.mean**2 < sample.variance_of_mean * min(_FEWEST_FOR_STUDENT, sample.draws / 3)


def beyond(sample: Sample, tail: float = 0.0) -> float:
    """Return a draw well beyond the largest; the further, the fewer the draws and the longer the
    ``tail`` of :meth:`Histogram.tails`."""
    reach = max(2 + 2 * _FEWEST_FOR_STUDENT / sample.draws, tail)
    return sample.mean + reach * (sample.largest - sample.mean)


def upper_end(sample: Sample, draw: float, *, rare: bool = False) -> float:
    """Return Student's upper end, with or without one more draw. For ``rare`` events, it reaches
    on to about the Poisson limit."""
    to_poisson = rare * (UNSEEN_DRAWS - 1 - ndtri(1 - TAIL)) * draw / sample.draws
    return max(_student(sample)[1], _student(sample.with_draw(draw))[1] + float(to_poisson))


def _student(sample: Sample) -> tuple[float, float]:
    reach = float(stdtrit(sample.draws - 1, 1 - TAIL) * np.sqrt(sample.variance_of_mean))
    return sample.mean - reach, sample.mean + reach


def rate_estimate(rates: Sample, trials: float, guessing: float = 0.5) -> Estimate:
    """Estimate an error rate from its value on each draw of ``trials`` bits, symbols or blocks.

    This is the Clopper-Pearson interval for the number of independent trials that would vary as
    much as these draws do, after Korn and Graubard. A few deep fades can make most of the errors,
    and nothing in a sample shows that it has missed them. So the upper end counts one more draw,
    on which the receivers can only guess and have the error rate ``guessing``. Where nearly all
    blocks are wrong, the rare draws are the good ones, and the lower end counts one of those.

    With no errors, the upper end is the limit on the share of draws that have any.
    """
    if rates.total == 0:
        return Estimate(0.0, 0.0, 1 - TAIL ** (1 / rates.draws))
    if rates.draws < 2:
        return Estimate(rates.mean, 0.0, 1.0)
    wrong, right = _binomial_equivalent(rates, trials)
    low = _beta_quantile(wrong, right + 1, TAIL)
    high = _beta_quantile(wrong + 1, right, 1 - TAIL)
    wrong, right = _binomial_equivalent(rates.with_draw(max(rates.largest, guessing)), trials)
    high = max(high, _beta_quantile(wrong, right, 1 - TAIL))
    if rates.mean > _NEARLY_ALL:
        low = min(low, _beta_quantile(*_binomial_equivalent(rates.with_draw(0.0), trials), TAIL))
    return Estimate(rates.mean, min(low, rates.mean), max(high, rates.mean))


def counted_rate(errors: Sample, trials: float, guessing: float = 0.5) -> Estimate:
    """Estimate an error rate by :func:`rate_estimate`, from each draw's number of errors."""
    draws, total, squares, largest = errors
    rates = Sample(draws, total / trials, squares / trials**2, largest / trials)
    return rate_estimate(rates, trials, guessing)


def _binomial_equivalent(rates: Sample, trials: float) -> tuple[float, float]:
    """Return the wrong and the right trials of the binomial sample that is as informative."""
    rate, variance, size = rates.mean, rates.variance_of_mean, float(rates.draws)
    if variance > 0:
        size = min(rate * (1 - rate) / variance, rates.draws * trials)
    size *= (ndtri(TAIL) / stdtrit(rates.draws - 1, TAIL)) ** 2  # the variance is estimated
    return rate * size, (1 - rate) * size


def _beta_quantile(wrong: float, right: float, chance: float) -> float:
    if wrong < 1e-6 or right < 1e-6:  # SciPy fails here; nearly all the mass is at 0 or at 1
        return float(wrong > right)
    return float(beta_quantile(np.array([wrong]), np.array([right]), chance)[0])


def beta_quantile(a: Array, b: Array, chance: float) -> Array:
    """Return the quantiles of beta distributions. SciPy's, also ``beta.ppf``, are far off at some
    arguments, such as a = 1000, so each is checked, and found by bisection if it is wrong."""
    found = betaincinv(a, b, chance)
    if (is_wrong := ~(abs(betainc(a, b, found) - chance) < 1e-6)).any():
        a, b = a[is_wrong], b[is_wrong]
        logs, step = np.full(len(a), -512.0), 256.0
        for _ in range(60):
            logs += np.where(betainc(a, b, np.exp(logs)) < chance, step, -step)
            step /= 2
        found[is_wrong] = np.exp(logs)
    return found


def timed(draws: int, seconds: float, squares: float, batches: float) -> Estimate:
    """Estimate the time per draw from batches that took ``seconds`` together. ``squares`` is the
    sum of each one's squared time over its draws. This is Student's interval on a logarithmic
    scale. One batch shows no scatter, so a prior scatter is pooled with that seen."""
    seen = batches * max(squares * draws / seconds**2 - 1, 0.0) if seconds else 0.0
    degrees = _PRIOR_BATCHES + batches - 1
    variance = (_PRIOR_BATCHES * _PRIOR_SCATTER**2 + seen) / degrees / batches
    factor = math.exp(stdtrit(degrees, 1 - TAIL) * math.sqrt(variance))
    return Estimate(seconds / draws, seconds / draws / factor, seconds / draws * factor)


def standard_error(values: Array, sizes: Array) -> float:
    """Return the standard error of the weighted mean of two or more values, whose variances fall
    as 1 / size."""
    deviations = values - np.average(values, weights=sizes)
    return float(np.sqrt(np.average(deviations**2, weights=sizes) / (len(values) - 1)))


def replicated_rate(rates: Array, sizes: Array, least_error: float) -> Estimate:
    """Estimate an error rate from independent, unbiased estimates of these sizes, by Student's
    interval for the logarithm of their weighted mean. A few may agree by chance, so its standard
    error is taken as no less than ``least_error``."""
    mean = float(np.average(rates, weights=sizes))
    quantile = stdtrit(len(rates) - 1, 1 - _TAIL_OF_REPLICAS)
    factor = float(np.exp(quantile * max(standard_error(rates / mean, sizes), least_error)))
    return Estimate(min(mean, 1.0), min(mean, 1.0) / factor, min(mean * factor, 1.0))


def skewed_jackknife(value: float, left_out: Array, unseen: float, fewest: int = 0) -> Estimate:
    """Return the interval from the values that leave out one group each, for a mean that a few
    draws may dominate, as they do the difference of two precoders.

    It is Student's, at a level that allows for few draws. The side to which the groups are skewed
    reaches further, by the first term of the Cornish-Fisher expansion. A sample shows too little of
    its skew, so that term counts double. ``unseen`` is how far unmet draws could move the mean.
    Where a part of the value rests on fewer groups than all, ``fewest`` is their number.
    """
    groups = len(left_out)
    if (fewest or groups) < _FEWEST_GROUPS or np.isnan(left_out).any():
        return Estimate(value, -np.inf, np.inf)
    deviations = left_out.mean() - left_out  # those of the groups' own means, over groups - 1
    error, spread = math.sqrt((groups - 1) * left_out.var()), left_out.std()
    skew = float(np.mean((deviations / spread) ** 3)) if spread else 0.0
    t = float(stdtrit((fewest or groups) - 1, 1 - _TAIL_OF_REPLICAS))
    shift = 2 * skew * (2 * t**2 + 1) / (6 * math.sqrt(groups))
    down, up = (math.hypot(error * (t + max(side * shift, 0)), unseen) for side in (-1, 1))
    return Estimate(value, value - down, value + up)


def slope_between(first: Estimate, second: Estimate, step: float) -> Estimate:
    """Return by how many decades a positive rate falls per ``step``. The reaches of both intervals
    add in squares, which is cautious for rates that have met the same draws."""
    with np.errstate(divide="ignore"):
        (a, a_low, a_high), (b, b_low, b_high) = np.log10([first, second])
    down, up = math.hypot(a - a_low, b_high - b), math.hypot(a_high - a, b - b_low)
    return Estimate(*(float(a - b + reach) / step for reach in (0, -down, up)))
