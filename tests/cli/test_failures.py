"""A file or a terminal that misbehaves costs no result."""

import errno
import io
import os
from pathlib import Path

import pytest
from helpers import python

import twr_blocks as twr
from twr_blocks import cli

SYSTEM = twr.System()

SMALL = {"precoders": ["zf"], "snr_db": [0], "metric": "rate", "draws": 1100}

LINE = "rate --precoder zf --snr 0 --draws 1100"


@pytest.mark.parametrize("held", ["results.csv", "sum_rate.png", "results.json"])
def test_a_file_that_cannot_be_replaced(held, command, monkeypatch):
    def replace(source, target):
        if Path(target).name == held:
            raise PermissionError(errno.EACCES, "Permission denied")
        os.rename(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.warns(UserWarning, match=f"cannot save run/{held}") as caught:
        status, out, err = command(f"{LINE} --out run")
    assert len(caught) == 1 and "1100" in out
    assert not list(Path("run").glob(".*.partial"))
    if held == "results.json":
        assert status == 2 and "results.json could not be saved" in err
    else:
        assert status == 0 and twr.load_results("run")["zf"]["draws"] == 1100


@pytest.mark.usefixtures("no_plots")
def test_a_terminal_with_a_legacy_encoding(command, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        assert command(f"{LINE} --label \u03b6 --out run")[0] == 0
    assert rb"\u03b6" in terminal.buffer.getvalue() and b"Saved" in terminal.buffer.getvalue()
    assert str(twr.compare(SYSTEM, **SMALL)).isascii()


@pytest.mark.slow
def test_a_terminal_that_has_gone(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    environment = os.environ | {"FORCE_COLOR": "1"}  # so that the bar is drawn as the work goes
    line = [*LINE.split(), "--out", tmp_path]
    python("-m", "twr_blocks", *line, stdout=writer, stderr=writer, env=environment)
    os.close(writer)
    assert twr.load_results(tmp_path)["zf"]["status"] == "fixed-draws"
    assert (tmp_path / "sum_rate.png").is_file()


def test_only_ctrl_c_is_reported_as_ctrl_c(command, monkeypatch):
    def fail(*_, **__):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(cli, "compare", fail)
    status, _, err = command(LINE)
    assert status == 2 and err.strip().count("\n") == 0 and "Ran out of input" in err
