"""Simulated draws whose truths are known, tallied and read as those of a sweep are.

Each case is a function of a random generator and a number of draws. It returns an estimate and its
truth. tests/test_intervals.py runs some of them briefly, and benchmarks/intervals.py all of them.
"""

import functools

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

import twr_blocks as twr
from twr_blocks.results import comparisons
from twr_blocks.results.metric import METRICS, all_metrics
from twr_blocks.results.record import Case, Point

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
    found = twr.compare(
        twr.System(1, 1), dict.fromkeys("ab", "min-sum-mse"), 0, metric="rate", draws=1
    )
    return found.settings | {
        "metric": "ber",
        "threshold_db": 0,
        "num_symbols": 128,
        "measures": ["own"],
    }


def tally_of(metric, values):
    return {"draws": np.array(len(values))} | metric.tallied(values, range(len(values)))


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
        return comparisons.gain(case_of(METRICS[rate], values), "a", "b", rate, target), gap_db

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


def _with_drops(exponent, shadowing_db=0):
    """The least gain of two users in a disc, who keep 1% of its radius from its centre."""

    def draw(rng, draws, loss):
        distances = np.sqrt(rng.uniform(1e-4, 1, (2, draws)))
        shadowing = 10 ** (rng.normal(0, shadowing_db / 10, (2, draws)))
        return (distances**-exponent * shadowing * rng.exponential(size=(2, draws))).min(0) / loss

    return draw


def _shadowed(rng, draws, loss):
    return 1e-9 / loss * 10 ** rng.normal(0, 0.8, draws) * rng.exponential(size=draws)


def _faded(function, snr_db, branches=1):
    def draw(rng, draws, loss):
        return function(10 ** (snr_db / 10) / loss * rng.gamma(branches, 1 / branches, draws))

    return draw


#: For each kind of draws, the column that tallies them and the function that makes them.
DRAWN = {
    "error probability, 30 dB": ("own", _faded(qpsk, 30)),
    "error probability, 40 dB": ("own", _faded(qpsk, 40)),
    "error probability, 10 dB": ("own", _faded(qpsk, 10)),
    "error probability, diversity 4": ("own", _faded(qpsk, 15, 4)),
    "throughput 100 (1 - Q)": ("own", _faded(lambda sinr: 100 * (1 - qpsk(sinr)), 30)),
    "goodput, nearly always 0": ("own", _faded(lambda sinr: 2.0 * (sinr > 6), 0)),
    "goodput, nearly always 2": ("own", _faded(lambda sinr: 2.0 * (sinr > 1), 26)),
    "goodput in bit/s": ("own", _faded(lambda sinr: 2e6 * (sinr > 6), 0)),
    "goodput of 1e-9": ("own", _faded(lambda sinr: 1e-9 * (sinr > 1), 20)),
    "goodput on an offset of 1e9": ("own", _faded(lambda sinr: 1e9 + 2.0 * (sinr > 1), 20)),
    "goodput in steps": ("own", _faded(lambda sinr: np.minimum(np.log2(1 + sinr) // 1, 4), 37)),
    "a power of 1e-9, shadowed": ("own", _shadowed),
    "an SINR in dB": ("own", _faded(lambda sinr: 10 * np.log10(sinr), 0)),
    "objective, an SINR": ("objective", _faded(lambda sinr: sinr, 20)),
    "sum_rate": ("sum_rate", _faded(lambda sinr: np.log2(1 + sinr), 10)),
    "sum_rate, constant but for fades": (
        "sum_rate",
        _faded(lambda s: np.log2(1 + s.clip(0, 3)), 30),
    ),
    "relay_power, up to a limit": ("relay_power", _faded(lambda s: np.minimum(1 / s, 1), 25)),
    "min_sinr_db": ("min_sinr_db", _faded(lambda sinr: sinr, 20)),
    "min_sinr_db, drops": ("min_sinr_db", _with_drops(3.5)),
    "min_sinr_db, drops and shadowing": ("min_sinr_db", _with_drops(3, 8)),
    "share_infeasible": ("share_infeasible", _faded(lambda sinr: sinr < 1, 26)),
    "ber_computed": ("ber_computed", _faded(qpsk, 30)),
    "outage": ("outage", _faded(lambda sinr: 1.0 * (sinr < 1), 20)),
}
AS_METRIC = all_metrics(2, ("own",))


@functools.lru_cache(maxsize=2)
def _pool(name, loss):
    """A million draws, which stand for the whole law, and their mean."""
    column, draw = DRAWN[name]
    values = draw(np.random.default_rng(1), 10**6, loss)
    return values, AS_METRIC[column].shown(values[0] + np.mean(1.0 * values - values[0]), None)


def mean(name):
    def case(rng, draws):
        metric, (values, truth) = AS_METRIC[DRAWN[name][0]], _pool(name, 1)
        return metric.estimate(tally_of(metric, rng.choice(values, draws)), None), truth

    return case


def difference(name, loss_db):
    """The second precoder has the same draws, with a loss."""

    def case(rng, draws):
        (ours, our_mean), (theirs, their_mean) = _pool(name, 1), _pool(name, 10 ** (loss_db / 10))
        column, chosen = DRAWN[name][0], rng.integers(len(ours), size=draws)
        found = case_of(AS_METRIC[column], {0: (ours[chosen], theirs[chosen])})
        estimate = comparisons.difference(found, found.points[0], "a", "b", AS_METRIC[column])
        return estimate, our_mean - their_mean

    return case


def slope(rate, law, levels_db):
    def truth_at(snr):
        if rate == "outage":
            return law.cdf(1 / snr)
        return mean_over(law, lambda gains: chance(rate, snr * gains))

    snrs = 10 ** (np.array(levels_db) / 10)
    truth = 10 * np.log10(truth_at(snrs[0]) / truth_at(snrs[1])) / np.ptp(levels_db)

    def case(rng, draws):
        powers, noise = law.rvs(size=draws, random_state=rng), rng.random(draws)
        values = [[errors(rate, snr * powers, noise)] * 2 for snr in snrs]
        found = case_of(METRICS[rate], dict(zip(levels_db, values, strict=True)))
        return comparisons.diversity(found, "a", METRICS[rate]), truth

    return case


MEANS = {name: mean(name) for name in DRAWN}
DIFFERENCES = {f"{name}; {db} dB": difference(name, db) for name in DRAWN for db in (0.1, 3)}
SLOPES = {
    "outage": slope("outage", RAYLEIGH, (15, 25)),
    "outage, diversity 4": slope("outage", FOUR_BRANCHES, (5, 10)),
    "BER": slope("ber", RAYLEIGH, (20, 30)),
    "BER, diversity 4": slope("ber", FOUR_BRANCHES, (12, 17)),
}
