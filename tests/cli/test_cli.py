"""The command as users run it."""

import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, gaussian

import twr_blocks
from twr_blocks.precoders.catalog import PRECODERS


@pytest.mark.slow
@pytest.mark.integration
def test_ber_in_a_new_process_prints_only_its_own_output(tmp_path):
    line = "ber --pairs 2 --relay-ant 4 --snr 0:5:15 --precoder max-min-sinr --precoder zf --seed 1"
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "twr_blocks",
            *line.split(),
            "--draws",
            "100",
            "--target-ber",
            "0.1",
            "--out",
            tmp_path,
        ],
        env={name: value for name, value in os.environ.items() if not name.startswith("TF_")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert len(done.stderr.splitlines()) == 1 and "100%" in done.stderr
    assert "Gain of max-min-sinr over zf at a BER of 0.1: +" in done.stdout
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [(row["snr_db"], row["bits"]) for row in rows[:2]] == [
        ("0.0", "51200"),
        ("5.0", "51200"),
    ]
    stored = json.loads((tmp_path / "results.json").read_text())
    assert (stored["seed"], stored["versions"]["numpy"]) == (1, np.__version__)
    assert (tmp_path / "ber.png").read_bytes().startswith(b"\x89PNG")


def test_every_model_and_plot_format(command, tmp_path):
    line = "ber --distributed --relay-ant 3 --relay-power 1,2,3 --user-ant 1,2,2,1"
    line += " --snr -5,5 --draws 4 --bits-per-symbol 4 --pilot-power 2"
    line += " --precoder min-ber:weights=1,2,0,1,beams=fixed --label mine"
    assert command(line + " --out run")[0] == 0
    settings = twr_blocks.load_results("run").settings
    assert (settings["system"]["relay_power"], settings["user_ant"]) == ([1, 2, 3], [1, 2, 2, 1])
    options = settings["precoders"][0]["options"]
    assert (options["weights"], options["num_bits_per_symbol"]) == ([1, 2, 0, 1], 4)
    assert command("plot run --format pdf --quantity ser")[0] == 0
    assert (tmp_path / "run" / "ser.pdf").read_bytes().startswith(b"%PDF")


def test_a_utility_by_its_import_path(command, tmp_path):
    (tmp_path / "my_utilities.py").write_text("def total(sinr): return sinr.sum()")
    status, out, _ = command(
        "rate --pairs 1 --snr 10 --draws 2 --precoder max-utility:utility=my_utilities.total"
    )
    assert status == 0 and "fixed-draws" in out


@pytest.mark.slow
@pytest.mark.usefixtures("no_plots")
def test_a_link_by_its_import_path(command, tmp_path):
    (tmp_path / "my_links.py").write_text(
        "import twr_blocks as twr\n"
        "def short(system, precoder, block_length):\n"
        "    return twr.TwoWayRelayLink(system, precoder, num_symbols=block_length)"
    )
    line = "ber --link my_links.short --vary block-length=4 --ebno 0:4:28 --draws 100 --out run"
    status, out, _ = command(line + " --precoder mmse --precoder zf --batch-size 50")
    assert status == 0 and "Eb/N0 dB" in out and "BLER" in out
    assert "Gain of mmse over zf at a BLER of 0.1 with block_length = 4: +" in out
    assert twr_blocks.load_results("run")["zf"]["bits"][0] == 100 * 4 * 8
    assert command("save run a.dat --quantity bler --x snr")[0] == 0


@pytest.mark.usefixtures("no_plots")
def test_a_precoder_by_its_import_path(command, tmp_path):
    (tmp_path / "my_precoders.py").write_text(
        "import twr_blocks as twr\n"
        "def nulling(system, h, no):\n"
        "    return twr.precoder('zf')(system, h, no).a"
    )
    line = "rate --precoder my_precoders.nulling --precoder zf --snr 10 --out run --draws "
    assert command(line + "5")[0] == command(line + "10")[0] == 0
    results = twr_blocks.load_results("run")
    assert results["zf"]["draws"] == [10]
    assert results["my_precoders.nulling"]["sum_rate"] == pytest.approx(results["zf"]["sum_rate"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rate --snr 0:20:5", "START:STEP:STOP, got '0:20:5'"),
        ("rate --vary relay-ant=4:8:5", "START:STEP:STOP"),
        ("rate --draws 3 --draws 4", "--draws takes one value"),
        ("plot run --format png --output a.pdf", "--format png differs"),
    ],
)
def test_a_value_that_would_be_dropped_is_refused(command, line, message):
    twr_blocks.compare(twr_blocks.System(), "zf", 0, metric="rate", draws=2, out="run")
    status, _, errors = command(line)
    assert status != 0 and message in errors


def test_varied_flags(command, tmp_path):
    line = "rate --pairs 3 --precoder zf --snr 0,9 --draws 3 --out run --vary relay-ant=6:7,9"
    assert command(line + " --vary user-power=1,[1,2,1,2,1,2]")[0] == 0
    rows = twr_blocks.load_results("run").rows()
    assert [row["num_relay_ant"] for row in rows[::4]] == [6, 7, 9]
    assert [row["user_power"] for row in rows[:4:2]] == [1, "[1, 2, 1, 2, 1, 2]"]
    assert command("plot run --x relay-ant --panels snr --output by_snr.png")[0] == 0
    assert command("plot run --panels none --output one.png")[0] == 0
    assert (tmp_path / "by_snr.png").read_bytes() != (tmp_path / "one.png").read_bytes()
    assert "--x: expected one of snr, relay-ant" in command("plot run --x pairs")[2]


@pytest.mark.usefixtures("no_plots")
def test_channels_from_a_file(command):
    np.save("h.npy", gaussian((6, 5, 3)))
    out = command(
        "rate --channels h.npy --axes user,draw,relay --pick-users 0:3 --snr 0 --out run"
    )[1]
    assert "Read 5 draws with M = 3, U = 4, N = 1" in out
    results = twr_blocks.load_results("run")
    assert (results.settings["system"]["num_relay_ant"], results["mmse"]["draws"][0]) == (3, 5)


def test_a_larger_file_is_cut_with_a_warning(command):
    np.save("h.npy", gaussian((5, 3, 6)))
    with pytest.warns(UserWarning, match="first 2 of the file's 6 users"):
        assert command("rate --channels h.npy --axes draw,relay,user --pairs 1 --snr 0")[0] == 0


@pytest.mark.usefixtures("no_plots")
def test_whole_numbers_may_have_an_exponent(command):
    assert (
        command(
            "rate --draws 1e1 --snr 0 --precoder rate-profile:num_splits=2e0 --pairs 1 --out run"
        )[0]
        == 0
    )
    assert twr_blocks.load_results("run").rows()[0]["draws"] == 10


def test_precoders_are_listed(command):
    out = command("precoders")[1]
    assert all(f"{name}:\n" in out for name in PRECODERS)
    assert "one relay with M >= 2K" in out and "max_iter=" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rate --precoder best", "precoder: expected one of"),
        ("rate --precoder zf --relay-ant 2", "zf needs"),
        ("rate --precoder max-min-sinr:tol=big", "tol: expected real numbers, got 'big'"),
        ("rate --snr 5:0:9", "--snr"),
        ("rate --snr nan", "--snr"),
        ("rate --pairs two", "--pairs"),
        ("rate --user-ant 1.5", "--user-ant: expected a whole number"),
        ("rate --seed x", "--seed: expected a whole number"),
        ("rate --workers 1.5", "--workers: expected a whole number"),
        ("ber --symbols 1,2", "--symbols: expected a whole number"),
        ("ber --sampling deep", "--sampling: expected one of plain, importance"),
        ("rate --channels h.npy --axes user,draw,relay --pick-users 0.5", "--pick-users: exp"),
        ("rate --pairs 0", "--pairs: expected"),
        ("rate --relay-power -1", "--relay-power: expected positive"),
        ("rate --colour", "--colour"),
        ("rate --label one", "--label: expected 2"),
        ("rate --normalize", "--normalize: expected --channels"),
        ("rate --channels none.npy --axes relay,user", "channels: expected a file"),
        ("rate --channels h.npy", "holds array [6, 5, 3]"),
        ("rate --channels h.npy --axes user,draw,relay --pairs 4", "expected 8 users, got 6"),
        ("rate --channels h.npy --axes user,draw,relay --draws 6", "none is used twice"),
        ("rate --out h.npy", "out: expected a folder"),
        ("ber --bits-per-symbol 3", "--bits-per-symbol: expected 1 (BPSK), or an even"),
        ("ber --symbols 100000000", "--symbols: expected at most 699050"),
        ("rate --relay-ant 1e6 --precoder zf", "expected at most 4200 antennas"),
        ("rate --draws 2.5", "--draws"),
        ("rate --draws 5 --max-draws 9", "--max-draws: expected none beside"),
        ("rate --snr 1,1", "--snr: expected a list of different"),
        ("rate --precoder min-ber:weights=1,2", "Error: weights: expected one number or 4"),
        ("rate --channels h.npy --axes user,draw,relay --pick-users 0,6", "--pick-users: exp"),
        ("plot nowhere", "results.json"),
        ("rate --vary relay-ant", "--vary: expected NAME=VALUE"),
        ("rate --vary colour=1,2", "--vary: expected one of pairs, relay-ant"),
        ("rate --vary relay-ant=4,2 --precoder zf", "ant = 2)"),
        ("ber --snr 1 --ebno 1", "--ebno: expected none beside"),
        ("ber --link nowhere.coded", "--link: expected an importable"),
        ("rate --precoder nowhere.mine", "--precoder: expected an importable"),
        ("rate --precoder zf --precoder zf", "--label: expected 2 different ones"),
        ("ber --batch-size 4", "--batch-size: expected none without a link"),
        ("ber --stop-ber 2", "--stop-ber: expected one number below 1"),
        ("ber --target-bler 1", "--target-bler: expected one number below 1"),
    ],
)
def test_bad_input_is_one_line(command, line, message):
    np.save("h.npy", gaussian((6, 5, 3)))
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.slow
@pytest.mark.integration
def test_the_demo_fits_100_columns_and_shows_a_loss_beside_a_gain(command):
    recipe = (ROOT / "Makefile").read_text().split("demo: ")[1].split("\n\n")[0].replace("\\\n", "")
    for line in recipe.split("bin/twr ")[1:]:
        status, output, _ = command(line.split("\n")[0])
        assert status == 0 and max(map(len, output.splitlines())) <= 100
    results = twr_blocks.load_results("results/demo")
    one, two = (
        results.gain("max-min-sinr", "mmse", 1e-3, where={"num_user_ant": n}) for n in (1, 2)
    )
    assert one.high < 0 and two.low > 2.5
