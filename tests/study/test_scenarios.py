"""Sweeps over channel models and constellations, against quadrature."""

import json

import known_laws as laws
import numpy as np
import pytest
from helpers import assert_same_rows, counts, integrand
from own_links import by_hand
from scipy.integrate import quad

import twr_blocks as twr
from twr_blocks.model.modulation import modulation_of
from twr_blocks.study.importance.resampling import ResampledProposal, trial

PAIR, RATE = twr.System(1, 1), {"metric": "rate", "draws": 40}
LINE = [[0, 0], [1, 0]]
CELL = twr.Geometry(radius=1, path_loss_exponent=3.5)
SHADOWED = twr.Geometry(radius=1, path_loss_exponent=3.5, shadowing_db=8, fading=twr.Rician(4))


def covers(row, column, truth):
    return row[f"{column}_low"] <= truth <= row[f"{column}_high"]


def plain_link(system, precoder):
    return twr.TwoWayRelayLink(system, precoder)


def test_the_quadrature_has_the_published_values():
    """Rayleigh's is that of Matthaiou et al., arXiv:1307.2923."""
    assert laws.mean_over(laws.nakagami(), 30) == pytest.approx(1.5285e-3, rel=1e-4)
    assert laws.mean_over(laws.nakagami(2), 50) == pytest.approx(1.5002e-9, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"channels": twr.Rayleigh(path_gain=[4, 0.25])}, 0.18084),
        ({"channels": twr.Rician(4)}, 0.073625),
        ({"channels": twr.Nakagami(2), "link": plain_link}, 0.081639),
        ({"num_bits_per_symbol": 1}, 0.078409),
    ],
)
def test_a_plain_sweep_has_the_ber_of_quadrature(options, truth):
    (row,) = twr.compare(PAIR, "scaled-identity", 10, draws=4000, **options).rows()
    assert covers(row, "ber", truth) and row["ber_high"] < 1.15 * row["ber_low"]
    assert "link" in options or covers(row, "ber_computed", truth)


@pytest.mark.parametrize(
    ("model", "law", "snr_db"),
    [
        (twr.Nakagami(2), laws.nakagami(2), 50),
        (twr.Rician(4), laws.rician(4), 80),
        (CELL, laws.dropped(laws.nakagami(), 3.5), 85),
        (SHADOWED, laws.shadowed(laws.dropped(laws.rician(4), 3.5), 8), 85),
    ],
    ids=["nakagami", "rician", "dropped", "dropped and shadowed"],
)
def test_importance_sampling_reaches_1e_9(model, law, snr_db):
    options = {"sampling": "importance", "rel_width": 0.5, "num_symbols": 4}
    (row,) = twr.compare(PAIR, "scaled-identity", snr_db, channels=model, **options).rows()
    assert row["status"] == "width" and covers(row, "ber", laws.mean_over(law, snr_db))
    assert row["ber"] < 3e-9


@pytest.mark.integration
@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "model", "options"),
    [
        (twr.System(2, 3), twr.Nakagami(2), {"downlink_correlation": 0.6}),
        (twr.System(1, 2, 2), twr.Rician(1, relay_correlation=0.5), {"user_ant": [1, 2]}),
        (twr.System(1, 2, 2), laws.Weibull(3), {"user_ant": [2, 1], "pilot_power": 1}),
        (twr.System(1, 2, distributed=True), SHADOWED, {"csi_correlation": 0.9}),
    ],
)
def test_weighted_aimed_draws_are_ordinary_fading_under_any_model(system, model, options):
    errors, rng = (
        integrand(system, "mmse", 10, channels=model, **options),
        np.random.default_rng(0),
    )
    proposal = ResampledProposal(errors, 1e-2, trial(errors, rng))
    x, log_factor = proposal.draw(errors, 20_000, rng)
    weights, ordinary = np.exp(log_factor - proposal.log_boost(x)), errors.ordinary(rng, 100_000)
    assert weights.mean() == pytest.approx(1, abs=0.03)

    def least_gains(states):
        h = errors.channels(states).now.down[:, :, :2, 0]
        return np.linalg.svd(h, compute_uv=False)[:, -1]

    rare = np.quantile(least_gains(ordinary), 0.03)
    assert np.mean(weights * (least_gains(x) < rare)) == pytest.approx(0.03, rel=0.12)


@pytest.mark.integration
@pytest.mark.slow
@pytest.mark.parametrize("modulation", ["8psk", "bpsk"])
def test_both_samplings_agree_where_everything_is_combined(modulation):
    options = {"channels": SHADOWED, "user_ant": [1, 2, 2, 1], "modulation": modulation}
    options |= {"pilot_power": 1, "downlink_correlation": 0.5, "csi_correlation": 0.99999}
    options |= {"system": twr.System(2, 4, 2), "precoders": "mmse:robust=true", "num_symbols": 16}
    options |= {"noise_dbm": -10, "power_dbm": 15}
    (plain,) = twr.compare(draws=8000, **options).rows()
    (sampled,) = twr.compare(draws=10_000, sampling="importance", seed=1, **options).rows()
    assert sampled["status"] == "fixed-draws"
    assert sampled["ber_low"] < plain["ber_high"] and plain["ber_low"] < sampled["ber_high"]
    assert sampled["bit_errors"] / sampled["bits"] == pytest.approx(sampled["ber"], rel=0.15)


def test_8psk_has_the_ser_of_quadrature_and_the_ber_that_is_computed():
    (row,) = twr.compare(PAIR, "scaled-identity", 10, modulation="8psk", draws=3000).rows()
    assert covers(row, "ser", 0.48327) and covers(row, "ber", row["ber_computed"])
    assert (row["ber_computed_kind"], row["bits"]) == ("exact", 3000 * 2 * 64 * 3)
    results = twr.compare(
        twr.System(), "mmse", 10, vary={"modulation": ["bpsk", "8psk"]}, draws=300, num_symbols=1024
    )
    assert list(results["mmse"]["ber_computed_kind"]) == ["exact", "sampled"]
    np.testing.assert_allclose(results["mmse"]["ber_computed"], results["mmse"]["ber"], 0.05)


@pytest.mark.parametrize("modulation", ["8psk", "16psk"])
def test_the_computed_ber_takes_no_interference_as_gaussian(modulation):
    """Few interferers at a high SNR are bounded, and so harm far less than such noise would."""
    system, options = twr.System(2, 64), {"modulation": modulation, "num_symbols": 256}
    error_rate = modulation_of(modulation=modulation).error_rate
    gaussian = {"gaussian": lambda system, design, h, no: error_rate(design.sinr).mean(1)}
    (row,) = twr.compare(system, "mr", 40, measures=gaussian, draws=300, **options).rows()
    assert row["ber_computed_kind"] == "sampled" and covers(row, "ber_computed", row["ber"])
    assert row["ber_computed"] == pytest.approx(row["ber"], rel=0.05)
    assert row["gaussian"] != pytest.approx(row["ber"], rel=0.05)


def test_min_ser_has_craigs_integral_and_is_the_best_for_its_constellation():
    def ser(sinr):
        def craig(angle):
            return np.exp(-sinr * (np.sin(np.pi / 8) / np.sin(angle)) ** 2) / np.pi

        return quad(craig, 0, 7 * np.pi / 8, epsabs=0)[0]

    system = twr.System(1, 2)
    h = np.random.default_rng(0).normal(size=(6, 2, 2, 1, 2)) @ [1, 1j]
    design = twr.MinSER(modulation="8psk", method="brb")(system, h, 0.03)
    np.testing.assert_allclose(design.objective, np.vectorize(ser)(design.sinr).mean(1), 1e-6)
    assert np.all(design.bound <= design.objective) and np.all(design.status == "optimal")
    for other in (twr.MinSER(), twr.MaxSumRate(), twr.MaxMinSINR()):
        their_ser = np.vectorize(ser)(other(system, h, 0.03).sinr).mean(1)
        assert np.all(design.objective <= their_ser * (1 + 1e-6))
    (row,) = twr.compare(system, "min-ber", 10, modulation="8psk", draws=30).rows()
    assert row["objective"] == pytest.approx(row["ber_computed"], rel=1e-6)


def test_the_same_link_under_other_names_has_the_same_counts():
    def run(**options):
        return counts(twr.compare(PAIR, "mmse", 10, draws=40, **options))

    assert run() == run(channels=twr.Rayleigh(), modulation="qpsk") == run(channels=twr.Rician(0))
    assert run(modulation="16-QAM") == run(num_bits_per_symbol=4)


def test_a_models_fields_and_whole_models_can_be_varied():
    def rates(model=None, **vary):
        return list(
            twr.compare(PAIR, "mmse", 10, channels=model, vary=vary, **RATE)["mmse"]["sum_rate"]
        )

    def cell(x, m):
        return twr.Geometry(LINE, [[x, 0]], fading=twr.Nakagami(m))

    alone = [rates(cell(x, m))[0] for x in (0.2, 0.5) for m in (1, 3)]
    assert rates(cell(0.7, 2), relays=[0.2, 0.5], m=[1, 3]) == alone
    assert rates(channels={x: cell(x, 2) for x in (0.2, 0.5)}, m=[1, 3]) == alone
    assert rates(cell(0.2, 2), fading=[twr.Rayleigh(), twr.Nakagami(3)]) == pytest.approx(alone[:2])
    assert rates(path_gain=[1, 0.1]) == [*rates(), *rates(twr.Rayleigh(path_gain=0.1))]

    vary = {"channels": {0.2: cell(0.2, 1), 0.5: cell(0.5, 1), 0.6: cell(0.6, 1)}}
    ax = twr.compare(PAIR, "mmse", 10, vary=vary, **RATE).plot().axes[0]
    assert list(ax.lines[0].get_xdata()) == [0.2, 0.5, 0.6]
    results = twr.compare(
        PAIR, "mmse", 10, vary={"channels": [twr.Rayleigh(), twr.Rician(4)]}, **RATE
    )
    assert list(results["mmse"]["channels"]) == ["Rayleigh()", "Rician(k_factor=4)"]


def test_a_users_link_gets_the_model_and_keeps_its_own_arguments():
    def link(system, precoder, channel, m):
        return twr.TwoWayRelayLink(system, precoder, channel=channel, num_symbols=m)

    law, vary = twr.Nakagami(50), {"m": [4], "path_gain": [1, 4]}
    found = twr.compare(PAIR, "mmse", 10, link=link, channels=law, vary=vary, draws=200)["mmse"]
    assert list(found["bits"]) == [200 * 2 * 8] * 2
    np.testing.assert_allclose(
        found["sum_rate"], np.log2(1 + np.array([1 / 0.31, 16 / 1.21])), 0.03
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"k_factor": [1]}}, "vary: expected one of .*path_gain.* got 'k_factor'"),
        ({"channels": twr.Rician(1), "vary": {"k_factor": [1, -1]}}, "k_factor: .*vary has k_f"),
        ({"vary": {"channels": {"a": np.ones((1, 1, 2, 1))}}}, "vary: expected models"),
        ({"channels": np.ones((9, 1, 2, 1)), "vary": {"path_gain": [1]}}, "vary: expected one of"),
        ({"channels": twr.Geometry(LINE, 0.5), "vary": {"relays": [0.5, 1]}}, "on top of a relay"),
        ({"modulation": "8psk", "vary": {"num_bits_per_symbol": [2]}}, "none or 3 beside"),
        ({"modulation": "qpsk", "link": plain_link}, "modulation: expected none beside a link"),
        ({"channels": CELL, "link": by_hand}, "channels: expected a link with an argument named"),
    ],
)
def test_what_does_not_combine_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(PAIR, "mmse", ebno_db=10, **options)


def test_a_folder_grows_like_a_fresh_run_and_knows_its_model(tmp_path):
    options = {"channels": SHADOWED, "modulation": [1, 1j, -1j, -1], "csi_correlation": 0.99}
    options |= {"system": PAIR, "precoders": "mmse", "noise_dbm": 0}
    twr.compare(**options, power_dbm=10, vary={"k_factor": [4]}, draws=20, out=tmp_path)
    more = options | {"power_dbm": [10, 20], "vary": {"k_factor": [np.inf, 4]}, "draws": 50}
    twr.compare(**more, out=tmp_path)
    assert_same_rows(twr.load_results(tmp_path).rows(), twr.compare(**more).rows())
    for change, name in (
        ({"channels": twr.Geometry(radius=2, fading=twr.Rician(4))}, "channel_model.fields.radius"),
        ({"modulation": "qpsk"}, "modulation"),
        ({"noise_dbm": 1}, "noise_dbm"),
    ):
        with pytest.raises(ValueError, match=f"other settings \\({name}"):
            twr.compare(**more | change, out=tmp_path)


@pytest.mark.parametrize("change", [{"channels": twr.Rayleigh(path_gain=2)}, {"noise_dbm": 0}])
def test_a_folder_that_predates_a_setting_does_not_take_it(change, tmp_path):
    twr.compare(PAIR, "mmse", 10, out=tmp_path, **RATE)
    stored = json.loads((tmp_path / "results.json").read_text())
    for name in ("channel_model", "noise_dbm", "channels_down", "modulation", "received_db"):
        del stored["settings"][name]
    (tmp_path / "results.json").write_text(json.dumps(stored | {"format_version": 4}))
    with pytest.raises(ValueError, match="other settings"):
        twr.compare(PAIR, "mmse", 10, out=tmp_path, **RATE, **change)


def test_an_edited_law_or_path_loss_does_not_grow_its_folder(tmp_path, monkeypatch):
    def run(slope, draws):
        model = twr.Geometry(LINE, 0.3, path_loss=lambda d: slope * d, fading=laws.OwnRician(2))
        twr.compare(PAIR, "mmse", 10, channels=model, metric="rate", draws=draws, out=tmp_path)

    run(1, 20)
    run(1, 30)
    with pytest.raises(ValueError, match="the channel model gives other results now"):
        run(2, 40)
    monkeypatch.setattr(laws.OwnRician, "coefficients", lambda self, z, xp: z)
    with pytest.raises(ValueError, match="the channel model gives other results now"):
        run(1, 40)


@pytest.mark.integration
@pytest.mark.slow
def test_workers_give_the_same_counts():
    model = twr.Geometry(radius=1, path_loss=lambda d: 30 * d, fading=twr.Nakagami(2))
    options = {"channels": model, "sampling": "importance", "draws": 10_000, "modulation": "bpsk"}
    options |= {"system": PAIR, "precoders": "mmse", "noise_dbm": -20, "power_dbm": 30}
    assert counts(twr.compare(**options, workers=2)) == counts(twr.compare(**options))


def test_a_model_keeps_the_absent_antennas_of_a_users_link():
    def link(system, precoder):
        channel = twr.RayleighChannel(system, user_ant=[1, 1])
        return twr.TwoWayRelayLink(system, precoder, channel=channel)

    options = {"system": twr.System(1, 1, 2), "precoders": "mmse", "link": link, "draws": 32}
    own, fed = (twr.compare(**options, snr_db=10, channels=m) for m in (None, twr.Rayleigh()))
    assert counts(own) == counts(fed)
