"""Sweeps on Dask, and clusters that misbehave."""

import os
import subprocess
import sys
import threading
import time

import dask
import distributed
import numpy as np
import psutil
import pytest
from helpers import counts

import twr_blocks as twr

pytestmark = pytest.mark.integration
SYSTEM = twr.System()


@pytest.mark.slow
def test_a_real_cluster_that_loses_a_worker(tmp_path):
    options = {"precoders": ["zf", "mmse"], "snr_db": [0, 10], "metric": "rate", "draws": 8000}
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


LINE = "rate --precoder zf --snr 0 --draws 1100"

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


def test_a_cluster_without_workers_keeps_the_time_limit(command):
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        pytest.warns(
            UserWarning, match=f"waiting for a worker to join {cluster.scheduler_address}"
        ),
    ):
        status, out, _ = command(f"{LINE} --scheduler {cluster.scheduler_address} --max-time 1")
    assert status == 0 and "skipped" in out


def test_work_that_cannot_be_sent_says_why():
    lock = threading.Lock()
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        pytest.raises(ValueError, match=r"can be pickled.*cannot pickle '_thread\.lock'"),
    ):
        twr.compare(SYSTEM, lambda *_: lock and np.eye(4), 0, client=cluster.scheduler_address)


@pytest.mark.slow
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


@pytest.mark.slow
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
