"""Today's time over that of a commit: python benchmarks/regressions.py COMMIT

Each version runs in a process of its own, on one core, and they take turns. Exits with status 1 if
a job takes over 1.25 times as long.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import show

ROOT = Path(__file__).parent.parent
TURNS, MOST_RATIO = 11, 1.25
#: It uses only public names, so that every version can run it.
WORKER = """
import json, sys, time
import numpy as np
import twr_blocks as twr

usual = twr.System(2, 4)

def design(name, draws, system=usual, alone=False, **errors):
    parts = np.random.default_rng(1).normal(size=(draws, *system.channel_shape, 2))
    h, precoder = parts.view(complex)[..., 0] / np.sqrt(2), twr.precoder(name)
    return lambda: [precoder(system, batch, 0.1, **errors) for batch in (h if alone else [h])]

def link(**options):
    built = twr.TwoWayRelayLink(usual, "mmse", **options)
    return lambda: built(2000, 10.0)

relays = twr.System(2, 8, distributed=True, relay_power=[1 / 8] * 8)
jobs = {
    "max-min-sinr": design("max-min-sinr", 2000),
    "max-min-sinr, a call per draw": design("max-min-sinr", 500, alone=True),
    "max-min-sinr, M = 64": design("max-min-sinr", 600, twr.System(2, 64)),
    "max-min-sinr, N = 2": design("max-min-sinr", 100, twr.System(2, 4, 2)),
    "max-min-sinr, 8 relays": design("max-min-sinr", 60, relays),
    "max-min-sinr, robust": design("max-min-sinr:robust=true", 80, err_var=0.025),
    "min-ber": design("min-ber", 300),
    "mmse": design("mmse", 5000),
    "mmse, robust": design("mmse:robust=true", 400, err_var=0.025),
    "zfnc": design("zfnc", 600),
    "link": link(),
    "link with pilots": link(pilot_power=1.0),
    "BER sweep": lambda: twr.compare(usual, ["max-min-sinr", "mmse"], 10, draws=2048),
    "rate sweep": lambda: twr.compare(usual, "mmse", 10, draws=5000, metric="rate"),
    "BER sweep with pilots": lambda: twr.compare(usual, "mmse", 10, draws=2048, pilot_power=1),
    "soft link with pilots": link(pilot_power=1.0, hard_out=False),
    "min-ber, 8 relays": design("min-ber", 100, relays),
    "max-sum-rate": design("max-sum-rate", 300),
    "max-min-sinr, two streams": design("max-min-sinr", 12, twr.System(2, 4, 2, num_streams=2)),
    "schemes": lambda: twr.compare(usual, ["df", "cut-set"], 10, draws=100, metric="rate"),
    "own link": lambda: twr.compare(usual, "mmse", 10, draws=1024, link=twr.TwoWayRelayLink),
    "importance sampling": lambda: twr.compare(usual, "mmse", 30, draws=1e4, sampling="importance"),
}
for job in jobs.values():
    job()
print(json.dumps(list(jobs)), flush=True)
for name in sys.stdin:
    started = time.perf_counter()
    jobs[name.strip()]()
    print(time.perf_counter() - started, flush=True)
"""


def worker(folder: str | Path) -> subprocess.Popen[str]:
    """A process that runs the jobs on the code in a folder, and answers each name with a time."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", WORKER]
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes)


def ask(process: subprocess.Popen[str], job: str) -> str:
    print(job, file=process.stdin, flush=True)
    return process.stdout.readline()


def checked_out(commit: str, folder: str) -> str:
    archive = subprocess.check_output(["git", "archive", commit, "twr_blocks"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def main(commit: str) -> int:
    with (
        tempfile.TemporaryDirectory() as folder,
        worker(checked_out(commit, folder)) as then,
        worker(ROOT) as now,
    ):
        jobs, _ = (json.loads(process.stdout.readline()) for process in (then, now))
        ratios = {
            job: sorted(float(ask(now, job)) / float(ask(then, job)) for _ in range(TURNS))
            for job in jobs
        }
    # The second least and the second largest of 11 enclose the median with a chance of 98.8%.
    rows = [
        [job, f"{statistics.median(r):.2f} [{r[1]:.2f}, {r[-2]:.2f}]"] for job, r in ratios.items()
    ]
    show(f"Time now over time at {commit}", ["job", "median and its interval"], rows)
    return int(max(map(statistics.median, ratios.values())) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
