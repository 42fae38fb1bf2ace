"""Sweeps over other quantities than the SNR."""

import csv
import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_rows, counts, rayleigh

import twr_blocks as twr

SYSTEM = twr.System()


@pytest.mark.slow
def test_each_row_is_that_of_a_run_of_its_own(tmp_path):
    vary = {"num_pairs": [1, 2], "pilot_power": [None, 0.5], "num_bits_per_symbol": [2, 4]}
    options = {"precoders": ["min-ber", "mmse"], "snr_db": [5, 15], "draws": 20}
    results = twr.compare(SYSTEM, vary=vary, out=tmp_path, **options)
    for pairs, pilots, width in itertools.product(*vary.values()):
        own = twr.compare(
            twr.System(pairs), pilot_power=pilots, num_bits_per_symbol=width, **options
        )
        rows = [r for r in results.rows() if [r[name] for name in vary] == [pairs, pilots, width]]
        assert_same_rows(rows, own.rows())
    assert counts(twr.load_results(tmp_path)) == counts(results)


def test_the_long_table(tmp_path):
    vary = {"num_relay_ant": np.array([2, 4]), "relay_power": {"low": 0.5, "=high": 8.0}}
    results = twr.compare(
        SYSTEM, ["mmse", "min-power"], [10, 20], vary=vary, metric="rate", draws=6, out=tmp_path
    )
    table = pd.DataFrame(results.rows())
    assert list(table.columns[:4]) == ["precoder", "num_relay_ant", "relay_power", "snr_db"]
    assert table.groupby(["precoder", *vary]).size().tolist() == [2] * 8
    mmse = table[table.precoder == "mmse"]
    assert list(mmse.relay_power_used) == pytest.approx([0.5, 0.5, 8, 8] * 2)
    assert list(results["mmse"]["num_relay_ant"]) == [2] * 4 + [4] * 4
    assert list(results.snr_db) == list(mmse.snr_db) == [10, 20] * 4
    stored = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [row["relay_power"] for row in stored[:4:2]] == ["low", "'=high"]
    assert str(results).split()[:3] == ["precoder", "num_relay_ant", "relay_power"]


def test_ebno_is_the_snr_per_bit():
    by_ebno = twr.compare(SYSTEM, "zf", ebno_db=[4], draws=8)
    by_snr = twr.compare(SYSTEM, "zf", [4 + 10 * np.log10(2)], draws=8)
    assert_same_rows(by_ebno.rows(), by_snr.rows())
    assert (by_ebno.ebno_db[0], by_snr.ebno_db[0]) == (4, pytest.approx(4))


@pytest.mark.slow
def test_gains_are_read_for_one_combination():
    options = {"precoders": ["mmse", "zf"], "snr_db": [0, 10, 20, 30], "draws": 200}
    results = twr.compare(SYSTEM, vary={"relay_power": [1, 4]}, **options)
    own = twr.compare(twr.System(relay_power=4), **options)
    assert results.gain("mmse", "zf", 0.05, where={"relay_power": 4}) == own.gain(
        "mmse", "zf", 0.05
    )
    assert own.gain("mmse", "zf", bler=0.5).low > 0
    with pytest.raises(ValueError, match=r"where: expected a dict .* relay_power = \[1, 4\]"):
        results.gain("mmse", "zf", 0.05)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ([2, 4], "vary: expected a dict"),
        ({"antennas": [2]}, "vary: expected one of num_pairs, .* got 'antennas'"),
        ({"num_pairs": 2}, "vary: expected a list of values for num_pairs"),
        ({"num_pairs": []}, "vary: expected values of num_pairs that differ"),
        ({"relay_power": [1, 1.0]}, "vary: expected values of relay_power that differ"),
        ({"relay_power": [1, -1]}, r"relay_power: expected positive.*vary has relay_power = -1"),
        ({"distributed": [False, True]}, r"zf needs .*vary has distributed = True"),
        ({"relay_noise_cov": [np.eye(4)]}, "vary: expected a dict by label"),
        ({"num_relay_ant": [4, 5]}, r"channels: expected shape .* 5, 4, 1\]"),
    ],
)
def test_bad_input(vary, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        twr.compare(SYSTEM, "zf", 0, vary=vary, channels=rayleigh(SYSTEM, 2), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_whole_systems_vary_several_fields_together(tmp_path):
    splits = {s: twr.System(1, 2, user_power=(1 - s) / 2, relay_power=s) for s in (0.2, 0.5, 0.8)}
    options = {"precoders": "mmse", "noise_dbm": 10, "metric": "rate", "draws": 20}
    twr.compare(None, vary={"system": {0.5: splits[0.5]}}, out=tmp_path, **options)
    twr.compare(None, vary={"system": splits}, out=tmp_path, **options)
    results = twr.load_results(tmp_path)
    assert list(results["mmse"]["system"]) == list(splits)
    for row, system in zip(results.rows(), splits.values(), strict=True):
        assert_same_rows([row], twr.compare(system, **options).rows())
    (curve,) = results.plot().axes[0].lines
    assert list(curve.get_xdata()) == list(splits)

    with pytest.raises(ValueError, match="other settings"):
        twr.compare(None, vary={"system": splits | {0.5: SYSTEM}}, out=tmp_path, **options)


def test_whole_systems_take_varied_fields_and_leave_the_title_what_they_share():
    vary = {"system": {m: twr.System(1, m, relay_power=1 / m) for m in (2, 4)}, "num_pairs": [2]}
    results = twr.compare(None, "mmse", 10, vary=vary, draws=4)
    own = twr.compare(twr.System(2, 4, relay_power=1 / 4), "mmse", 10, draws=4)
    assert_same_rows(results.rows()[1:], own.rows())
    title = results.plot().axes[0].get_title()
    assert "K = 2" in title and "M =" not in title


def test_a_system_is_given_or_varied():
    options = {"precoders": "mmse", "snr_db": 10, "metric": "rate", "draws": 4}
    with pytest.warns(UserWarning, match="system is both given and varied"):
        twr.compare(SYSTEM, vary={"system": {"small": twr.System(1, 2)}}, **options)
    with pytest.raises(ValueError, match=r"system: expected a twr_blocks\.System, got None"):
        twr.compare(None, **options)
    with pytest.raises(ValueError, match=r"system: expected a twr_blocks\.System, got 4"):
        twr.compare(None, vary={"system": [4]}, **options)
