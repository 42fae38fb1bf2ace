"""Non-reciprocal channels, outdated CSI and robust designs, from the link to the command."""

import numpy as np
import pytest
from framework import array, graph
from helpers import counts, rayleigh
from known_bers import true_ber_of_independent_hops
from own_links import no_graphs

import twr_blocks as twr

SYSTEM = twr.System()
IMPERFECT = {"downlink_correlation": 0.6, "csi_correlation": 0.95, "pilot_power": 1.0}


def overlap(first, second):
    return first["ber_low"] < second["ber_high"] and second["ber_low"] < first["ber_high"]


class Recorder:
    """A precoder that keeps what it is told."""

    def __call__(self, system, h, no, h_down, err_var, age_var):
        self.h, self.h_down, self.err_var, self.age_var = h, h_down, err_var, age_var
        return twr.precoder("mmse")(system, h, no, h_down=h_down)


def correlation(first, second):
    return np.vdot(first, second).real / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("is_rayleigh", [True, False])
def test_the_link_draws_channels_with_these_correlations(is_rayleigh, seeded):
    gains, told, met = np.array([1, 1, 1, 1e-4]), Recorder(), {}
    fixed = rayleigh(SYSTEM, 2000) * np.sqrt(gains)[:, None]
    channel = twr.RayleighChannel(SYSTEM, path_gain=gains) if is_rayleigh else lambda _: fixed

    def receiver(y, s, h, a, u, no, h_down):
        met.update(h=array(h), h_down=array(h_down))
        return twr.UserReceiver(SYSTEM)(y, s, h, a, u, no, h_down=h_down)

    options = {"downlink_correlation": 0.6, "csi_correlation": 0.9, "num_symbols": 1}
    twr.TwoWayRelayLink(SYSTEM, told, channel=channel, receiver=receiver, **options)(2000, 10.0)
    for first, second, wanted in (
        (met["h"], met["h_down"], 0.6),
        (told.h, told.h_down, 0.6),
        (told.h, met["h"], 0.9),
        (told.h_down, met["h_down"], 0.9),
    ):
        assert correlation(first, second) == pytest.approx(wanted, abs=0.02)
    np.testing.assert_allclose((np.abs(told.h_down) ** 2).mean((0, 1, 3)), gains, rtol=0.06)
    assert told.err_var.mean() == pytest.approx(np.mean(np.abs(told.h - met["h"]) ** 2), rel=0.05)
    np.testing.assert_array_equal(told.age_var, told.err_var)


def test_independent_hops_against_the_formula_for_one_antenna():
    snr_db = 10 * np.log10(20)
    wanted = true_ber_of_independent_hops(snr_db, 1)
    results = twr.compare(twr.System(1, 1), "mmse", snr_db, downlink_correlation=0, draws=4000)
    (row,) = results.rows()
    assert row["ber_low"] < wanted < row["ber_high"]


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (SYSTEM, {"downlink_correlation": 0}),
        (SYSTEM, {"csi_correlation": 0.95}),
        (twr.System(1, 2, 2), IMPERFECT),
    ],
)
def test_counted_errors_are_the_computed_ones(system, options):
    precoders = ["mmse:robust=true", "zf"]
    for row in twr.compare(system, precoders, 10, draws=400, num_symbols=256, **options).rows():
        assert row["ber"] == pytest.approx(row["ber_computed"], rel=0.03)
        assert row["relay_power"] <= 1 + 1e-9


@pytest.mark.slow
@no_graphs()
def test_the_link_as_a_users_own_agrees_with_the_built_in_one():
    def link(system, precoder):
        return twr.TwoWayRelayLink(system, precoder, **IMPERFECT)

    (own,) = twr.compare(SYSTEM, "mmse:robust=true", 15, draws=1024, link=link).rows()
    (built_in,) = twr.compare(SYSTEM, "mmse:robust=true", 15, draws=1024, **IMPERFECT).rows()
    assert overlap(own, built_in)
    assert own["sum_rate"] == pytest.approx(built_in["sum_rate"], rel=0.04)


@pytest.mark.slow
@pytest.mark.integration
def test_the_link_in_a_graph(seeded):
    link = twr.TwoWayRelayLink(SYSTEM, "mmse", robust=True, group_size=2, **IMPERFECT)
    sent, decided = map(array, graph(link)(200, 12.0))
    assert 0.02 < np.mean(sent != decided) < 0.3


def test_rates_are_those_of_the_true_channel():
    options = {"draws": 64, "downlink_correlation": 0.5, "vary": {"csi_correlation": [1, 0.9]}}
    fresh, outdated = twr.compare(SYSTEM, "max-min-sinr", 20, metric="rate", **options).rows()
    assert (
        fresh["share_optimal"] > 0.9
        and np.isnan([outdated["share_optimal"], outdated["bound"]]).all()
    )
    assert outdated["sum_rate_high"] < fresh["sum_rate_low"]
    rates = [row["sum_rate"] for row in twr.compare(SYSTEM, "max-min-sinr", 20, **options).rows()]
    assert rates == pytest.approx([fresh["sum_rate"], outdated["sum_rate"]])


def test_given_channels_keep_their_scale():
    h, options = rayleigh(SYSTEM, 32), {"metric": "rate", "downlink_correlation": 0}
    usual = twr.compare(SYSTEM, "mmse", 10, channels=h, **options).rows()
    weak = twr.compare(SYSTEM, "mmse", 70, channels=h / 1000, **options).rows()
    assert weak[0]["sum_rate"] == pytest.approx(usual[0]["sum_rate"])


@pytest.mark.slow
def test_robust_designs_cut_the_errors_by_a_third():
    precoders = ["min-ber", "min-ber:robust=true"]
    plain, robust = twr.compare(SYSTEM, precoders, 30, pilot_power=0.025, draws=800).rows()
    assert robust["bit_errors"] < 2 / 3 * plain["bit_errors"]


def test_the_command(command):
    flags = "--downlink-correlation 0.5 --csi-correlation 0.9 --snr 10 --draws 16"
    assert command(f"rate --precoder mmse:robust=true {flags} --out out")[0] == 0
    options = {"downlink_correlation": 0.5, "csi_correlation": 0.9, "metric": "rate", "draws": 16}
    wanted = twr.compare(SYSTEM, "mmse:robust=true", 10, **options)
    assert counts(twr.load_results("out")) == counts(wanted)
    status, _, error = command("ber --csi-correlation 1.5")
    assert status == 2 and "--csi-correlation: expected one number from -1 to 1" in error


@pytest.mark.parametrize("value", [-1.1, 1.01, np.nan, [0.5, 0.5], 0.5j, None])
@pytest.mark.parametrize("name", ["downlink_correlation", "csi_correlation"])
def test_bad_correlations(name, value):
    with pytest.raises(ValueError, match=f"{name}: expected"):
        twr.TwoWayRelayLink(SYSTEM, "mmse", **{name: value})
    with pytest.raises(ValueError, match=f"{name}: expected"):
        twr.compare(SYSTEM, "mmse", 10, **{name: value})


def test_what_cannot_serve_another_downlink_says_so():
    system, name = twr.System(2, 3, 2), "interference-alignment"
    with pytest.raises(ValueError, match=f"downlink_correlation: .* {name} needs reciprocity"):
        twr.compare(system, name, 10, downlink_correlation=0.9)
    with pytest.raises(ValueError, match=f"{name} needs reciprocity"):
        twr.TwoWayRelayLink(system, name, downlink_correlation=0.9)
    with pytest.raises(ValueError, match="receiver: expected one that takes h_down"):
        twr.TwoWayRelayLink(SYSTEM, downlink_correlation=0, receiver=lambda y, s, h, a, u, no: y)
    h = rayleigh(SYSTEM, 3)
    with pytest.raises(ValueError, match="h_down: expected shape"):
        twr.UserSINR(SYSTEM)(h, np.eye(4), np.ones((4, 1)), 0.1, h_down=h[:, :3])
    with pytest.raises(ValueError, match="h_down: expected leading axes"):
        twr.PrecoderOptimizer(SYSTEM)(h, 0.1, h_down=h[:2])
    with pytest.raises(ValueError, match="err_var: expected non-negative"):
        twr.PrecoderOptimizer(SYSTEM)(h, 0.1, err_var=-1.0)


def test_an_optimizer_of_two_arguments_still_serves(seeded):
    inner = twr.PrecoderOptimizer(SYSTEM, "mmse")
    with pytest.warns(UserWarning, match="no argument h_down"):
        link = twr.TwoWayRelayLink(SYSTEM, optimizer=lambda h, no: inner(h, no), **IMPERFECT)
    sent, decided = map(array, link(50, 20.0))
    assert np.mean(sent != decided) < 0.4


def test_a_subclass_with_a_call_of_three_arguments_still_serves():
    class Own(twr.MMSE):
        def __call__(self, system, h, no):
            return super().__call__(system, h, no)

    for options in ({"pilot_power": 1.0}, {"metric": "rate"}):
        own, named = twr.compare(SYSTEM, {"a": Own(), "b": "mmse"}, 10, draws=16, **options).rows()
        assert own["sum_rate"] == named["sum_rate"]
