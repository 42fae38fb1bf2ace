"""The intervals, on samples whose true mean is known."""

import coverage_cases as cases
import known_laws as laws
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import twr_blocks as twr
from twr_blocks.stats import intervals
from twr_blocks.stats.histogram import Histogram, counts_of
from twr_blocks.stats.intervals import UNCOUNTED, Estimate, Sample, mean_estimate, rate_estimate


def sample(values):
    return Sample(len(values), values.sum(), (values**2).sum(), values.max())


def coverage(estimates, truth):
    return np.mean([estimate.low <= truth <= estimate.high for estimate in estimates])


@pytest.mark.parametrize(
    ("order", "snr", "draws"),
    [(1, 10, 500), (1, 300, 512), (1, 3000, 10_000), (2, 100, 300), (4, 10, 1000), (4, 1, 5)],
)
def test_coverage_where_a_few_deep_fades_make_the_errors(order, snr, draws):
    rng, half = np.random.default_rng(0), np.sqrt(snr / 2 / (1 + snr / 2))
    terms = [[1], [1, 2], [1, 3, 6], [1, 4, 10, 20]][order - 1]  # maximum-ratio combining
    truth = ((1 - half) / 2) ** order * sum(c * ((1 + half) / 2) ** k for k, c in enumerate(terms))
    rates = ndtr(-np.sqrt(snr * rng.gamma(order, size=(1000, draws))))
    counted = rng.binomial(512, rates) / 512
    assert coverage([rate_estimate(sample(row), 512) for row in counted], truth) >= 0.94
    assert coverage([rate_estimate(sample(row), UNCOUNTED) for row in rates], truth) >= 0.94


@pytest.mark.parametrize("draws", [100, 1000, 3000])
def test_coverage_where_rare_blockage_hides_behind_steady_draws(draws):
    rates = np.where(np.random.default_rng(0).random((1000, draws)) < 1e-3, 0.5, 1e-5)
    estimates = [rate_estimate(sample(row), UNCOUNTED) for row in rates]
    assert coverage(estimates, 0.5e-3 + 0.999e-5) >= 0.94


@pytest.mark.parametrize("draws", [2, 5, 50])
def test_the_extra_draw_never_lowers_the_upper_end(draws):
    for rates in np.random.default_rng(0).uniform(0.1, 0.5, (200, draws)):
        mean, variance = rates.mean(), rates.var(ddof=1) / draws
        size = min(mean * (1 - mean) / variance, 512 * draws)
        size *= (stats.norm.ppf(0.975) / stats.t.ppf(0.975, draws - 1)) ** 2
        korn_graubard = stats.beta.ppf(0.975, mean * size + 1, (1 - mean) * size)
        assert rate_estimate(sample(rates), 512).high >= korn_graubard * (1 - 1e-9)


@pytest.mark.parametrize("rates", [[1e-200] * 9, [1e-160, 0], [0.25] * 4, [1.0] * 3, [1e-30, 1e-9]])
def test_extreme_samples_give_ordered_intervals(rates):
    value, low, high = rate_estimate(sample(np.array(rates)), UNCOUNTED)
    assert 0 <= low <= value <= high <= 1 and high > 0.1


@pytest.mark.parametrize("draws", [5, 20, 100, 1000])
def test_a_skewed_sum_rate_is_covered(draws):
    """At low SNR a two-hop rate is a product of two exponential gains, whose mean is 1."""
    rates = np.random.default_rng(0).exponential(size=(2, 2000, draws)).prod(0)
    assert coverage([mean_estimate(sample(row)) for row in rates], 1.0) >= 0.94


def test_printing_never_narrows_an_interval():
    assert f"{Estimate(0.2739, 0.2699, 0.2741):.1e}" == "2.7e-01 [2.6e-01, 2.8e-01]"
    assert f"{Estimate(-0.5, -0.501, np.inf):+.2f}" == "-0.50 [-0.51, +inf]"
    assert f"{Estimate(0.5, 0.25, 0.7501):.0%}" == "50% [25%, 76%]"


def test_the_meter_takes_the_first_axis_as_the_draws():
    wrong = (
        np.random.default_rng(0).random((30, 3, 2, 8))
        < np.linspace(0, 0.2, 30)[:, None, None, None]
    )
    meter = twr.BERMeter()
    for part in (wrong[:20], wrong[20:]):
        meter(0 * part, 1.0 * part)
    assert meter.interval() == pytest.approx(rate_estimate(sample(wrong.mean((1, 2, 3))), 48))
    blocks = wrong.any(-1).mean((1, 2))
    assert meter.interval("bler") == pytest.approx(rate_estimate(sample(blocks), 6, guessing=1))


def test_a_block_error_rate_near_one_allows_for_the_good_draws_that_it_missed():
    """Of 200 blocks, 1% are right; but one draw in 300 has no wrong one."""
    rng, truth, hits = np.random.default_rng(0), 0.99 * 299 / 300, 0
    for _ in range(1000):
        rates = rng.binomial(200, 0.99, 200) / 200 * (rng.random(200) > 1 / 300)
        _, low, high = rate_estimate(sample(rates), 200, 1.0)
        hits += low <= truth <= high
    assert hits >= 950


@pytest.mark.parametrize(
    ("name", "draws"),
    [
        ("outage, 0.11 dB apart", 100),
        ("outage, 0.11 dB apart", 1000),
        ("outage, two points", 3000),
        ("BER, near a floor", 3000),
        ("BLER, steep", 1000),
    ],
)
def test_a_gain_is_covered(name, draws):
    assert cases.coverage(cases.GAINS[name], draws, 100)[0] >= 0.95


def test_a_gain_on_a_fine_grid_is_not_needlessly_wide():
    share, width = cases.coverage(cases.GAINS["outage, 3 dB apart"], 3000, 100)
    assert share >= 0.95 and width < 1.8


def test_a_gain_holds_the_error_of_interpolating():
    """Steps of 5 dB are far too coarse for MMSE here. A straight line would give 13.2 dB."""
    names, options = ["mmse", "scaled-identity"], {"metric": "outage", "target_rate": 0.5}
    options |= {"channels": twr.Rician(10), "draws": 10_000}
    coarse, fine = (
        twr.compare(twr.System(1, 2), names, levels, **options).gain(*names, outage=0.05)
        for levels in (range(0, 25, 5), [4, 4.5, 16, 17])
    )
    assert fine.low < 12.38 < fine.high < fine.low + 1
    assert coarse.low < 12.38 < coarse.high and abs(coarse.value - 12.38) < 0.4


@pytest.mark.parametrize("rates", [{"ber": 1e-3, "bler": 0.1}, {"bler": 0.1, "outage": 0.1}])
def test_a_gain_takes_one_rate(rates):
    results = twr.compare(twr.System(1, 1), "mmse", 0, metric="rate", draws=1)
    with pytest.raises(ValueError, match="expected none beside"):
        results.gain("mmse", "mmse", **rates)


@pytest.mark.parametrize("name", cases.DRAWN)
def test_a_mean_and_its_difference_are_covered(name):
    """Of 200 repeats at a true 95%, fewer than 91.5% cover once in a hundred."""
    assert cases.coverage(cases.MEANS[name], 1000, 200)[0] >= 0.915
    assert cases.coverage(cases.DIFFERENCES[f"{name}; 0.1 dB"], 1000, 40)[0] >= 0.95


@pytest.mark.parametrize("name", ["an SINR in dB", "objective, an SINR", "min_sinr_db"])
def test_an_ordinary_mean_is_not_needlessly_wide(name):
    assert cases.coverage(cases.MEANS[name], 1000, 200)[1] < 1.3


def test_a_measure_that_is_an_error_probability_is_as_wide_as_our_own():
    def chance(system, design, h, no):
        return ndtr(-np.sqrt(design.sinr)).mean(-1)

    truth, options = laws.mean_over(laws.nakagami(), 40), {"metric": "rate", "draws": 1000}
    for seed in range(10):
        (row,) = twr.compare(
            twr.System(1, 1), "scaled-identity", 40, seed=seed, measures={"q": chance}, **options
        ).rows()
        assert 0 <= row["q_low"] < truth < row["q_high"] < 0.006


def test_the_band_of_a_cdf_is_right_at_every_draw():
    """SciPy's inverse gives an upper end of 0.251 at the 999th of these draws."""
    _, cdf = Histogram.from_counts(counts_of(1.01 ** np.arange(10_102.0), 256), 256).cdf()
    below = np.rint(10_102 * cdf[1:-1, 0])
    np.testing.assert_allclose(stats.binom.cdf(below, 10_102, cdf[1:-1, 2]), 0.025, atol=1e-5)
    np.testing.assert_allclose(stats.binom.sf(below - 1, 10_102, cdf[1:-1, 1]), 0.025, atol=1e-5)
    assert cdf[1:-1][below == 999, 2] == pytest.approx(0.105, abs=5e-4)


@pytest.mark.parametrize("wrong", [np.nan, 0.0, 0.251])
def test_a_beta_quantile_needs_no_help_from_scipys_inverse(wrong, monkeypatch):
    a, b = np.array([1000, 0.01, 3, 1e7]), np.array([9103, 50, 1e12, 2.0])
    monkeypatch.setattr(intervals, "betaincinv", lambda a, b, chance: np.full(len(a), wrong))
    assert stats.beta.cdf(intervals.beta_quantile(a, b, 0.025), a, b) == pytest.approx(0.025)


@pytest.mark.parametrize("batches", [1, 3, 30])
def test_a_time_is_covered(batches):
    times = np.random.default_rng(0).gamma(10, 1 / 10, (1000, batches))  # of 100 draws each
    found = [intervals.timed(100 * batches, t.sum(), t @ t / 100, batches) for t in times]
    assert coverage(found, 0.01) >= 0.935
