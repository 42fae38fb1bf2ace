"""Each user's rate, quantiles, a user's own measures, paired differences and throughput."""

import numpy as np
import pytest
from helpers import ROOT, counts, rayleigh
from own_links import no_graphs
from scipy import stats

import twr_blocks as twr
from twr_blocks.stats.histogram import Histogram, added, counts_of

SYSTEM, NAMES = twr.System(), ["max-min-sinr", "mmse"]
H = rayleigh(SYSTEM, 1500)


def efficiency(system, design, h, no):
    return np.log2(1 + design.sinr).sum(-1) / 2 / (design.relay_power + 1)


def margin_db(system, design, h, no):
    return 10 * np.log10(design.sinr[:, 0] * no / np.sum(abs(h) ** 2, (1, 2, 3))) + 13


MEASURES = {"efficiency": efficiency, "margin": margin_db}


@pytest.fixture(scope="module")
def results():
    return twr.compare(SYSTEM, NAMES, [0, 10], channels=H, metric="rate", measures=MEASURES)


@pytest.fixture(scope="module")
def by_draw():
    """For each precoder, every quantity of each draw at 10 dB."""
    found = {}
    for name in NAMES:
        design = twr.precoder(name)(SYSTEM, H, 0.1)
        rates = np.log2(1 + design.sinr) / 2
        found[name] = {
            "sum_rate": rates.sum(1),
            "min_rate": rates.min(1),
            "min_sinr_db": 10 * np.log10(design.sinr.min(1)),
            **{f"rate_user_{i}": rates[:, i] for i in range(4)},
            **{key: f(SYSTEM, design, H, 0.1) for key, f in MEASURES.items()},
        }
    return found


@pytest.mark.parametrize("column", ["rate_user_1", "min_rate", "efficiency", "margin"])
def test_a_mean_has_about_students_interval(column, results, by_draw):
    row, values = results.rows()[3], by_draw["mmse"][column]
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert row[column] == pytest.approx(values.mean())
    assert 1 - 1e-9 <= (row[f"{column}_high"] - row[f"{column}_low"]) / (high - low) < 1.3


@pytest.mark.parametrize("q", [0.05, 0.5, 0.99])
@pytest.mark.parametrize("quantity", ["sum_rate", "min_rate", "min_sinr_db", "margin"])
def test_a_quantile_has_the_interval_of_its_order_statistics(quantity, q, results, by_draw):
    values = by_draw["mmse"][quantity]
    found = results.quantile("mmse", quantity, q, where={"snr_db": 10})
    low, high = stats.quantile_test(values, p=q).confidence_interval()
    cell = 0.05 if quantity == "min_sinr_db" else 0.006 * max(abs(low), abs(high))
    assert low - cell < found.low <= low and high <= found.high < high + cell
    assert found.value == pytest.approx(np.quantile(values, q, method="inverted_cdf"), abs=cell)


def test_too_few_draws_leave_a_quantile_open():
    few = twr.compare(SYSTEM, "mmse", 10, metric="rate", draws=20, measures=MEASURES)
    assert few.quantile("mmse", "sum_rate", 0.01).low == 0
    assert few.quantile("mmse", "margin", 0.01).low == -np.inf
    assert few.quantile("mmse", "min_sinr_db", 0.99).high == np.inf


def test_a_histogram_adds_exactly_stays_small_and_holds_any_sign():
    values = np.r_[np.random.default_rng(0).normal(size=200_000), 0, 0, 1e-300, -1e300]
    whole = counts_of(values, 256)
    np.testing.assert_array_equal(
        added(counts_of(values[:77], 256), counts_of(values[77:], 256)), whole
    )
    places, estimates = Histogram.from_counts(whole, 256).cdf()
    inner = (places != 0) & (abs(places) < 10)
    np.testing.assert_allclose(
        estimates[inner, 0], np.searchsorted(np.sort(values), places[inner]) / len(values)
    )
    assert whole.shape[1] < 8000


def test_the_cdf_is_that_of_the_draws(results, by_draw):
    ax = results.plot(kind="cdf", quantity="margin", where={"snr_db": 10}).axes[0]
    x, share = ax.lines[1].get_data()
    np.testing.assert_allclose(share, (by_draw["mmse"]["margin"] < x[:, None]).mean(1))
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.collections)) == ("margin", "CDF", 2)


@pytest.mark.parametrize("quantity", ["sum_rate", "rate_user_2", "margin"])
def test_a_difference_is_paired(quantity, results, by_draw):
    found = results.difference(*NAMES, quantity, where={"snr_db": 10})
    a, b = (by_draw[name][quantity] for name in NAMES)
    low, high = stats.ttest_rel(a, b).confidence_interval()
    assert found.value == pytest.approx((a - b).mean())
    assert 0.7 < (found.high - found.low) / (high - low) < 2


def test_a_difference_keeps_its_pairing_when_a_precoder_is_added_later(tmp_path):
    twr.compare(SYSTEM, NAMES[:1], 10, draws=70, out=tmp_path)
    grown, fresh = (twr.compare(SYSTEM, NAMES, 10, draws=200, out=out) for out in (tmp_path, None))
    for quantity in ("ber", "ser", "ber_user_1", "throughput", "min_rate"):
        found, columns = (
            grown.difference(*NAMES, quantity),
            [fresh[name][quantity] for name in NAMES],
        )
        assert found == pytest.approx(fresh.difference(*NAMES, quantity))
        assert found.low < found.value == pytest.approx(np.subtract(*columns)[0])
    assert grown.quantile("mmse", "sum_rate", 0.1) == fresh.quantile("mmse", "sum_rate", 0.1)


def test_no_errors_leave_a_difference_unsure():
    found = twr.compare(twr.System(1, 4), ["zf", "mmse"], 40, draws=100).difference("zf", "mmse")
    assert found == pytest.approx((0, -0.0185, 0.0185))


@no_graphs()
def test_each_users_ber_and_the_throughput():
    def link(system, precoder):
        return twr.TwoWayRelayLink(system, precoder, num_bits_per_symbol=4, num_symbols=8)

    system = twr.System(1, 2, user_power=[1, 0])
    results = twr.compare(system, "mmse", 12, link=link, draws=300)
    (row,) = results.rows()
    for end, other in (("", ""), ("_low", "_high"), ("_high", "_low")):
        assert row[f"ber_user_1{end}"] == row[f"ber{end}"] and np.isnan(row[f"ber_user_0{end}"])
        assert row[f"throughput{end}"] == pytest.approx(4 * (1 - row[f"bler{other}"]) / 2)
    assert np.isnan(row["rate_user_0"]) and row["rate_user_1"] == pytest.approx(row["sum_rate"])
    assert "throughput" in str(results)


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "rate", "csi_correlation": 0.9},
        {"pilot_power": 0.1, "downlink_correlation": 0.5},
        {"link": twr.TwoWayRelayLink, "vary": {"csi_correlation": [0.9]}},
        {
            "link": twr.TwoWayRelayLink,
            "vary": {"group_size": [2]},
            "channels": H[:60].reshape(20, 3, 4, 4, 1),
        },
    ],
)
def test_a_measure_gets_what_a_design_does_on_the_true_channel(options):
    def rate(system, design, h, no, h_down):
        sinr = twr.UserSINR(system, precision="double")(h, design.a, design.u, no, h_down)
        np.testing.assert_allclose(
            design.sinr, sinr, 1e-3
        ) if "pilot_power" not in options else None
        design.sinr[:] = np.log2(1 + design.sinr) / 2  # which must reach nobody else
        return design.sinr.sum(-1)

    (row,) = twr.compare(SYSTEM, "mmse", 15, draws=20, measures={"rate": rate}, **options).rows()
    assert row["rate"] == pytest.approx(row["sum_rate"])


def test_a_measure_of_events_has_a_binomial_interval():
    never = {"never": lambda system, design, h, no: design.relay_power > 9}
    (row,) = twr.compare(SYSTEM, "mmse", 10, metric="rate", draws=100, measures=never).rows()
    assert (row["never"], row["never_high"]) == (0, pytest.approx(0.036, abs=0.001))
    both = twr.compare(SYSTEM, ["mmse", "zf"], 10, metric="rate", draws=100, measures=never)
    assert both.difference("mmse", "zf", "never") == pytest.approx((0, -0.037, 0.037))


def test_where_takes_lists_and_levels_as_they_were_given():
    vary, levels = {"user_power": [[1, 1], [1.5, 0.5]]}, np.arange(0, 0.5, 0.1)
    found = twr.compare(twr.System(1, 1), "mmse", levels, vary=vary, metric="rate", draws=1)
    where = {"snr_db": 0.3, "user_power": np.array([1.5, 0.5])}
    median = found.quantile("mmse", "sum_rate", 0.5, where=where).value
    assert median == pytest.approx(found["mmse"]["sum_rate"][8], rel=0.003)


def test_a_folder_resumes_its_measures_and_refuses_changed_ones(tmp_path):
    def run(circuit_power, draws, name="efficiency", out=tmp_path):
        measure = {name: lambda s, design, h, no: design.sinr[:, 0] / (1 + circuit_power)}
        return twr.compare(
            SYSTEM, "mmse", 10, metric="rate", draws=draws, measures=measure, out=out
        )

    run(1, 48)
    assert run(1, 100)["mmse"]["efficiency"] == pytest.approx(
        run(1, 100, out=None)["mmse"]["efficiency"]
    )
    assert "efficiency" in str(twr.load_results(tmp_path))
    with pytest.raises(ValueError, match="or a measure gives other results now"):
        run(2, 200)
    with pytest.raises(ValueError, match=r"other settings \(measures"):
        run(1, 200, "other")


@pytest.mark.integration
@pytest.mark.slow
def test_workers_give_the_same_distributions():
    options = {"metric": "rate", "draws": 2000, "measures": {"m": lambda s, d, h, no: d.objective}}
    alone, spread = (twr.compare(SYSTEM, NAMES, 10, workers=n, **options) for n in (None, 2))
    assert counts(alone) == counts(spread) and alone.difference(*NAMES) == spread.difference(*NAMES)
    assert alone.quantile("mmse", "m", 0.1) == spread.quantile("mmse", "m", 0.1)


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        (efficiency, "measures: expected a dict"),
        ({"ber": efficiency}, "measures: expected a name that is not also a column"),
        ({"min_rate": efficiency}, "measures: expected a name that is not also a column"),
        ({"e": lambda design: 1}, r"measures\[e\]: expected a function of \(system, design, h, no"),
        ({"e": lambda s, d, h, no: d.sinr}, r"measures\[e\]: expected one number per draw"),
        ({"e": lambda s, d, h, no: 1.0}, r"measures\[e\]: expected one number per draw"),
        (
            {"e": lambda s, d, h, no: d.bound},
            r"measures\[e\]: expected finite real numbers, got nan",
        ),
    ],
)
def test_a_bad_measure_is_named(measures, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(SYSTEM, "mmse", 10, metric="rate", draws=5, measures=measures)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.quantile("mmse", "sum_rate", 0.5), r"where: .* snr_db = \[0.0, 10.0\]"),
        (lambda r: r.quantile("mmse", "sum_rate", 0.5, where={"snr_db": 3}), "where: expected"),
        (lambda r: r.quantile("mmse", "sum_rate", 5), "q: expected one number below 1"),
        (lambda r: r.quantile("mmse", "ber", 0.5), "quantity: expected one of sum_rate, min_rate"),
        (lambda r: r.difference(*NAMES, "ber", where={"snr_db": 0}), "which needs a BER sweep"),
        (lambda r: r.diversity("mmse"), "quantity: expected one of ber"),
        (lambda r: r.plot(kind="cdf", x="snr_db"), "x: expected none for a CDF"),
    ],
)
def test_a_bad_question_is_named(call, message, results):
    with pytest.raises(ValueError, match=message):
        call(results)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_folder_says_how_to_get_what_it_lacks(version):
    old = twr.load_results(ROOT / "tests" / f"results_format_{version}")
    label, row = old.labels[0], old.rows()[0]
    where = {name: row[name] for name in ["snr_db", *old.record.varied]}
    with pytest.raises(ValueError, match="run the sweep into a new folder"):
        old.quantile(label, "sum_rate", 0.5, where=where)
    with pytest.raises(ValueError, match="run the sweep into a new folder"):
        old.difference(label, label, "sum_rate", where=where)
    with pytest.raises(ValueError, match="run the sweep into a new folder"):
        old.plot(quantity="min_rate")
    assert np.isnan([row["min_rate"], row["outage"], row["ber_user_0_low"]]).all()


@no_graphs()
def test_a_links_argument_keeps_its_column_beside_a_later_metric():
    def link(system, precoder, min_rate):
        return twr.TwoWayRelayLink(system, precoder)

    found = twr.compare(SYSTEM, "mmse", 10, link=link, vary={"min_rate": [7]}, draws=16)["mmse"]
    assert list(found["min_rate"]) == [7]
