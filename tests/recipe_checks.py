"""What must hold once a recipe of CONTRIBUTING.md is applied. Only test_recipes.py runs this.

Sionna takes seconds to load, so only the checks that need it import what loads it.
"""

from functools import partial

import numpy as np
import pytest
from helpers import check_design, rayleigh

import twr_blocks as twr
from twr_blocks.results.metric import METRICS, Probability

PAIR = twr.System(1, 1)


def mean_over_gains(function, snr_db):
    """Integrate a function of user 0's SINR, for one pair, one antenna and scaled-identity."""
    logs, step = np.linspace(-30, 5, 500, retstep=True)
    gains, no = np.exp(logs), 10 ** (-snr_db / 10)
    own, partner = np.ix_(gains, gains)
    weights = gains * np.exp(-gains) * step
    return weights @ function(own * partner / (no * (2 * own + partner + no))) @ weights


def covers(row, column, truth):
    return row[f"{column}_low"] <= truth <= row[f"{column}_high"]


class TestMeasure:
    def test_a_user_without_power_does_not_count(self):
        (row,) = twr.compare(
            twr.System(1, 2, user_power=[1, 0]), "mmse", 40, metric="mse", draws=50
        ).rows()
        assert row["mse"] < 0.01

    def test_a_negative_one_is_refused(self, monkeypatch):
        monkeypatch.setattr(METRICS["mse"], "formula", lambda system, sinr, options: -sinr[:, 0])
        with pytest.raises(ValueError, match="mse: expected a metric that is never negative"):
            twr.compare(PAIR, "mmse", 10, metric="mse")

    def test_as_a_probability_zero_is_unsure(self, monkeypatch):
        monkeypatch.setattr(METRICS["mse"], "formula", lambda system, sinr, options: 0 * sinr[:, 0])
        monkeypatch.setattr(METRICS["mse"], "__class__", Probability)
        (row,) = twr.compare(PAIR, "mmse", 10, metric="mse", max_draws=1000).rows()
        assert row["status"] == "max-draws" and row["mse_high"] == pytest.approx(3.7e-3, rel=0.01)

    def test_a_sweep_stops_on_it_and_shows_it(self, tmp_path):
        results = twr.compare(PAIR, "scaled-identity", 10, metric="mse", out=tmp_path)
        (row,) = twr.load_results(tmp_path).rows()
        assert covers(row, "mse", mean_over_gains(lambda sinr: 1 / (1 + sinr), 10))
        assert row["status"] == "width" and row["mse_high"] - row["mse_low"] < 0.05 * row["mse"]
        assert "MSE" in str(results) and results.plot().axes[0].get_ylabel() == "Mean squared error"
        assert ",mse,mse_low,mse_high," in (tmp_path / "results.csv").read_text()

    def test_every_other_sweep_reports_it(self):
        def link(system, precoder):
            return twr.TwoWayRelayLink(system, precoder)

        for options in ({}, {"link": link}):
            (row,) = twr.compare(PAIR, "scaled-identity", 10, draws=2000, **options).rows()
            assert row["mse"] == pytest.approx(mean_over_gains(lambda z: 1 / (1 + z), 10), rel=0.05)


class TestFadingLaw:
    def test_its_shape_1_is_rayleigh_fading_and_the_command_takes_it(self, command):
        line = "rate --pairs 1 --relay-ant 1 --precoder scaled-identity --snr 10 --draws 2000"
        assert command(f"{line} --fading weibull:shape=2 --vary shape=1,4 --out a")[0] == 0
        rayleigh_like, milder = twr.load_results("a").rows()
        assert covers(rayleigh_like, "sum_rate", mean_over_gains(lambda z: np.log2(1 + z), 10))
        assert milder["sum_rate_low"] > rayleigh_like["sum_rate_high"]


class TestImpairment:
    def test_the_sinr_has_its_closed_form(self):
        """Without it the SINR is 1 / 4. It adds 0.1 of the wanted signal, and 0.1 of the echo."""
        design = twr.MaxMinSINR()(twr.System(1, 1, phase_noise=0.1), np.ones((1, 2, 1)), 1.0)
        np.testing.assert_allclose(design.sinr, 1 / 4.2)
        assert design.status == "optimal"

    @pytest.mark.parametrize("sampling", ["plain", "importance"])
    def test_the_counted_ber_is_the_computed_one(self, sampling):
        system, draws = twr.System(1, 2), 2000 if sampling == "plain" else 10_000
        options = {"vary": {"phase_noise": [0, 0.1]}, "sampling": sampling, "draws": draws}
        ideal, impaired = twr.compare(system, "mmse", 25, **options).rows()
        assert impaired["bit_errors"] / impaired["bits"] == pytest.approx(
            impaired["ber_computed"], rel=0.1
        )
        assert impaired["ber_low"] > 5 * ideal["ber"]

    def test_a_design_that_knows_of_it_is_better(self):
        system = twr.System(2, 5, phase_noise=0.05)
        h = rayleigh(system, 10)
        unaware = twr.precoder(lambda _, h, no: twr.MaxMinSINR()(twr.System(2, 5), h, no).a)
        aware = twr.MaxMinSINR()(system, h, 0.01)
        assert np.all(aware.objective > unaware(system, h, 0.01).objective)
        assert np.all(aware.status == "optimal")

    def test_what_cannot_serve_it_says_so(self):
        system = twr.System(1, 1, phase_noise=0.1)
        with pytest.raises(ValueError, match="expected a system without phase_noise"):
            twr.PrecoderOptimizer(system, differentiable=True)

    def test_a_link_that_is_wired_by_hand_has_it_too(self):
        from own_links import by_hand, no_graphs

        options = {"ebno_db": 20, "draws": 2000, "vary": {"phase_noise": [0, 0.1]}}
        link = partial(by_hand, with_sinr=True)
        with no_graphs():
            ideal, impaired = twr.compare(twr.System(), "mmse", link=link, **options).rows()
        assert ideal["sum_rate"] > impaired["sum_rate"] and ideal["ber_high"] < impaired["ber"]


class TestBaseline:
    def test_it_lies_between_zero_forcing_and_maximum_ratio(self):
        h = rayleigh(twr.System(), 1)[0]
        for no, name in ((1e-9, "zf"), (1e7, "mr")):
            design, limit = (twr.precoder(n)(twr.System(), h, no) for n in ("rzf", name))
            check_design(twr.System(), h, no, design)
            np.testing.assert_allclose(design.sinr, limit.sinr, rtol=1e-3)


class TestCriterion:
    def test_it_reaches_what_the_same_formula_does_as_a_utility(self):
        system = twr.System(1, 2)
        h = rayleigh(system, 4)
        utility = twr.precoder("max-utility", utility=lambda sinr: np.sqrt(1 + sinr))
        compiled = twr.precoder("max-sum-amplitude")(system, h, 0.1)
        np.testing.assert_allclose(compiled.objective, utility(system, h, 0.1).objective, 1e-3)


class TestBlock:
    def test_it_has_its_formula(self):
        from framework import array
        from twr_blocks.blocks.mse import UserMSE

        h = rayleigh(twr.System(), 3)
        design = twr.MMSE()(twr.System(), h, 0.1)
        mse = array(UserMSE(twr.System(), precision="double")(h, design.a, design.u, 0.1))
        np.testing.assert_allclose(mse, (1 / (1 + design.sinr)).sum(-1))
