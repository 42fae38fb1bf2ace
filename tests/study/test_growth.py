"""A folder that grows ends as a fresh run would, and skipping high SNRs."""

import numpy as np
import pytest
from helpers import assert_same_rows, counts, rayleigh

import twr_blocks as twr

SYSTEM = twr.System(1, 2)
designed = []


def counting(system, h, no):
    designed.append(len(h))
    return twr.precoder("mmse")(system, h, no).a


def sweep(out=None, **options):
    designed.clear()
    usual = {"precoders": [counting], "snr_db": [0, 10], "metric": "rate"}
    return twr.compare(SYSTEM, **usual | options, out=out)


GROWTHS = {
    "draws": ({"draws": 700}, {"draws": 1300}),
    "width": ({"rel_width": 0.1}, {"rel_width": 0.05}),
    "limit": ({"rel_width": 0.05, "max_draws": 700}, {"rel_width": 0.05}),
    "narrow to fixed": ({"rel_width": 0.1}, {"draws": 3000}),
    "points": ({"draws": 600}, {"draws": 600, "snr_db": [20, 10, -5, 0]}),
    "precoder": ({"rel_width": 0.08}, {"rel_width": 0.08, "precoders": ["zf", counting]}),
    "slow precoder": (
        {"draws": 20},
        {"draws": 40, "precoders": [counting, "max-sum-rate:method=brb"]},
    ),
    "values": ({"draws": 600}, {"draws": 700, "vary": {"relay_power": [2, 1]}}),
    "errors": ({"metric": "ber", "min_errors": 3000}, {"metric": "ber", "min_errors": 12_000}),
    "all at once": (
        {"metric": "ber", "draws": 530},
        {"metric": "ber", "draws": 1100, "snr_db": [0, 5, 10], "precoders": ["zf", counting]},
    ),
    "channels": (
        {"channels": rayleigh(SYSTEM, 1200), "draws": 700},
        {"channels": rayleigh(SYSTEM, 1200)},
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", GROWTHS)
def test_stored_draws_are_reused_and_the_counts_are_those_of_a_fresh_run(name, tmp_path):
    before, after = GROWTHS[name]
    of_points = sweep(tmp_path, **before)["counting"]["draws"]
    stored, checked = of_points.sum(), np.minimum(of_points, 16 if "slow" in name else 64).sum()
    grown = sweep(tmp_path, **after)
    assert sum(designed) == checked + grown["counting"]["draws"].sum() - stored
    assert sum(row["draws"] for row in grown.rows()) > stored
    assert_same_rows(grown.rows(), sweep(**after).rows())
    assert counts(twr.load_results(tmp_path)) == counts(grown)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"draws": 200}, {"rel_width": 0.06}),
        ({"draws": 600, "snr_db": [0, 40]}, {"rel_width": 0.06, "snr_db": [0, 40]}),
        ({"rel_width": 1}, {"rel_width": 1, "precoders": [counting, "max-sum-rate:method=brb"]}),
    ],
    ids=["another rule", "one that a point already meets", "smaller batches"],
)
def test_points_that_a_fresh_run_might_end_sooner_are_counted_again(before, after, tmp_path):
    stored = sweep(tmp_path, **before)
    with pytest.warns(UserWarning, match=r"counted again.*results\.1\.json"):
        grown = sweep(tmp_path, **after)
    assert_same_rows(grown.rows(), sweep(**after).rows())
    assert counts(twr.load_results(tmp_path / "results.1.json")) == counts(stored)


def test_leaving_out_the_draws_by_mistake_drops_none(tmp_path):
    sweep(tmp_path, metric="ber", draws=1500)
    with pytest.raises(ValueError, match=r"rel_width: None there, 0\.2 here, which would drop"):
        sweep(tmp_path, metric="ber")


def test_a_precoder_that_is_interrupted_while_it_catches_up(tmp_path):
    calls = []

    def failing(system, h, no):
        calls.append(len(h))
        if calls.count(512) == 3 and len(h) == 512:
            raise KeyboardInterrupt
        return 1e-2 * np.eye(2)

    options = {"draws": 1100, "precoders": [counting, failing]}
    sweep(tmp_path, draws=1100)
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, **options)
    stopped = twr.load_results(tmp_path)
    assert [row["draws"] for row in stopped.rows()] == [1100, 1100, 512, 512]
    assert_same_rows(sweep(tmp_path, **options).rows(), sweep(**options).rows())


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"rel_width": 0.3}, "rel_width: 0.08 there, 0.3 here"),
        ({"max_draws": 200}, "draws: .* which would drop draws"),
        ({"snr_db": [0, 5]}, r"snr_db: \[10.0\] are there"),
        ({"vary": {"relay_power": [1, 3]}}, "vary: relay_power = 2 is there"),
        ({"vary": None}, "vary: relay_power = 2 is there"),
        ({"weights": [1, 2]}, "weights"),
        ({"metric": "ber"}, "metric"),
        ({"precoders": {"counting": "zf"}}, r"precoders\[counting\].name"),
    ],
)
def test_what_would_mix_or_drop_draws_is_refused(changes, named, tmp_path):
    options = {"rel_width": 0.08, "vary": {"relay_power": [1, 2]}}
    sweep(tmp_path, **options)
    before = (tmp_path / "results.json").read_bytes()
    with pytest.raises(ValueError, match=f"other settings \\({named}"):
        sweep(tmp_path, **options | changes)
    assert (tmp_path / "results.json").read_bytes() == before


def test_higher_snrs_are_skipped_once_every_interval_is_low(tmp_path):
    options = {
        "precoders": ["mmse", "zf"],
        "snr_db": [30, 0, 20, 10],
        "metric": "ber",
        "draws": 600,
    }
    whole = sweep(**options)
    between = (whole["mmse"]["ber_high"][3] + whole["zf"]["ber_high"][3]) / 2
    stopped = sweep(tmp_path, stop_ber=between, **options)
    assert list(stopped["zf"]["status"]) == ["skipped", *["fixed-draws"] * 3]
    assert_same_rows(stopped.rows()[1:4], whole.rows()[1:4])
    assert counts(sweep(tmp_path, stop_ber=between, **options)) == counts(stopped)
    assert counts(sweep(tmp_path, **options)) == counts(whole)
    with pytest.warns(UserWarning, match="no interval from 600 draws lies below 1e-05"):
        sweep(tmp_path, stop_ber=1e-5, **options)
