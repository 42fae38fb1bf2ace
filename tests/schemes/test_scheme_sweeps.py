"""The reference schemes in a sweep: their columns, their accounting, and what is refused."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_same_rows, rayleigh
from scipy.special import exp1

import twr_blocks as twr
from twr_blocks.model import Correlations, model_of
from twr_blocks.model.fading.direct import DirectChannels
from twr_blocks.study.draws import Draws

PAIR, ALL = twr.System(1, 1), ["mmse", "direct", "four-slot", "df", "lattice", "cut-set"]
WITH_DIRECT = twr.Rayleigh(direct_gain=0.1)


def covers(row, column, truth):
    return row[f"{column}_low"] <= truth <= row[f"{column}_high"]


def test_all_schemes_have_rates_distributions_and_differences(tmp_path):
    options = {"metric": "rate", "channels": WITH_DIRECT, "target_rate": 0.5, "out": tmp_path}
    twr.compare(PAIR, ALL[:3], 20, draws=500, **options)
    twr.compare(PAIR, ALL, 20, draws=2000, **options)
    results = twr.load_results(tmp_path)
    assert_same_rows(
        results.rows(), twr.compare(PAIR, ALL, 20, draws=2000, **options | {"out": None}).rows()
    )
    direct = results.rows()[1]
    assert covers(direct, "sum_rate", np.exp(0.1) * exp1(0.1) / np.log(2))
    assert covers(direct, "outage", 1 - np.exp(-0.1)) and direct["relay_power"] == 0
    median = results.quantile("direct", "min_rate", 0.5)
    assert median.low <= np.log2(1 + 10 * np.log(2)) / 2 <= median.high
    for better, worse in [("cut-set", "lattice"), ("lattice", "mmse"), ("mmse", "four-slot")]:
        assert results.difference(better, worse, "sum_rate").low > 0


def test_a_scheme_changes_no_count_of_a_precoder():
    alone = twr.compare(twr.System(), "mmse", 10, draws=40).rows()
    names = ["four-slot:modulation=16qam", "mmse", "df", "direct"]
    assert_same_rows(
        twr.compare(twr.System(), names, 10, draws=40, channels=WITH_DIRECT).rows()[1:2], alone
    )


@pytest.mark.parametrize(
    ("threshold", "snr_db", "truth", "sampling"),
    [
        ({"threshold_db": 0}, 10, 0.24366, "plain"),
        ({"target_rate": 0.25}, 10, 0.24366, "plain"),
        ({"target_rate": 0.25}, 30, 2.0239e-3, "importance"),
    ],
)
def test_the_outage_of_four_slots_is_that_of_one_way(threshold, snr_db, truth, sampling):
    options = {"metric": "outage", "sampling": sampling, "rel_width": 0.15}
    assert covers(
        twr.compare(PAIR, "four-slot", snr_db, **threshold, **options).rows()[0], "outage", truth
    )


@pytest.mark.slow
@pytest.mark.integration
def test_importance_sampling_finds_the_outage_of_a_relay_that_decodes():
    """Far down, it is that of the weaker hop; a lattice's uplink needs twice the SNR in a fade."""
    options = {"metric": "outage", "threshold_db": 0, "sampling": "importance", "rel_width": 0.3}
    rows = twr.compare(PAIR, ["df", "cut-set", "lattice"], 80, **options).rows()
    assert all(map(covers, rows, ["outage"] * 3, [2e-8, 2e-8, 3e-8]))
    assert {row["status"] for row in rows} == {"width"}


def test_each_column_of_the_cut_set_is_a_bound():
    h = rayleigh(system := twr.System(2, 2), 1)
    names = ["cut-set", "df:criterion=max-sum-rate", "max-sum-rate", "max-min-sinr"]
    bound, *others = twr.compare(system, names, 20, metric="rate", channels=h).rows()
    for column in ("sum_rate", "min_rate", *(f"rate_user_{user}" for user in range(4))):
        assert all(row[column] <= bound[column] for row in others)
    assert bound["sum_rate"] < sum(bound[f"rate_user_{user}"] for user in range(4))


def test_a_measure_gets_the_sinrs_that_give_the_rates():
    def rate(system, design, h, no):
        return np.log2(1 + design.sinr).sum(-1) / 2

    options = {"metric": "rate", "measures": {"own": rate}, "draws": 20, "channels": WITH_DIRECT}
    for row in twr.compare(PAIR, ALL, 10, **options).rows():
        assert row["own"] == pytest.approx(row["sum_rate"])


def test_an_own_modulation_counts_in_bits_throughput_and_ebno():
    names = {"AF": "mmse", "one way": "four-slot:modulation=16qam"}
    results = twr.compare(twr.System(1, 4), names, 40, draws=10)
    af, one_way = results.rows()
    assert (af["bits"], one_way["bits"]) == (10 * 2 * 128, 10 * 2 * 256)
    assert af["throughput"] == one_way["throughput"] == 2
    assert af["ebno_db"] - one_way["ebno_db"] == pytest.approx(10 * np.log10(2))
    assert results.difference("AF", "one way", "throughput").value == 0
    assert "each node's power while it sends" in str(results)
    assert "one way: 4 slots, the relay sends in 2, 16-QAM, 1 bit per stream and slot" in str(
        results
    )
    title = results.plot().axes[0].get_legend().get_title().get_text()
    assert title == "Equal power per slot\none way: 4 slots, 16-QAM"
    with pytest.raises(ValueError, match="x: expected one of snr_db, got"):
        results.plot(x="ebno_db")


@pytest.mark.parametrize("noise", [{}, {"noise_dbm": 0}])
def test_points_in_ebno_hold_that_equal(noise):
    names = ["mmse", "four-slot:modulation=16qam"]
    results = twr.compare(PAIR, names, ebno_db=10, draws=50, **noise)
    alone = twr.compare(PAIR, "four-slot", ebno_db=10, draws=50, modulation="16qam", **noise)
    assert_same_rows(results.rows()[1:], alone.rows(), but=["precoder"])
    assert [row["snr_db"] for row in results.rows()] == pytest.approx([13.0103, 16.0206])
    assert "energy per bit" in str(results)


def test_options_of_schemes_are_varied_and_exported(tmp_path):
    vary = {"criterion": ["max-min-sinr", "max-sum-rate"], "direct_gain": [0.1, 1]}
    results = twr.compare(
        twr.System(2, 2), ["df", "direct"], 10, metric="rate", vary=vary, draws=30
    )
    df, direct = results["df"], results["direct"]["sum_rate"]
    assert df["sum_rate"][0] == df["sum_rate"][1] < df["sum_rate"][2] and direct[0] < direct[1]
    for suffix in ("dat", "tex"):
        results.save(tmp_path / f"rates.{suffix}")
        assert "Held equal" in (tmp_path / f"rates.{suffix}").read_text()


def test_the_command_takes_schemes(command):
    flags = "--pairs 1 --relay-ant 1 --direct-gain 0.1 --snr 10 --draws 20 --out run"
    status, printed, errors = command(f"rate {' '.join(f'--precoder {n}' for n in ALL)} {flags}")
    assert status == 0 and "Held equal" in printed, errors
    wanted = twr.compare(PAIR, ALL, 10, metric="rate", channels=WITH_DIRECT, draws=20)
    assert_same_rows(twr.load_results("run").rows(), wanted.rows())
    assert all(f"{name}:" in command("precoders")[1] for name in ALL)


def direct_channels(model, system, correlation=1.0, user_ant=None):
    backend, correlations = model_of(system), Correlations(correlation)
    source, draws = DirectChannels(model, backend, user_ant), Draws(0, range(20_000))
    counts = source.static_counts | source.fading_counts(correlations)
    numbers = {name: draws.gaussian(name, n, system.num_users) for name, n in counts.items()}
    return backend.unstacked(source.channels(correlations, numbers).now.up), numbers


@pytest.mark.parametrize(
    ("law", "fourth_moment"),
    [(twr.Rayleigh(user_correlation=0.6j), 2), (twr.Nakagami(2), 1.5), (twr.Rician(3), 23 / 16)],
)
def test_the_direct_channel_has_the_law_and_the_distances_and_is_reciprocal(law, fourth_moment):
    line = twr.Geometry([[0, 0], [2, 0], [0, 1], [0, 5]], 1, path_loss_exponent=2, fading=law)
    h, _ = direct_channels(line, twr.System(2, 3, 2), user_ant=[2, 2, 1, 2])
    np.testing.assert_allclose(h, h.transpose(0, 3, 4, 1, 2), atol=1e-12)
    powers = np.abs(h[:, 0, 0, :, 0]) ** 2
    np.testing.assert_allclose(powers.mean(0), [0, 1 / 4, 1, 1 / 25], 0.03)
    assert (powers[:, 2] ** 2).mean() == pytest.approx(fourth_moment, 0.05)
    assert not h[:, 2, 1].any()


def test_a_direct_channel_follows_the_drop_the_shadowing_and_the_downlink():
    no_fading = twr.Rician(np.inf)
    h, numbers = direct_channels(
        twr.Geometry(radius=1, path_loss_exponent=2, fading=no_fading), PAIR
    )
    assert np.mean(np.abs(h[:, 0, 0, 1, 0]) ** -2) == pytest.approx(
        1, 0.02
    )  # of the squared distance
    assert "drop" in numbers
    h, _ = direct_channels(twr.Geometry([[0, 1], [0, 2]], shadowing_db=8, fading=no_fading), PAIR)
    assert np.std(20 * np.log10(np.abs(h[:, 0, 0, 1, 0]))) == pytest.approx(8, 0.02)
    h, _ = direct_channels(twr.Rayleigh(direct_gain=1), PAIR, correlation=0.6)
    assert np.mean(h[:, 0, 0, 1, 0] * h[:, 1, 0, 0, 0].conj()) == pytest.approx(0.6, abs=0.02)


RATE = {"metric": "rate"}


@pytest.mark.parametrize(
    ("name", "system", "options", "message"),
    [
        ("direct", PAIR, {}, "a law with direct_gain"),
        ("direct", PAIR, {"channels": rayleigh(PAIR, 3)}, "channels_direct: expected the chan"),
        ("direct", PAIR, {"channels": twr.Rayleigh(direct_gain=np.ones((4, 4)))}, "direct_gain: "),
        ("direct:access=best", PAIR, {"channels": WITH_DIRECT}, "access: .* for a BER"),
        ("lattice", twr.System(1, 2), RATE, "lattice needs one two-way pair and one relay antenna"),
        ("lattice", twr.System(2, 1), RATE, "lattice needs one two-way pair and one relay antenna"),
        ("lattice", PAIR, {}, "lattice, which has a rate but no BER"),
        ("cut-set", PAIR, {}, "cut-set, which has a rate but no BER"),
        ("cut-set:modulation=qpsk", PAIR, RATE, "an option of cut-set"),
        ("cut-set", twr.System(1, 2, 2, num_streams=2), RATE | {"target_rate": 1}, "whole rate"),
        ("df", twr.System(routing="ring"), {}, "df needs .*one-way pairs.* ring"),
        ("four-slot", twr.System(routing="one-way"), {}, "four-slot needs two-way pairs"),
        ("df", twr.System(user_power=[1, 1, 0, 1]), {}, "user_power: .*df"),
        ("df", twr.System(relay_evm=0.1), {}, "relay_evm: .*df"),
        ("lattice", PAIR, RATE | {"csi_correlation": 0.9}, "csi_correlation: .*lattice"),
        ("df", PAIR, {"sampling": "importance"}, "sampling: .*df"),
        ("df:modulation=256qam", PAIR, {}, "at most 64 points"),
        ("df:modulation=bpsk", PAIR, RATE, "modulation: expected none for df"),
        ("direct", twr.System(513), RATE | {"channels": WITH_DIRECT}, "at most 1024 antennas"),
        ("cut-set", twr.System(257, 257), RATE, "cut-set needs .* 256"),
        ("df:criterion=zf", PAIR, {}, "criterion: "),
    ],
)
def test_what_does_not_fit_is_refused_with_the_cause(name, system, options, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(system, name, 10, **options)


def test_df_follows_the_metric():
    """A rate of 7.06 is what the beams for the best sum gave when they were asked for by name."""
    system, names = twr.System(2, 2), ["df", "df:criterion=max-min-sinr"]
    usual, fair = twr.compare(system, names, 20, draws=2000, **RATE).rows()
    assert covers(usual, "sum_rate", 7.06) and fair["sum_rate_high"] < 4.5
    assert twr.compare(system, names, 15, draws=300).difference(*names).high < 0
    options = {"metric": "outage", "target_rate": 1, "draws": 50}
    usual, fair = twr.compare(system, names, 20, weights=[9, 1, 1, 1], **options).rows()
    (unweighted,) = twr.compare(system, "df", 20, **options).rows()
    assert usual["min_rate"] == fair["min_rate"] == unweighted["min_rate"]


@pytest.mark.parametrize(("name", "pairs"), [("direct", 300), ("cut-set", 1000)])
def test_many_pairs_take_little_memory(name, pairs):
    options = {"channels": WITH_DIRECT} if name == "direct" else {}
    tracemalloc.start()
    try:
        results = twr.compare(twr.System(pairs), name, 10, draws=5, **RATE, **options)
        assert tracemalloc.get_traced_memory()[1] < 2**30
    finally:
        tracemalloc.stop()
    assert results.rows()[0]["sum_rate"] > 0


def test_a_scheme_is_no_precoder():
    with pytest.raises(ValueError, match="the scheme df, which only compare and TwoWayRelayLink"):
        twr.precoder("df")
