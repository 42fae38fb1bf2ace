"""Simulated draws whose truths are known, tallied and read as those of a sweep are.

Each case is a function of a random generator and a number of draws. It returns an estimate and its
truth. tests/test_intervals.py runs some of them briefly, and benchmarks/intervals.py all of them.
"""

import functools

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

import twr_blocks as twr
from twr_blocks.results import gains
from twr_blocks.results.metrics import METRICS
from twr_blocks.results.record import Case, Point
from twr_blocks.results.tally import by_group, moments

LOG_GAINS = np.arange(-30, 6, 0.01)
RAYLEIGH, FOUR_BRANCHES = stats.gamma(1), stats.gamma(4, scale=1 / 4)
RICIAN = stats.ncx2(2, 20, scale=1 / 22)


def qpsk(sinr):
    return ndtr(-np.sqrt(sinr))


def mean_over(law, function):
    gains = np.exp(LOG_GAINS)
    return float(np.average(function(gains), weights=law.pdf(gains) * gains))


def coverage(case, draws, repeats):
    """Return the share of the intervals that hold the truth, and their median width over the range
    of 95% of the values. Samples whose figure is refused do not count."""
    rng, found = np.random.default_rng(0), []
    for _ in range(repeats):
        try:
            estimate, truth = case(rng, draws)
        except ValueError:
            continue
        found.append(estimate)
    value, low, high = np.transpose(found)
    needed = np.ptp(np.quantile(value, [0.025, 0.975]))
    return np.mean((low <= truth) & (truth <= high)), np.median(high - low) / (needed or np.nan)


@functools.cache
def _settings():
    """Those of a sweep of two precoders, in which a draw has one block of 512 bits."""
    found = twr.compare(twr.System(1, 1), {"a": "mmse", "b": "mmse"}, 0, metric="rate", draws=1)
    return found.settings | {"metric": "ber", "threshold_db": 0, "num_symbols": 128}


def tally_of(metric, values):
    sums = {metric.entry: moments(values), metric.group_entry: by_group(values, range(len(values)))}
    return {"draws": np.array(len(values))} | sums


def case_of(metric, values_by_level):
    points = [
        Point(level, [tally_of(metric, values) for values in of_both])
        for level, of_both in values_by_level.items()
    ]
    return Case({}, _settings(), points)


def chance(rate, sinr):
    """Return the chance that a bit or a block of 512 is wrong at this SINR."""
    return qpsk(sinr) if rate == "ber" else -np.expm1(512 * np.log1p(-qpsk(sinr)))


def errors(rate, sinr, noise):
    """Return each draw's errors. The same uniform ``noise`` gives close SINRs close counts."""
    if rate == "outage":
        return 1.0 * (sinr < 1)
    if rate == "bler":
        return 2.0 * (noise < chance(rate, sinr))  # there are two streams
    mean = 512 * chance(rate, sinr)
    return np.floor(mean + noise)


@functools.cache
def level_for(rate, law, target, most_sinr=np.inf):
    def excess(level_db):
        snr = 10 ** (level_db / 10)
        if rate == "outage":
            return law.cdf(1 / snr / (1 - 1 / most_sinr)) - target
        return mean_over(law, lambda g: chance(rate, 1 / (1 / (snr * g) + 1 / most_sinr))) - target

    return optimize.brentq(excess, -20, 80)


def gain(rate, target, laws, gap_db, step_db, points=6, most_sinr=np.inf):
    """Two precoders whose gains have these laws, and which reach the target ``gap_db`` apart. With
    one law, both fade together. The grid lies at random; ``most_sinr`` gives the curves a floor."""

    def case(rng, draws):
        first, second = (level_for(rate, law, target, most_sinr) for law in (laws[0], laws[-1]))
        powers = [law.rvs(size=draws, random_state=rng) for law in laws]
        powers = [powers[0], powers[-1] * 10 ** ((second - first - gap_db) / 10)]
        levels = first + step_db * (np.arange(points) - (points - 2) // 2 - rng.random())
        noise = rng.random(draws)
        values = {
            level: [
                errors(rate, 1 / (10 ** (-level / 10) / p + 1 / most_sinr), noise) for p in powers
            ]
            for level in levels
        }
        return gains.gain(case_of(METRICS[rate], values), "a", "b", rate, target), gap_db

    return case


GAINS = {
    "outage, 0.11 dB apart": gain("outage", 0.1, [RAYLEIGH], 0.11, 5),
    "outage, 0.11 dB apart, steep": gain("outage", 0.1, [RICIAN], 0.11, 2),
    "outage, 3 dB apart": gain("outage", 0.05, [RAYLEIGH], 3, 2),
    "outage, Rician and Rayleigh": gain("outage", 0.05, [RICIAN, RAYLEIGH], 3, 5),
    "outage, two points": gain("outage", 0.1, [FOUR_BRANCHES, RAYLEIGH], 1, 5, points=2),
    "BER, 0.11 dB apart": gain("ber", 1e-2, [RAYLEIGH], 0.11, 5),
    "BER, diversity 4 and 1": gain("ber", 1e-2, [FOUR_BRANCHES, RAYLEIGH], 3, 2),
    "BER, a few fades": gain("ber", 1e-3, [FOUR_BRANCHES, RAYLEIGH], 3, 2),
    "BER, near a floor": gain("ber", 1e-3, [RICIAN], 1, 5, most_sinr=12),
    "BER, two points": gain("ber", 1e-2, [RICIAN], 1, 10, points=2),
    "BLER, 0.11 dB apart": gain("bler", 0.1, [FOUR_BRANCHES], 0.11, 2),
    "BLER, steep": gain("bler", 0.1, [RICIAN, FOUR_BRANCHES], 1, 5),
}
