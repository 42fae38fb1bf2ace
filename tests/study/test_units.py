"""A fixed noise, powers in dBm, and the received SNRs in the summary."""

import numpy as np
import pytest
from helpers import assert_same_rows, doubts_of
from own_links import by_hand, no_graphs

import twr_blocks as twr

PAIR, RATE = twr.System(1, 1), {"metric": "rate", "draws": 20}
LINE = twr.Geometry([[0, 0], [110, 0]], 10, path_loss_exponent=3, reference_loss_db=40)


def spy(seen):
    def precoder(system, h, no):
        seen.add(
            (round(system.user_power[1], 9), round(system.relay_power, 9), round(1e12 * no, 4))
        )
        return twr.MMSE()(system, h, no)

    return precoder


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "rate"},
        {},
        {"link": lambda system, p: twr.TwoWayRelayLink(system, p, precision="double")},
    ],
)
@no_graphs()
def test_a_precoder_gets_watts_in_their_ratios(options):
    system, seen = twr.System(1, 1, user_power=[1, 3], relay_power=8), set()
    options = options | {"power_dbm": [10, 20], "noise_dbm": -90, "channels": LINE, "draws": 20}
    found = twr.compare(system, {"own": spy(seen)}, **options)["own"]
    assert seen >= {(0.015, 0.04, 1), (0.15, 0.4, 1)}
    np.testing.assert_allclose(found["relay_power"], [0.04, 0.4])
    assert (list(found["power_dbm"]), list(found["snr_db"])) == ([10, 20], [100, 110])


@pytest.mark.parametrize(
    "points", [{"power_dbm": [0, 10]}, {"snr_db": [10, 20]}, {"vary": {"power_dbm": [0, 10]}}]
)
def test_the_counts_are_those_of_the_same_snr(points):
    options = {"system": twr.System(1, 2, relay_power=2), "precoders": "mmse", "draws": 40}
    options["pilot_power"] = 0.5
    in_watts = twr.compare(**options, **points, noise_dbm=-10).rows()
    powers = ["relay_power", "relay_power_low", "relay_power_high"]
    assert_same_rows(in_watts, twr.compare(**options, snr_db=[10, 20]).rows(), but=powers)


def test_without_points_the_users_power_varies_at_a_fixed_noise(tmp_path):
    vary = {"user_power": [0.01, 0.1]}
    _, said = doubts_of(twr.compare, PAIR, "mmse", noise_dbm=0, vary=vary, out=tmp_path, **RATE)
    results = twr.load_results(tmp_path)
    for row, power in zip(results.rows(), vary["user_power"], strict=True):
        snr_db = 10 * np.log10(power / 1e-3)
        alone = twr.compare(twr.System(1, 1, user_power=power), "mmse", snr_db, **RATE)
        assert_same_rows([row], alone.rows())
    assert not said and list(results["mmse"]["power_dbm"]) == [10, 20]
    by_watts, by_dbm = results.plot().axes[0], results.plot(x="power_dbm").axes[0]
    assert list(by_watts.lines[0].get_xdata()) == [0.01, 0.1] and "dBm" not in by_watts.get_title()
    assert list(by_dbm.lines[0].get_xdata()) == [10, 20]
    assert by_dbm.get_xlabel() == "Transmit power (dBm)"


def test_the_noise_can_be_varied():
    results = twr.compare(PAIR, "mmse", vary={"noise_dbm": [20, 10]}, **RATE)
    wanted = twr.compare(PAIR, "mmse", [10, 20], **RATE)
    assert_same_rows(results.rows(), wanted.rows())


def test_the_summary_has_each_hops_received_snr():
    """The losses are 70 and 100 dB, and the relay has 3 dB more than a user."""
    system = twr.System(1, 2, relay_power=2)
    text = str(twr.compare(system, "mmse", power_dbm=20, noise_dbm=-90, channels=LINE, **RATE))
    heading, _, row, *_ = (" ".join(line.split()) for line in text.split("\n\n")[1].splitlines())
    assert heading == "power dBm uplink SNR dB downlink SNR dB"
    assert row == "20 10.0 to 40.0 13.0 to 43.0"

    h, dropped = np.full((20, 2, 2, 1), 1e-5), twr.Geometry(radius=100 * 2**0.5)
    given = twr.compare(system, "mmse", noise_dbm=-90, channels=h, channels_down=h / 10, **RATE)
    assert "- 30 20.0 3.0 " in " ".join(str(given).split())
    assert "- 70 10.0 13.0 " in " ".join(
        str(twr.compare(system, "mmse", 70, channels=dropped, **RATE)).split()
    )
    assert "uplink" not in str(twr.compare(system, "mmse", 10, channels=twr.Rician(1), **RATE))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_db": 10, "channels": LINE}, "uplink has a received SNR of -90 to -60 dB"),
        ({"noise_dbm": -94}, "uplink has a received SNR of 124 to 124 dB"),
    ],
)
def test_a_slip_of_units_gets_a_warning(options, message):
    with pytest.warns(UserWarning, match=message):
        twr.compare(PAIR, "mmse", **options, **RATE)


def test_a_large_transmit_snr_behind_path_loss_gets_none():
    assert not doubts_of(twr.compare, PAIR, "max-min-sinr", 120, channels=LINE, **RATE)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power_dbm": 10}, "noise_dbm: expected the noise power beside power_dbm"),
        ({"power_dbm": 10, "snr_db": 10, "noise_dbm": 0}, "power_dbm: expected none beside snr_db"),
        ({"noise_dbm": [1, 2]}, "noise_dbm: expected one number"),
        ({"snr_db": 10, "vary": {"noise_dbm": [0, None]}}, "vary: expected numbers"),
        ({"ebno_db": 10, "noise_dbm": 0, "link": by_hand}, "noise_dbm: .* TwoWayRelayLink"),
    ],
)
def test_bad_units_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(PAIR, "mmse", **options)


@no_graphs()
def test_a_link_that_keeps_a_power_of_its_own():
    def sweep(link):
        return twr.compare(PAIR, "mmse", power_dbm=10, noise_dbm=0, link=link, draws=16)

    with pytest.warns(UserWarning, match="have 2 W at every point"):
        sweep(lambda system, precoder: twr.TwoWayRelayLink(system, precoder, pilot_power=2))
    with pytest.raises(ValueError, match="the same at every point"):
        sweep(lambda system, precoder: twr.TwoWayRelayLink(PAIR, precoder))
