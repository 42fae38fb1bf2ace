"""Outage against quadrature: plain and importance sampled, with rules, gains and slopes."""

import functools

import known_laws as laws
import numpy as np
import pytest
from helpers import assert_same_rows, counts, python, rayleigh
from known_bers import first_antenna
from own_links import by_hand, no_graphs

import twr_blocks as twr

PAIR, NAME = twr.System(1, 1), "scaled-identity"
OUTAGE = {"metric": "outage", "threshold_db": 0}


def covers(row, column, truth):
    return row[f"{column}_low"] <= truth <= row[f"{column}_high"]


def weaker(system, h, no):
    """The relay uses a tenth of its power."""
    return first_antenna(system, h, no)[0] / 10**0.5


def test_the_quadrature_has_the_published_values():
    """Rayleigh's are those of Matthaiou et al., arXiv:1307.2923."""
    assert laws.outage(laws.RAYLEIGH, 10)[0] == pytest.approx(0.33531, rel=1e-4)
    assert laws.outage(laws.RAYLEIGH, 50)[0] == pytest.approx(3.0006e-5, rel=1e-4)


def test_a_plain_sweep_ends_on_the_width_of_its_outage():
    (row,) = twr.compare(PAIR, NAME, 10, **OUTAGE, rel_width=0.1).rows()
    of_streams, of_any = laws.outage(laws.RAYLEIGH, 10)
    assert covers(row, "outage", of_streams) and covers(row, "outage_any", of_any)
    assert row["status"] == "width" and row["outage_high"] - row["outage_low"] < 0.1 * row["outage"]
    assert np.isnan(row["ber"])


@no_graphs()
def test_it_counts_the_streams_that_are_sent_and_each_subcarrier():
    system = twr.System(2, 4, user_power=[1, 1, 0, 1])
    h = rayleigh(system, 120).reshape(40, 3, *system.channel_shape)
    is_out = np.log2(1 + twr.MMSE()(system, h, 0.075).sinr[..., :3]) / 2 < 1.2
    for options in ({"metric": "outage"}, {"metric": "rate"}, {}, {"link": twr.TwoWayRelayLink}):
        (row,) = twr.compare(system, "mmse", 10, channels=h, target_rate=1.2, **options).rows()
        assert row["outage"] == pytest.approx(is_out.mean()) != 0
        assert row["outage_any"] == pytest.approx(is_out.any(-1).mean())


def test_a_design_for_the_threshold_meets_it():
    options = {"metric": "outage", "threshold_db": 10 * np.log10(2), "draws": 100}
    (row,) = twr.compare(twr.System(1, 4), "min-power:targets=2", 30, **options).rows()
    assert row["outage"] == 0 and row["outage_high"] == pytest.approx(0.036, abs=0.001)


def test_the_rules_for_events_watch_the_outage():
    found = twr.compare(PAIR, NAME, [20, 30, 40], **OUTAGE, min_errors=20, stop_ber=0.02)[NAME]
    assert list(found["status"]) == ["errors", "errors", "skipped"]
    assert np.all(2 * found["outage"][:2] * found["draws"][:2] >= 20)


@pytest.mark.parametrize(
    ("model", "power", "snr_db"),
    [(None, laws.RAYLEIGH, 95), (twr.Nakagami(2), laws.gamma_power(2), 50)],
    ids=["rayleigh", "nakagami"],
)
def test_importance_sampling_reaches_1e_9(model, power, snr_db):
    options = {"channels": model, "sampling": "importance", "rel_width": 0.3}
    results = twr.compare(PAIR, NAME, [snr_db - 10, snr_db], **OUTAGE, **options)
    row, (of_streams, of_any) = results.rows()[1], laws.outage(power, snr_db)
    assert covers(row, "outage", of_streams) and covers(row, "outage_any", of_any)
    assert row["status"] == "width" and np.isnan(row["ber"]) and row["outage"] < 1.2e-9
    slope = results.diversity(NAME)
    assert slope.low < (2 if model else 1) < slope.high < slope.low + 0.2
    assert "Both outages are importance sampled" in str(results)


def test_an_outage_that_cannot_happen_has_no_result():
    options = {"channels": twr.Rician(np.inf), "sampling": "importance", "draws": 10_000}
    with pytest.warns(UserWarning, match="no result that can be trusted") as said:
        (row,) = twr.compare(PAIR, NAME, 20, **OUTAGE, **options).rows()
    assert (row["status"], row["outage"], len(said)) == ("unmixed", 0, 1)


def test_a_gain_at_an_outage():
    """At a high SNR, the outage is (1 + 2 / relay power) no; so it is 3 no against 21 no."""
    precoders = {"full": NAME, "weak": weaker}
    results = twr.compare(PAIR, precoders, [25, 30, 35, 40], **OUTAGE, draws=40_000)
    gain = results.gain("full", "weak", outage=5e-3)
    assert gain.low < 10 * np.log10(7) < gain.high < gain.low + 2.5
    assert gain == results.gain("full", "weak", 5e-3)
    assert results.plot().axes[0].get_yscale() == "log"


def test_a_folder_grows_and_knows_its_threshold(tmp_path):
    options = {"metric": "outage", "sampling": "importance", "system": PAIR, "precoders": NAME}
    options |= {"snr_db": 30, "vary": {"target_rate": [0.5]}}
    twr.compare(**options, draws=10_000, out=tmp_path)
    options |= {"vary": {"target_rate": [1, 0.5]}, "draws": 15_000}
    grown = twr.compare(**options, out=tmp_path)
    assert_same_rows(grown.rows(), twr.compare(**options).rows())
    assert counts(twr.load_results(tmp_path)) == counts(grown)
    assert covers(grown.rows()[1], "outage", 3.0331e-3)
    with pytest.raises(ValueError, match="other settings"):
        twr.compare(**options | {"vary": None}, target_rate=2, out=tmp_path)


@pytest.mark.slow
@pytest.mark.integration
def test_it_does_not_load_sionna():
    call = "twr.compare(twr.System(), 'mmse', 9, metric='outage', threshold_db=0, draws=6000, "
    call += "sampling='importance')"
    done = python("-c", f"import sys, twr_blocks as twr; {call}; print('sionna' in sys.modules)")
    assert done.stdout == "False\n", done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "outage"}, "threshold_db: expected a threshold for the outage"),
        ({"threshold_db": 0, "target_rate": 1}, "target_rate: expected none beside threshold_db"),
        ({"target_rate": -1}, "target_rate: expected positive"),
        ({"threshold_db": [1, 2]}, "threshold_db: expected one number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(PAIR, NAME, 10, **options)


@no_graphs()
def test_a_link_whose_sinrs_are_unknown_has_no_outage():
    def clipping(system, precoder):
        return twr.TwoWayRelayLink(system, precoder, relay=lambda y_r, a: 0.5 * a @ y_r)

    with pytest.raises(ValueError, match="threshold_db: expected none unless the model sends"):
        twr.compare(PAIR, NAME, 10, link=clipping, threshold_db=0)
    link = functools.partial(by_hand, with_sinr=True)
    (row,) = twr.compare(PAIR, NAME, ebno_db=7, link=link, threshold_db=0, draws=2000).rows()
    assert row["outage"] == pytest.approx(0.335, abs=0.04)
    with pytest.raises(ValueError, match="which needs a sweep with threshold_db"):
        twr.compare(PAIR, [NAME, "mmse"], 10, draws=9).gain(NAME, "mmse", outage=0.1)


@pytest.mark.parametrize("snr_db", [-20, 3])
def test_importance_sampling_of_a_common_outage_stays_a_probability(snr_db):
    options = {"sampling": "importance", "draws": 10_000}
    (row,) = twr.compare(PAIR, NAME, snr_db, **OUTAGE, **options).rows()
    for column, truth in zip(
        ("outage", "outage_any"), laws.outage(laws.RAYLEIGH, snr_db), strict=True
    ):
        assert covers(row, column, min(truth, 1)) and row[column] <= row[f"{column}_high"] <= 1
