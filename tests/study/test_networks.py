"""Sweeps of other routings, of several streams, and of hardware that is not ideal."""

import dataclasses
from functools import partial

import known_bers
import numpy as np
import pytest
from helpers import assert_same_rows, plain, rayleigh
from own_links import by_hand, no_graphs

import twr_blocks as twr

RING = [(0, 1), (1, 2), (2, 0)]
BASE_STATION = [(0, 1), (0, 2), (1, 0), (2, 0)]
HARDWARE = {"residual_si": 0.02, "relay_evm": (0.15, 0.1), "user_evm": 0.1}
ONE_WAY = twr.System(1, 1, routing="one-way")
MATTHAIOU = twr.System(1, 1, relay_power=0.5, relay_evm=0.1)
MODELS = {
    "one way": (twr.System(2, 2, routing="one-way"), {}),
    "ring": (twr.System(routing=RING, num_relay_ant=3), {}),
    "ring, estimated": (twr.System(routing=RING, num_relay_ant=3), {"pilot_power": 0.5}),
    "base station": (twr.System(routing=BASE_STATION, num_user_ant=2), {"user_ant": [2, 1, 1]}),
    "streams": (twr.System(1, 3, 2, num_streams=2), {"modulation": "16qam"}),
    "streams, estimated": (twr.System(1, 3, 2, num_streams=2), {"pilot_power": 0.5}),
    "echo": (twr.System(2, 3, residual_si=0.1), {}),
    "EVM, relays": (twr.System(2, 6, distributed=True, relay_evm=0.2, user_evm=0.2), {}),
    "EVM, outdated": (twr.System(1, 2, **HARDWARE), {"csi_correlation": 0.9}),
    "everything": (
        twr.System(routing=BASE_STATION, num_user_ant=2, **HARDWARE),
        {"downlink_correlation": 0.5, "pilot_power": 1.0},
    ),
}


def covers(row, column, truth):
    return row[f"{column}_low"] <= truth <= row[f"{column}_high"]


@pytest.mark.parametrize("model", MODELS)
def test_the_counted_ber_is_the_computed_one(model):
    system, options = MODELS[model]
    (row,) = twr.compare(system, "mmse", 12, draws=300, num_symbols=256, **options).rows()
    assert row["bit_errors"] > 3000
    counted = row["bit_errors"] / row["bits"]
    assert counted == pytest.approx(row["ber_computed"], rel=4 / row["bit_errors"] ** 0.5)


@pytest.mark.parametrize(
    ("snr_db", "truth", "sampling"), [(10, 0.24366, "plain"), (30, 2.0239e-3, "importance")]
)
def test_one_way_outage_has_its_quadrature(snr_db, truth, sampling):
    options = {"metric": "outage", "threshold_db": 0, "sampling": sampling, "rel_width": 0.15}
    (row,) = twr.compare(ONE_WAY, "scaled-identity", snr_db, **options).rows()
    assert covers(row, "outage", truth)


def test_the_outage_has_the_floor_of_matthaiou_et_al():
    """The values are those of their closed form, in arXiv:1307.2923."""
    options = {"metric": "outage", "threshold_db": 10 * np.log10(31), "draws": 20_000}
    rows = twr.compare(MATTHAIOU, "scaled-identity", [30, 40, 50], **options).rows()
    for row, truth in zip(rows, [0.91123, 0.66245, 0.62681], strict=True):
        assert covers(row, "outage", truth)


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_the_ber_has_the_floor_of_matthaiou_et_al(sampling):
    """Without noise the SINR is x / c, where the partner's share x of both gains is uniform."""
    from scipy.integrate import quad
    from scipy.special import ndtr

    floor = quad(lambda x: ndtr(-np.sqrt(2 * x / (2 * 0.1**2 + 0.1**4))), 0, 1)[0]
    options = {"modulation": "bpsk", "sampling": sampling, "rel_width": 0.2}
    (row,) = twr.compare(MATTHAIOU, "scaled-identity", 80, **options).rows()
    assert covers(row, "ber", floor)


@pytest.mark.slow
@pytest.mark.integration
@pytest.mark.parametrize("model", ["ring", "ring, estimated", "base station", "EVM, outdated"])
def test_importance_sampling_agrees_with_plain_sampling(model):
    system, options = MODELS[model]
    (counted,) = twr.compare(system, "mmse", 18, draws=3000, **options).rows()
    options = options | {"sampling": "importance", "rel_width": 0.3}
    (sampled,) = twr.compare(system, "mmse", 18, **options).rows()
    assert sampled["ber_low"] < counted["ber_high"] and counted["ber_low"] < sampled["ber_high"]
    assert sampled["ber"] == pytest.approx(counted["ber"], rel=0.25)


@pytest.mark.slow
@pytest.mark.integration
@pytest.mark.parametrize(
    ("options", "snr_db", "evm", "truth"),
    [
        ({"metric": "outage", "threshold_db": 0}, 30, 0.3, known_bers.one_way_outage),
        ({"metric": "ber", "num_symbols": 4}, 40, 0.08, known_bers.one_way_ber),
    ],
    ids=["outage", "ber"],
)
def test_importance_sampling_finds_the_fades_that_an_evm_hides(options, snr_db, evm, truth):
    system = dataclasses.replace(known_bers.ONE_WAY, relay_evm=evm)
    results = twr.compare(system, "mmse", snr_db, sampling="importance", rel_width=0.3, **options)
    (row,) = results.rows()
    assert row["status"] == "width" and covers(row, options["metric"], truth(snr_db, evm))


def test_columns_go_by_the_user_who_receives():
    system = twr.System(routing=[(1, 0), (2, 0), (0, 1)], num_user_ant=2)
    h = rayleigh(system, 50)
    design = twr.MMSE()(system, h, 0.1)
    sinr = [plain(system, h[b], 0.1, design.a[b], design.u[b])[0] for b in range(len(h))]
    rates = np.log2(1 + np.array(sinr)).mean(0) / 2
    (row,) = twr.compare(system, "mmse", 10, channels=h).rows()
    assert [row["rate_user_0"], row["rate_user_1"]] == pytest.approx([rates[:2].sum(), rates[2]])
    assert row["ber"] == pytest.approx((2 * row["ber_user_0"] + row["ber_user_1"]) / 3)
    assert np.isnan([row["rate_user_2"], row["ber_user_2"]]).all()


def test_the_snr_is_that_of_the_users_who_send_and_ebno_counts_their_streams():
    system = twr.System(1, 2, 2, routing="one-way", num_streams=2, user_power=[2, 100])
    h = rayleigh(system, 20)
    (row,) = twr.compare(system, "mmse", ebno_db=10, channels=h).rows()
    assert row["snr_db"] == pytest.approx(10 + 10 * np.log10(4))
    rates = np.log2(1 + twr.MMSE()(system, h, 2 / 40).sinr) / 2
    assert row["sum_rate"] == pytest.approx(rates.sum(1).mean())


@pytest.mark.parametrize(
    "vary",
    [
        {"routing": ["two-way", "one-way", RING]},
        {"num_streams": [1, 2]},
        {"residual_si": [0, 0.1]},
        {"relay_evm": [0, (0.1, 0.2)]},
    ],
    ids=lambda vary: next(iter(vary)),
)
def test_a_varied_sweep_equals_single_ones_and_resumes(vary, tmp_path):
    ((name, values),) = vary.items()
    twr.compare(twr.System(2, 4, 2), "mmse", 10, vary=vary, draws=20, out=tmp_path)
    results = twr.compare(twr.System(2, 4, 2), "mmse", 10, vary=vary, draws=40, out=tmp_path)
    for row, value in zip(twr.load_results(tmp_path).rows(), values, strict=True):
        alone = twr.System(num_relay_ant=4, num_user_ant=2, **{name: value})
        assert_same_rows([row], twr.compare(alone, "mmse", 10, draws=40).rows())
    assert str(results) and results.plot().axes


@no_graphs()
def test_a_link_of_ones_own_has_the_ber_and_the_rate_of_the_built_in_one():
    system = twr.System(routing=RING, num_user_ant=2, **HARDWARE)
    (built_in,) = twr.compare(system, "mmse", ebno_db=5, draws=2000).rows()
    for link in (twr.TwoWayRelayLink, partial(by_hand, with_sinr=True)):
        (own,) = twr.compare(system, "mmse", ebno_db=5, link=link, draws=1000).rows()
        assert own["ber_low"] < built_in["ber_high"] and built_in["ber_low"] < own["ber_high"]
        assert own["sum_rate"] == pytest.approx(built_in["sum_rate"], rel=0.03)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (MATTHAIOU, {"pilot_power": 1, "sampling": "importance"}, "pilot_power beside an EVM"),
        (twr.System(routing="ring"), {"precoders": ["mmse", "probasemo"]}, "probasemo needs"),
        (twr.System(1, 2, 2, num_streams=2), {"user_ant": [2, 1]}, "user 1, who sends 2 streams"),
        (twr.System(), {"vary": {"num_streams": [1, 2]}}, "no more streams than antennas"),
        (twr.System(routing=RING), {"vary": {"routing": ["ring"]}}, "3 users cannot form pairs"),
        (twr.System(routing="one-way"), {"weights": [1, 2, 3, 4]}, "weights: .* per stream"),
    ],
)
def test_what_cannot_be_served_is_refused_before_any_work(system, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        twr.compare(system, snr_db=10, out=tmp_path / "run", **{"precoders": "mmse"} | options)
    assert not (tmp_path / "run").exists()
