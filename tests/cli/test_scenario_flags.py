"""The flags of channel models, units and modulations, against the same call in Python."""

import math
from pathlib import Path

import known_laws as laws
import numpy as np
import pytest
from helpers import assert_same_rows, rayleigh

import twr_blocks as twr

pytestmark = pytest.mark.usefixtures("no_plots")
LINE = [[0, 0], [9, 0]]
PAIR = twr.System(1, 4)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--k-factor 4 --angles 0,1,2,3", {"channels": twr.Rician(4, angles=range(4))}),
        (
            "--channels nakagami:m=2 --path-gain 1,2,1,2",
            {"channels": twr.Nakagami(2, path_gain=[1, 2, 1, 2])},
        ),
        (
            "--fading known_laws.Weibull --vary shape=1,3",
            {"channels": laws.Weibull(1), "vary": {"shape": [1, 3]}},
        ),
        (
            "--vary fading=nakagami:m=2,path_gain=3",
            {"vary": {"channels": {"nakagami:m=2,path_gain=3": twr.Nakagami(2, path_gain=3)}}},
        ),
        ("--vary m=1:3", {"channels": twr.Nakagami(1), "vary": {"m": [1, 2, 3]}}),
        ("--vary relay-correlation=0,0.5", {"vary": {"relay_correlation": [0, 0.5]}}),
        (
            "--vary fading=rayleigh,rician:k_factor=4",
            {
                "vary": {
                    "channels": {"rayleigh": twr.Rayleigh(), "rician:k_factor=4": twr.Rician(4)}
                }
            },
        ),
        (
            "--users [[0,0],[9,0]] --vary relays=2:3:8 --path-loss-exponent 2 --m 2",
            {
                "system": PAIR,
                "channels": twr.Geometry(LINE, 1, path_loss_exponent=2, fading=twr.Nakagami(2)),
                "vary": {"relays": [2, 5, 8]},
            },
        ),
        (
            "--radius 3 --shadowing-db 4 --path-loss math.sqrt --distributed --relays [0,1],[1,0]",
            {
                "system": twr.System(2, 2, distributed=True),
                "channels": twr.Geometry(
                    None, [[0, 1], [1, 0]], radius=3, shadowing_db=4, path_loss=math.sqrt
                ),
            },
        ),
        (
            "--radius 3 --vary relays=[[0,1]],[[1,1]]",
            {"channels": twr.Geometry(radius=3), "vary": {"relays": [[[0, 1]], [[1, 1]]]}},
        ),
    ],
)
def test_flags_build_the_model(flags, options, command):
    status, _, error = command(f"rate --precoder mmse --snr 20 --draws 9 --out run {flags}")
    assert status == 0, error
    usual = {"system": twr.System(), "precoders": "mmse", "snr_db": 20, "draws": 9}
    wanted = twr.compare(**usual | options, metric="rate")
    assert_same_rows(twr.load_results("run").rows(), wanted.rows())


def test_powers_and_points_of_a_modulation(command):
    line = "ber --precoder mmse --draws 9 --noise-dbm -10 --modulation 1,1j,-1j,-1"
    status, printed, _ = command(f"{line} --power-dbm 0:10:10 --out run")
    options = {"noise_dbm": -10, "power_dbm": [0, 10], "modulation": [1, 1j, -1j, -1], "draws": 9}
    assert_same_rows(
        twr.load_results("run").rows(), twr.compare(twr.System(), "mmse", **options).rows()
    )
    assert status == 0 and "uplink SNR dB" in printed
    assert command("save run a.dat --x snr")[0] == command("save run a.dat --x power-dbm")[0] == 0
    assert command(line)[1].count("fixed-draws") == 1


@pytest.mark.parametrize(
    "flags", ["up.npy --channels-down down.npy", "both.npz --variable up --variable-down down"]
)
def test_a_downlink_from_a_file_is_scaled_like_its_uplink(flags, command):
    up, down = 1e-3 * rayleigh(PAIR, 20), 1e-2 * rayleigh(PAIR, 20, 1)
    np.save("up", up), np.save("down", down), np.savez("both", up=up, down=down)
    line = "rate --precoder mmse --snr 10 --axes draw,relay,user,ant --normalize --out run"
    status, printed, _ = command(f"{line} --channels {flags}")
    size = np.sqrt(np.mean(abs(up) ** 2))
    wanted = twr.compare(
        PAIR, "mmse", 10, channels=up / size, channels_down=down / size, metric="rate"
    )
    assert status == 0 and "Read 20 draws" in printed
    assert_same_rows(twr.load_results("run").rows(), wanted.rows())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--k-factor -1", "--k-factor: expected one number of at least 0"),
        ("--fading rician", "the fields of Rician, each once: --k-factor"),
        ("--k-factor 1 --m 2", "--fading: expected the fields of Rician"),
        ("--fading rice", "--fading: expected one of rayleigh, rician, nakagami"),
        ("--fading math.sqrt", "--fading: expected a subclass"),
        ("--shadowing-db 8", "--users: expected their positions, or a radius"),
        ("--users [[0,0],[9,0]]", "--users: expected positions apart from the relays"),
        ("--users [[0,0", "--users: expected real numbers"),
        ("--channels h.npy --m 2", "--m: expected none beside a file of channels"),
        ("--channels-down h.npy", "--channels-down: expected --channels with it"),
        ("--power-dbm 10", "--noise-dbm: expected the noise power"),
        ("--modulation 6psk", "--modulation: expected bpsk"),
        ("--modulation 8psk --bits-per-symbol 2", "--bits-per-symbol: expected none or 3"),
    ],
)
def test_a_bad_flag_is_named(flags, message, command):
    Path("h.npy").touch()
    status, _, error = command(f"ber {flags}")
    assert status == 2 and message in error
