"""Paired draws, stopping and resuming."""

import csv
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import counts, rayleigh
from sionna.phy.utils import complex_normal

import twr_blocks as twr

SYSTEM = twr.System()


def test_precoders_meet_the_same_draws_whoever_else_runs():
    together = twr.compare(SYSTEM, {"a": "mmse", "zf": "zf", "b": "mmse"}, [0, 10], draws=40)
    alone = twr.compare(SYSTEM, ["mmse", "max-min-sinr:solver=native"], [10], draws=40)
    assert list(together["a"]["bit_errors"]) == list(together["b"]["bit_errors"])
    assert together["a"]["bit_errors"][1] == alone["mmse"]["bit_errors"][0]
    other = twr.compare(SYSTEM, "mmse", [10], draws=40, seed=1)
    assert other["mmse"]["bit_errors"] != alone["mmse"]["bit_errors"]


def test_the_callers_random_state_is_left_alone(seeded):
    wanted = np.asarray(complex_normal([3]))
    seeded.seed = 1
    twr.compare(SYSTEM, "mmse", 5, draws=4, pilot_power=1.0)
    assert seeded.seed == 1
    np.testing.assert_array_equal(np.asarray(complex_normal([3])), wanted)


def test_stopping_rules():
    narrow = twr.compare(SYSTEM, "mmse", [10, 60], rel_width=0.1, max_draws=3000)["mmse"]
    assert list(narrow["status"]) == ["width", "max-draws"]
    assert narrow["draws"][0] < narrow["draws"][1] == 3000
    assert narrow["ber_high"][0] - narrow["ber_low"][0] <= 0.1 * narrow["ber"][0]
    (counted,) = twr.compare(SYSTEM, "mmse", 15, min_errors=2000).rows()
    assert counted["status"] == "errors" and 2000 <= counted["bit_errors"] < 5000


def test_points_beyond_the_time_are_skipped_and_can_be_finished(tmp_path):
    def slow(system, h, no):
        time.sleep(0.03)
        return 1e-3 * np.eye(4)

    options = {"snr_db": [0, 5, 10], "metric": "rate", "draws": 1000}
    first = twr.compare(SYSTEM, slow, max_time=0.02, out=tmp_path, **options)["slow"]
    assert list(first["status"]) == ["time", "skipped", "skipped"]
    assert np.isnan(first["sum_rate"][1:]).all()
    assert (
        list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))[2]["sum_rate"]
        == ""
    )
    assert counts(twr.compare(SYSTEM, slow, out=tmp_path, **options)) == counts(
        twr.compare(SYSTEM, slow, **options)
    )


@pytest.fixture(scope="module")
def unbroken():
    return twr.compare(SYSTEM, ["mmse"], [0, 10], metric="rate", draws=15_000, seed=3)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
@pytest.mark.integration
def test_the_same_command_resumes(stop, unbroken, tmp_path):
    arguments = f"rate --snr 0,10 --precoder mmse --draws 15000 --seed 3 --out {tmp_path}".split()
    command = [sys.executable, "-m", "twr_blocks", *arguments]
    process = subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    while not (tmp_path / "results.csv").exists():
        assert process.poll() is None
        time.sleep(0.005)
    process.send_signal(stop)
    assert process.wait() in (130, -9)
    assert 0 < twr.load_results(tmp_path)["mmse"]["draws"].sum() < 30_000
    subprocess.run(command, check=True)
    assert counts(twr.load_results(tmp_path)) == counts(unbroken)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precoders": ["zf", "zf"]}, "precoders: expected a different"),
        ({"precoders": []}, "precoders: expected a list"),
        ({"snr_db": [1, 1]}, "snr_db: expected a list of different"),
        ({"draws": 5, "min_errors": 5}, "min_errors: expected none beside"),
        ({"draws": 5, "channels": rayleigh(SYSTEM, 4)}, "draws: expected at most the 4 channels"),
        ({"channels": np.ones((4, 4, 4))}, "channels: expected shape"),
        ({"user_ant": [1, 2, 1, 1]}, "user_ant: expected a whole number from 1 to 1"),
        ({"workers": 0}, "workers: expected a whole number"),
    ],
)
def test_bad_input(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        twr.compare(
            **{"system": SYSTEM, "precoders": "zf", "snr_db": 0} | options, out=tmp_path / "out"
        )
    assert not (tmp_path / "out").exists()
