"""Sweeps of surfaces, repeaters and full-duplex relays, against exact values."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from helpers import assert_same_rows, counts, gaussian
from known_surfaces import DEVICES
from scipy.integrate import quad
from scipy.special import k0, k1

import twr_blocks as twr

PAIR = {"num_pairs": 1, "routing": "one-way"}
SURFACE = twr.System(**PAIR, num_relay_ant=16, surface="passive")
FULL_DUPLEX = twr.System(**PAIR, num_relay_ant=1, slots=1, loop_gain=0.1)
LAW = twr.Rayleigh(direct_gain=0.3)


def holds(row, column, value):
    """Allow the interval half its width again, so that some tens of values pass by no luck."""
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    return abs(value - (low + high) / 2) <= 0.75 * (high - low) < 0.6 * value


def test_the_mean_snr_of_a_surface_grows_as_the_square_of_its_elements():
    snr, vary = (
        {"snr": lambda system, design, h, no: design.sinr[:, 0]},
        {"num_relay_ant": [16, 64]},
    )
    results = twr.compare(
        SURFACE, "max-min-sinr", 0, metric="rate", measures=snr, vary=vary, draws=2000
    )
    for row, m in zip(results.rows(), (16, 64), strict=True):
        assert holds(row, "snr", m + m * (m - 1) * np.pi**2 / 16)
        assert row["relay_power"] == 0 and row["share_optimal"] == 1


def test_the_outages_of_a_full_duplex_relay_count_one_slot():
    """By quadrature at an SINR of 3, with the best power and with all of it."""
    names = ["max-min-sinr", "scaled-identity"]
    results = twr.compare(FULL_DUPLEX, names, 20, metric="outage", target_rate=2, draws=20_000)
    for row, outage in zip(results.rows(), (0.18108, 0.3411), strict=True):
        assert holds(row, "outage", outage)


def test_three_devices_stand_in_one_sweep_with_their_own_slots(tmp_path):
    relay = twr.System(**PAIR, num_relay_ant=1, direct_path=True)
    systems = {
        "surface": dataclasses.replace(SURFACE, direct_path=True),
        "repeater": dataclasses.replace(relay, slots=1, max_gain=2),
        "relay": relay,
    }
    cell = twr.Geometry(users=[[0, 0], [20, 0]], relays=[2, 1], reference_loss_db=30)
    nats = {"nats": lambda system, design, h, no: np.log1p(design.sinr[:, 0])}
    arguments = {"power_dbm": [0, 10], "noise_dbm": -80, "channels": cell, "measures": nats}
    arguments |= {"vary": {"system": systems}, "draws": 64, "out": tmp_path}
    results = twr.compare(None, ["max-sum-rate", "direct"], **arguments)
    for row in results.rows():
        slots = 2 if row["system"] == "relay" else 1
        assert row["sum_rate"] == pytest.approx(row["nats"] / np.log(2) / slots)
        if row["precoder"] != "direct":
            assert row["objective"] == pytest.approx(row["sum_rate"])
            assert row["throughput"] == pytest.approx(2 * (1 - row["bler"]) / slots)
    assert "reflected path SNR dB" in str(results) and "1 or 2 slots" in str(results)
    assert len(results.plot().axes[0].lines) >= 6
    assert_same_rows(twr.load_results(tmp_path).rows(), results.rows())


@pytest.mark.slow
@pytest.mark.parametrize(
    "device", ["passive, two-way", "station", "repeaters, loops", "full duplex"]
)
@pytest.mark.parametrize("csi", [{}, {"pilot_power": 0.5, "csi_correlation": 0.9}])
def test_counted_errors_are_those_computed(device, csi):
    system = DEVICES[device]
    law = LAW if system.direct_path else None
    (row,) = twr.compare(system, "max-min-sinr:starts=1", -3, channels=law, draws=300, **csi).rows()
    assert abs(row["bit_errors"] - row["ber_computed"] * row["bits"]) < 5 * row["bit_errors"] ** 0.5
    assert row["bit_errors"] > 100 and row["relay_power"] <= system.relay_power


def test_the_command_has_a_baseline_and_never_shifts_a_surface_against_its_direct_path(command):
    np.savez("h.npz", H=1e-3 * gaussian((20, 4, 2)), D=gaussian((20, 2, 2), 1))
    line = "rate --channels h.npz --axes draw,relay,user --variable H --variable-direct D"
    line += " --axes-direct draw,listener,user --surface passive --direct-path --snr 0"
    status, printed, _ = command(f"{line} --vary phase-bits=1,2")
    assert status == 0 and "scaled-identity" in printed
    status, _, said = command(f"{line} --normalize")
    assert status == 2 and "--normalize: " in said


def test_outdated_phases_keep_the_share_of_the_gain_that_theory_gives():
    """Each hop's entry has the mean rho sqrt(pi) / 2 along its outdated phase."""
    snr = {"snr": lambda system, design, h, no: design.sinr[:, 0]}
    arguments = {"metric": "rate", "measures": snr, "draws": 3000, "csi_correlation": 0.8}
    (row,) = twr.compare(SURFACE, "max-min-sinr", 0, **arguments).rows()
    assert holds(row, "snr", 16 + 16 * 15 * (0.8**2 * np.pi / 4) ** 2)


def test_pilots_tell_each_element_its_own_hops():
    """Least squares from two pilots of power 1/2 at 0 dB has the correlation sqrt(1/2)."""
    snr = {"snr": lambda system, design, h, no: design.sinr[:, 0]}
    arguments = {"metric": "rate", "measures": snr, "draws": 3000, "pilot_power": 0.5}
    (row,) = twr.compare(SURFACE, "max-min-sinr", 0, **arguments).rows()
    assert holds(row, "snr", 16 + 16 * 15 * (np.pi / 8) ** 2)


@pytest.mark.integration
def test_importance_sampling_finds_the_rare_outage_of_two_elements():
    """Each element's amplitude is a product of two Rayleigh ones, with the density 4 x K0(2 x)."""
    system, edge = dataclasses.replace(SURFACE, num_relay_ant=2), 10 ** (-50 / 20)
    exact, _ = quad(
        lambda x: 4 * x * k0(2 * x) * (1 - 2 * (edge - x) * k1(2 * (edge - x))), 0, edge
    )
    arguments = {"metric": "outage", "threshold_db": 0, "sampling": "importance", "draws": 60_000}
    (row,) = twr.compare(system, "max-min-sinr", 50, **arguments).rows()
    assert exact < 1e-8 and holds(row, "outage", exact)


@pytest.mark.integration
@pytest.mark.parametrize("device", ["passive", "loop"])
def test_an_importance_sampled_ber_is_the_plain_one(device):
    system = FULL_DUPLEX if device == "loop" else dataclasses.replace(SURFACE, num_relay_ant=3)
    system = dataclasses.replace(system, direct_path=True)
    sampled, plain = (
        twr.compare(system, "max-min-sinr", 6, channels=LAW, num_symbols=4, **how).rows()[0]
        for how in ({"sampling": "importance", "draws": 20_000}, {"draws": 100_000})
    )
    assert sampled["ber_low"] < plain["ber_computed_high"]
    assert plain["ber_computed_low"] < sampled["ber_high"] < 1.3 * sampled["ber_low"]


@pytest.mark.slow
@pytest.mark.parametrize("law", [LAW, twr.Rician(3, direct_gain=1)])
def test_a_sweep_of_many_elements_forms_no_square_matrix(law):
    def sweep(elements):
        system = twr.System(1, elements, surface="passive", direct_path=True)
        return twr.compare(
            system, "max-sum-rate", -60, channels=law, pilot_power=1e6, num_symbols=1, draws=2
        )

    sweep(4)
    tracemalloc.start()
    assert counts(sweep(8192))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8192**2 * 4


@pytest.mark.parametrize(
    ("system", "precoder", "arguments", "message"),
    [
        (SURFACE, "df", {}, "precoder: .* surface"),
        (twr.System(slots=1), "direct", {"channels": LAW}, "relay-off"),
        (
            twr.System(1, 4096, surface="active"),
            "mr",
            {"channels": twr.Rayleigh(relay_correlation=0.5)},
            "2048",
        ),
        (twr.System(slots=1), "cut-set", {}, "slots: expected 2"),
        (SURFACE, "max-sum-rate", {"channels": gaussian((8, 3, 16, 2, 1))}, "group_size"),
        (twr.System(1, 20_000, surface="active"), "mr", {}, "at most 16384 elements"),
    ],
)
def test_refusals(system, precoder, arguments, message):
    with pytest.raises(twr.ArgumentError, match=message):
        twr.compare(system, precoder, 0, metric="rate", **arguments)
