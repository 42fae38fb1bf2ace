"""The columns about the designs: their intervals, and the objective's many meanings."""

import numpy as np
import pytest

import twr_blocks as twr

SYSTEM, OPTIONS = twr.System(1, 2), {"metric": "rate", "draws": 60}
COLUMNS = "min_sinr_db", "relay_power", "objective", "bound", "share_optimal", "design_seconds"


@pytest.fixture(scope="module")
def results():
    return twr.compare(SYSTEM, ["max-min-sinr", "mmse", "max-sum-rate"], [0, 10], **OPTIONS)


@pytest.mark.parametrize("column", [*COLUMNS, "share_infeasible"])
def test_each_has_an_interval_and_a_band(column, tmp_path):
    results = twr.compare(SYSTEM, "max-min-sinr", [0, 10], out=tmp_path, **OPTIONS)
    for row in twr.load_results(tmp_path).rows():
        assert -np.inf < row[f"{column}_low"] <= row[column] <= row[f"{column}_high"] < np.inf
        assert row[f"{column}_low"] < row[f"{column}_high"]
    assert results.plot(quantity=column).axes[0].collections


def test_a_varied_limit_leaves_the_mean_power_its_interval():
    results = twr.compare(SYSTEM, ["mmse", "zf"], 10, vary={"relay_power": [2, 4]}, **OPTIONS)
    row = results.rows()[1]
    assert row["relay_power"] == 4 and "relay_power_low" not in row
    assert 3.7 < row["relay_power_used_low"] < row["relay_power_used"] == pytest.approx(4)
    found = results.difference("mmse", "zf", "relay_power_used", where={"relay_power": 4})
    assert found.low < 0 < found.high


@pytest.mark.parametrize("quantity", ["objective", "bound"])
@pytest.mark.parametrize(
    "call",
    [
        lambda r, quantity, folder: r.plot(quantity=quantity),
        lambda r, quantity, folder: r.plot(quantity=f"{quantity}_low"),
        lambda r, quantity, folder: r.plot(quantity=quantity, kind="cdf"),
        lambda r, quantity, folder: r.save(folder / "curves.dat", quantity),
        lambda r, quantity, folder: r.save(folder / "curves.tex", quantity),
        lambda r, quantity, folder: r.difference(*r.labels[::2], quantity, where={"snr_db": 0}),
    ],
)
def test_different_criteria_are_never_compared(call, quantity, results, tmp_path):
    with pytest.raises(ValueError, match="mixes max-min-sinr and max-sum-rate"):
        call(results, quantity, tmp_path)


def test_one_criterion_is_compared(results):
    kinds = [results[label]["objective_kind"][0] for label in results]
    assert kinds == ["max-min-sinr", "max-min-sinr", "max-sum-rate"]
    assert results.difference("max-min-sinr", "mmse", "objective", where={"snr_db": 10}).low > 0
    over_targets = twr.compare(SYSTEM, "min-power", 40, vary={"targets": [1, 2]}, **OPTIONS)
    assert over_targets.plot(quantity="objective").axes[0].get_ylabel() == "Objective of min-power"


def wrapped(system, h, no):
    return twr.MaxSumRate()(system, h, no)


@pytest.mark.parametrize(
    ("precoders", "vary"),
    [
        (["max-min-sinr:targets=[1,4]", "mmse"], None),
        (["max-sum-rate:weights=[1,4]", "max-sum-rate"], None),
        (["cut-set", "mmse"], None),
        ([wrapped, "mmse"], None),
        ("antenna-selection", {"criterion": ["max-min-sinr", "max-sum-rate"]}),
    ],
)
def test_options_schemes_and_own_designs_have_criteria_of_their_own(precoders, vary):
    results = twr.compare(SYSTEM, precoders, 10, vary=vary, metric="rate", draws=4)
    with pytest.raises(ValueError, match="'objective', which mixes"):
        results.plot(quantity="objective")
