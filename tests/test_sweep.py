"""Stopping, storing, resuming, and running on Dask."""

import csv
import json
import signal
import subprocess
import sys
import threading
import time

import distributed
import numpy as np
import pytest
from helpers import ROOT, counts, rayleigh
from matplotlib.figure import Figure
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
        time.sleep(0.3)
        return 1e-3 * np.eye(4)

    options = {"snr_db": [0, 5, 10], "metric": "rate", "draws": 1000}
    first = twr.compare(SYSTEM, slow, max_time=0.2, out=tmp_path, **options)["slow"]
    assert list(first["status"]) == ["time", "skipped", "skipped"]
    assert np.isnan(first["sum_rate"][1:]).all()
    assert (
        list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))[2]["sum_rate"]
        == ""
    )
    assert counts(twr.compare(SYSTEM, slow, out=tmp_path, **options)) == counts(
        twr.compare(SYSTEM, slow, **options)
    )


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_resumes(stop, tmp_path):
    arguments = f"rate --snr 0,10 --precoder mmse --draws 40000 --seed 3 --out {tmp_path}".split()
    command = [sys.executable, "-m", "twr_blocks", *arguments]
    process = subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    while not (tmp_path / "results.csv").exists():
        assert process.poll() is None
        time.sleep(0.005)
    process.send_signal(stop)
    assert process.wait() in (130, -9)
    assert 0 < twr.load_results(tmp_path)["mmse"]["draws"].sum() < 80_000
    subprocess.run(command, check=True)
    unbroken = twr.compare(SYSTEM, ["mmse"], [0, 10], metric="rate", draws=40_000, seed=3)
    assert counts(twr.load_results(tmp_path)) == counts(unbroken)


def test_nothing_is_overwritten(tmp_path):
    scale = [1e-3]

    def run(precoders=None, out=tmp_path, **changes):
        precoders = precoders or ["zfnc", lambda *_: scale[0] * np.eye(4)]
        return twr.compare(
            SYSTEM, precoders, **{"snr_db": 5, "metric": "rate", "draws": 8} | changes, out=out
        )

    run()
    before = {path: path.read_bytes() for path in tmp_path.glob("results.*")}
    for changes, named in (
        ({"seed": 1}, "seed"),
        ({"draws": 9}, "draws"),
        ({"precoders": ["zf"]}, "labels"),
        ({"channels": rayleigh(SYSTEM, 8)}, "channels"),
    ):
        with pytest.raises(ValueError, match=f"other settings \\({named}"):
            run(**changes)
    run()
    scale[0] = 2e-3
    with pytest.raises(ValueError, match="gives other results now"):
        run()
    assert before == {path: path.read_bytes() for path in tmp_path.glob("results.*")}
    for name, message in (("results.csv", "to overwrite"), ("results.json", "damaged or not ours")):
        (folder := tmp_path / name.replace(".", "_")).mkdir()
        (folder / name).write_text("mine")
        with pytest.raises(ValueError, match=message):
            run(out=folder)
        assert (folder / name).read_text() == "mine"


def test_a_second_run_at_once_is_refused(tmp_path):
    def nested(system, h, no):
        if len(h) == 8:
            twr.compare(SYSTEM, "zf", 5, metric="rate", draws=8, out=tmp_path)
        return 1e-3 * np.eye(4)

    with pytest.raises(ValueError, match="another run is using"):
        twr.compare(SYSTEM, nested, 5, metric="rate", draws=8, out=tmp_path)


def test_format_1_opens_whole(tmp_path):
    folder = ROOT / "tests" / "results_format_1"
    rows = twr.load_results(folder).rows()
    for row, stored in zip(
        rows, csv.DictReader((folder / "results.csv").read_text().splitlines()), strict=True
    ):
        for name in ("ber_high", "ser_high"):  # these were too low, and the sums give them anew
            assert float(stored.pop(name)) * (1 - 1e-9) <= row[name] < 0.6
        assert row["ber_computed_low"] <= row["ber_computed"] < row["ber_computed_high"]
        for name, text in stored.items():
            wanted = (
                text
                if isinstance(row[name], str)
                else pytest.approx(float(text or "nan"), nan_ok=True)
            )
            assert row[name] == wanted
    newer = json.loads((folder / "results.json").read_text()) | {"format_version": 2}
    (tmp_path / "results.json").write_text(json.dumps(newer))
    with pytest.raises(ValueError, match="a newer twr_blocks"):
        twr.load_results(tmp_path)


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "_hidden", r"$\oops$ [bold]", "1e3", 'a,"b"']
    results = twr.compare(
        SYSTEM, dict.fromkeys(labels, "zf"), [0, 5], metric="rate", draws=4, out=tmp_path
    )
    stored = [
        row["precoder"]
        for row in csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    ]
    assert stored[::2] == ["'=1+1", "_hidden", labels[2], "'1e3", labels[4]]
    assert twr.load_results(tmp_path).labels == labels
    assert all(label in str(results) for label in labels)
    legend = results.plot(tmp_path / "plot.svg").axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == labels


def test_several_results_share_the_axes_of_a_subfigure(tmp_path):
    figure = Figure()
    ax = figure.subfigures(1, 2)[1].subplots()
    ax.plot([0, 80], [0.1, 0.01], label="theory")
    for label in ("_first", "second"):
        results = twr.compare(SYSTEM, {label: "zf"}, [0, 80], draws=4)
        assert results.plot(tmp_path / "both.png", ax=ax) is figure
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == ["_first", "second", "theory", "no errors: upper limit"]
    assert (tmp_path / "both.png").is_file()


def test_a_sweep_without_a_draw_can_be_shown(tmp_path):
    results = twr.compare(SYSTEM, "zf", [0, 5], max_time=1e-9)
    assert str(results).count("skipped") == 2
    assert results.plot(tmp_path / "empty.png").axes[0].get_yscale() == "log"


def test_counts_do_not_depend_on_the_workers():
    options = {"precoders": ["mmse", "zf"], "snr_db": [5, 15], "rel_width": 0.15, "max_draws": 3000}
    assert counts(twr.compare(SYSTEM, workers=2, **options)) == counts(
        twr.compare(SYSTEM, **options)
    )


def test_a_real_cluster_that_loses_a_worker(tmp_path):
    options = {"precoders": ["zfnc", "mmse"], "snr_db": [0, 10], "metric": "rate", "draws": 8000}
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        address = cluster.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
        ]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        draws_at_kill = []

        def kill_one():
            while not (tmp_path / "results.csv").exists():
                time.sleep(0.005)
            workers[0].kill()
            draws_at_kill.append(twr.load_results(tmp_path)["mmse"]["draws"].sum())

        try:
            cluster.wait_for_workers(2, timeout=120)
            threading.Thread(target=kill_one, daemon=True).start()
            results = twr.compare(SYSTEM, client=address, out=tmp_path, **options)
            with distributed.Client(address) as client:
                again = twr.compare(SYSTEM, client=client, **options)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert draws_at_kill[0] < 16_000
    assert counts(results) == counts(again) == counts(twr.compare(SYSTEM, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precoders": ["zf", "zf"]}, "precoders: expected a different"),
        ({"precoders": []}, "precoders: expected a list"),
        ({"snr_db": [1, 1]}, "snr_db: expected a list of different"),
        ({"draws": 5, "min_errors": 5}, "min_errors: expected none beside"),
        ({"draws": 5, "channels": rayleigh(SYSTEM, 4)}, "draws: expected at most the 4 channels"),
        ({"channels": np.ones((4, 4, 4))}, "channels: expected shape"),
        ({"metric": "rate", "pilot_power": 1}, "pilot_power: expected none"),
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
