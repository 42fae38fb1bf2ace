"""Result folders: their format, their lock, and what is never overwritten."""

import errno
import fcntl
import socket
import subprocess

import numpy as np
import pytest
from helpers import counts, rayleigh

import twr_blocks as twr

SYSTEM = twr.System()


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
        ({"draws": 7}, "draws"),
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


SMALL = {"precoders": ["zf"], "snr_db": [0], "metric": "rate", "draws": 8}


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS])
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("without_flock")
def test_a_folder_without_locks_saves_and_still_takes_one_run(tmp_path):
    def nested(system, h, no):
        if len(h) == 8:
            with pytest.raises(ValueError, match=r"another run is using.* delete .*\.lock"):
                twr.compare(SYSTEM, **SMALL, out=tmp_path)
        return 1e-3 * np.eye(4)

    for _ in range(2):
        results = twr.compare(SYSTEM, nested, 0, metric="rate", draws=8, out=tmp_path)
        assert counts(twr.load_results(tmp_path)) == counts(results)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("without_flock")
def test_a_folder_without_locks_outlives_a_dead_run(tmp_path):
    dead = subprocess.Popen(["true"])
    dead.wait()
    for name in (".lock", ".lock.soft"):
        (tmp_path / name).write_text(f"{dead.pid}\n{socket.gethostname()}\n")
    assert twr.compare(SYSTEM, **SMALL, out=tmp_path)["zf"]["draws"] == 8
