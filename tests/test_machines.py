"""A cache, a lock, a terminal or a cluster that misbehaves costs no result."""

import errno
import fcntl
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import distributed
import numpy as np
import psutil
import pytest
from helpers import counts

import twr_blocks as twr
from twr_blocks.cli import commands

SYSTEM = twr.System()
SMALL = {"precoders": ["zf"], "snr_db": [0], "metric": "rate", "draws": 1100}
LINE = "rate --precoder zf --snr 0 --draws 1100"
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


def python(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *map(str, arguments)], text=True, timeout=300, **options)


@pytest.fixture
def compile_small(tmp_path):
    """Compiles or loads a small kernel and a callback in a new process, with a cache of its own."""
    (script := tmp_path / "small.py").write_text(
        "import sys, numba\n"
        "from twr_blocks.solvers.compiler import callback, entry\n"
        "exec(sys.argv[1])\n"
        "@entry\n"
        "def double(x): return 2 * x\n"
        "def triple(x): return 3 * x\n"
        "triple = callback(triple, 'int64(int64)')\n"
        "print(double(2), triple.ctypes(2), len(double.stats.cache_hits) + triple.cache_hits)\n"
    )

    def run(before=""):
        done = python(script, before, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        return done.stdout.strip(), done.stderr

    return run


def test_a_damaged_cache_is_compiled_again(compile_small, tmp_path):
    assert compile_small() == ("4 6 0", "")
    for pattern, damage in (
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: data[:2000] + bytes(500) + data[2500:]),
    ):
        for path in (tmp_path / "cache").rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        printed, warned = compile_small()
        assert printed == "4 6 0" and warned.count("is damaged; compiling again") == 1
    assert compile_small() == ("4 6 2", "")


def test_a_cache_that_cannot_be_written_is_done_without(compile_small):
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    printed, warned = compile_small(quota)
    assert printed == "4 6 0" and warned.count("cannot be cached") == 1


def test_a_design_in_a_thread_that_outlives_the_main_one():
    code = """if True:
        import threading, numpy as np, twr_blocks as twr
        def late():
            threading.main_thread().join()
            print(twr.precoder("zf")(twr.System(), np.eye(4)[..., None], 0.1).status)
        threading.Thread(target=late).start()
    """
    assert python("-c", code).stdout == "feasible\n"


def test_a_design_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    h = np.ones((9, 1, 2, 1))
    monkeypatch.setattr(threading.Thread, "start", refuse)
    np.testing.assert_allclose(twr.precoder("mmse")(twr.System(1, 1), h, 1.0).sinr, 0.25)


@pytest.fixture(params=[errno.ENOLCK, 524, errno.ENOSYS])
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("without_flock")
def test_a_folder_without_locks_saves_and_still_takes_one_run(tmp_path):
    def nested(system, h, no):
        if len(h) == 8:
            with pytest.raises(
                ValueError, match=f"process {os.getpid()} on {socket.gethostname()}"
            ):
                twr.compare(SYSTEM, **SMALL, out=tmp_path)
        return 1e-3 * np.eye(4)

    for _ in range(2):
        results = twr.compare(SYSTEM, nested, 0, metric="rate", draws=8, out=tmp_path)
        assert counts(twr.load_results(tmp_path)) == counts(results)


def test_a_soft_lock_of_a_dead_run(tmp_path):
    dead = subprocess.Popen(["true"])
    dead.wait()
    (lock := tmp_path / ".lock.soft").write_text(f"{dead.pid}\nnode17\n")
    with pytest.raises(ValueError, match=f"process {dead.pid} on node17 .* delete {lock}"):
        twr.compare(SYSTEM, **SMALL, out=tmp_path)
    lock.write_text(f"{dead.pid}\n{socket.gethostname()}\n")
    assert twr.compare(SYSTEM, **SMALL, out=tmp_path)["zf"]["draws"] == 1100


@pytest.mark.parametrize("held", ["results.csv", "sum_rate.png", "results.json"])
def test_a_file_that_cannot_be_replaced(held, command, monkeypatch):
    def replace(source, target):
        if Path(target).name == held:
            raise PermissionError(errno.EACCES, "Permission denied")
        os.rename(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.warns(UserWarning, match=f"cannot save run/{held}") as caught:
        status, out, err = command(f"{LINE} --out run")
    assert len(caught) == 1 and "1100" in out and held not in out
    assert not list(Path("run").glob(".*.partial"))
    if held == "results.json":
        assert status == 2 and "results.json could not be saved" in err
    else:
        assert status == 0 and twr.load_results("run")["zf"]["draws"] == 1100


def test_a_terminal_with_a_legacy_encoding(tmp_path):
    line = [*LINE.split(), "--label", "\u03b6", "--out", tmp_path]
    done = python("-m", "twr_blocks", *line, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0 and r"\u03b6" in done.stdout and "sum_rate.png" in done.stdout
    assert str(twr.compare(SYSTEM, **SMALL)).isascii()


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

    monkeypatch.setattr(commands, "compare", fail)
    status, _, err = command(LINE)
    assert status == 2 and err.count("\n") == 1 and "Ran out of input" in err


def test_a_cluster_without_workers_keeps_the_time_limit(command):
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        pytest.warns(
            UserWarning, match=f"waiting for a worker to join {cluster.scheduler_address}"
        ),
    ):
        status, out, _ = command(f"{LINE} --scheduler {cluster.scheduler_address} --max-time 1")
    assert status == 0 and "skipped" in out


def test_a_scheduler_that_goes_away(tmp_path):
    code = f"""if True:
        import distributed, sys
        options = {LOOPBACK}
        cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options)
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as cluster:
        line = f"rate --precoder zf --snr 0 --draws 1e7 --out {tmp_path}".split()
        line += ["--scheduler", cluster.stdout.readline().strip()]
        run = subprocess.Popen(
            [sys.executable, "-m", "twr_blocks", *line], stderr=subprocess.PIPE, **pipes
        )
        while not (tmp_path / "results.csv").exists() and run.poll() is None:
            time.sleep(0.01)
        cluster.kill()
    out, err = run.communicate(timeout=200)
    _, error = err.splitlines()  # after the progress bar
    assert run.returncode == 2 and "unfinished" in out
    assert error.startswith("Error: lost the Dask scheduler") and f"work is in {tmp_path}" in error
    assert twr.load_results(tmp_path)["zf"]["draws"] > 0


def test_a_batch_that_kills_its_worker_and_a_cluster_on_loopback_only(tmp_path):
    def deadly(system, h, no):
        if len(h) == 512:
            family = [psutil.Process().parent(), psutil.Process()]
            listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
            (tmp_path / "hosts").write_text(" ".join({c.laddr.ip for c in listening}))
        if len(h) == 76:
            os._exit(1)
        return 1e-3 * np.eye(4)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        pytest.raises(ConnectionError, match="has killed its worker") as error,
    ):
        twr.compare(SYSTEM, deadly, 0, metric="rate", draws=1100, workers=1, out=tmp_path / "run")
    assert counts(error.value.results) == counts(twr.load_results(tmp_path / "run"))
    assert error.value.results["deadly"]["draws"] >= 512
    assert (tmp_path / "hosts").read_text() == "127.0.0.1"
