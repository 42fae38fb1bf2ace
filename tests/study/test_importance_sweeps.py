"""Importance sampling keeps the promises of every sweep."""

import re

import distributed
import numpy as np
import pytest
from helpers import counts
from known_bers import first_antenna, true_bers

import twr_blocks as twr

SYSTEM = twr.System(1, 1)
FEW_DRAWS = pytest.mark.filterwarnings("ignore:importance sampling needs")


def half_power(system, h, no):
    return first_antenna(system, h, no)[0] / np.sqrt(2)


def sweep(precoders=("scaled-identity",), snr_db=25, **options):
    return twr.compare(SYSTEM, precoders, snr_db, sampling="importance", **options)


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    options = {"snr_db": [10, 30], "rel_width": 0.1}
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(1, 3, processes=False, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert counts(sweep(client=client, **options)) == counts(sweep(**options))


@FEW_DRAWS
def test_a_folder_resumes_and_grows_to_the_results_of_a_fresh_run(tmp_path):
    designs = []

    def interrupted(system, h, no):
        designs.append(len(h))
        if 7500 < sum(designs) <= 7500 + len(h):
            raise KeyboardInterrupt
        return half_power(system, h, no)

    sweep([interrupted], draws=700, out=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        sweep([interrupted], draws=10_000, out=tmp_path)
    assert twr.load_results(tmp_path).rows()[0]["draws"] == 7000

    both, before = [interrupted, "scaled-identity"], sum(designs)
    grown = sweep(both, draws=10_000, out=tmp_path)
    assert sum(designs) - before == 3000 + 64  # and those that show it to be the same function
    fresh = sweep(both, draws=10_000)
    for name in ("ber", "ber_low", "ber_high", "bit_errors", "bits", "status"):
        assert [row[name] for row in grown.rows()] == [row[name] for row in fresh.rows()]
    assert counts(twr.load_results(tmp_path)) == counts(grown)


def test_a_folder_keeps_to_one_kind_of_sampling(tmp_path):
    with pytest.warns(UserWarning, match="needs at least 10000 draws"):
        sweep(draws=16, out=tmp_path)
    with pytest.raises(ValueError, match="sampling: importance there, plain here"):
        twr.compare(SYSTEM, "scaled-identity", 25, draws=16, out=tmp_path)


def test_stopping_rules():
    (row,) = sweep(draws=12_345).rows()
    assert (row["draws"], row["status"]) == (10_000, "fixed-draws")
    (row,) = sweep(snr_db=40, min_errors=1000).rows()
    assert (row["draws"], row["status"]) == (10_000, "errors") and row["bit_errors"] >= 1000
    stopped = sweep(snr_db=[0, 40, 50], rel_width=0.5, stop_ber=1e-3)["scaled-identity"]
    assert list(stopped["status"]) == ["width", "width", "skipped"]
    assert list(stopped["draws"]) == [512, 10_000, 0]


@pytest.mark.slow
def test_a_gain_far_down_the_curves():
    """With a slope of one, a gain is the ratio of the error rates."""
    results = sweep(["scaled-identity", half_power], [78, 86], draws=35_000)
    gain = results.gain("scaled-identity", "half_power", ber=1e-8)
    truth = 10 * np.log10(true_bers(80, relay_power=0.5).mean() / true_bers(80).mean())
    assert gain.low <= truth <= gain.high < gain.low + 0.5


def test_a_gain_is_no_surer_for_the_draws_of_other_points():
    options = {"precoders": ["scaled-identity", half_power], "rel_width": 0.3}
    gains = [
        sweep(snr_db=points, **options).gain("scaled-identity", "half_power", ber=1e-4)
        for points in ([38, 48], [0, 38, 48])
    ]
    assert gains[0] == gains[1]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"channels": np.ones((8, 1, 2, 1))}, "needs a model to draw from"),
        ({"link": twr.TwoWayRelayLink}, "channels the sampler cannot choose"),
        ({"metric": "rate"}, "unless the metric is ber"),
        ({"vary": {"num_relay_ant": [1, 2000]}}, "M U N exceeds"),
        ({"sampling": "rare"}, "plain, importance"),
    ],
)
def test_what_cannot_be_sampled_is_refused_with_the_reason(options, reason):
    with pytest.raises(ValueError, match=f"sampling: .*{reason}"):
        twr.compare(SYSTEM, "scaled-identity", 10, **{"sampling": "importance"} | options)


def test_the_command_points_to_it_only_where_it_would_help(command):
    line = "ber --pairs 1 --relay-ant 1 --precoder scaled-identity"
    np.save("h.npy", np.ones((8, 1, 2), complex))
    given = "--channels h.npy --axes draw,relay,user"
    assert "--sampling importance" in command(f"{line} --snr 0,40 --draws 200")[1]
    assert "--sampling" not in command(f"{line} --snr 0 --draws 200")[1]
    assert "--sampling" not in command(f"{line} --snr 40 {given}")[1]
    status, printed, progress = command(f"{line} --snr 40 --sampling importance --draws 10000")
    assert status == 0 and "importance sampled" in printed and "100%" in progress
    assert "--sampling" not in printed
    status, _, error = command(f"{line} --sampling importance {given}")
    assert status == 2 and "--sampling: expected plain with given channels" in error


@FEW_DRAWS
def test_the_counted_errors_stand_beside_those_of_the_corrected_ber():
    system, options = twr.System(2, 4), {"num_bits_per_symbol": 6, "num_symbols": 16}
    results = twr.compare(system, "mmse", 35, sampling="importance", draws=10_000, **options)
    counted, expected = map(int, re.search(r"(\d+) / (\d+)", str(results)).groups())
    (row,) = results.rows()
    assert row["ber_computed_kind"] == "sampled" and expected == round(row["ber"] * row["bits"])
    assert abs(counted - expected) < 4 * np.sqrt(expected)
