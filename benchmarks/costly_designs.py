"""The designs for which optimising pays: python benchmarks/costly_designs.py [COMMIT]

It times them beside release 0.2.0 or another commit, and beside the paper's algorithms on CVXPY
with SCS, at 15 dB on one core. Exits with status 1 if one misses its speed, if its mean objective
is over 0.3% worse, if fewer of its draws are proven, or if compiling takes over 1.2 times as long.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from release import ROOT, ask, released_code, worker
from timing import show

TURNS, MOST_LOSS, MOST_COMPILING, MOST_FOR_STREAMS = 11, 0.003, 1.2, 20
TWO_DIGITS = ".2g"
#: It uses only public names, so that every version can run it.
WORKER = """
import json, sys, time
import numpy as np
import twr_blocks as twr

for line in sys.stdin:
    name, fields, draws, seed = json.loads(line)
    system, precoder = twr.System(**fields), twr.precoder(name)
    parts = np.random.default_rng(seed).normal(size=(draws, *system.channel_shape, 2))
    errors = {"err_var": 0.01} if "robust" in name else {}
    started = time.perf_counter()
    design = precoder(system, parts.view(complex)[..., 0] / np.sqrt(2), 10**-1.5, **errors)
    seconds = (time.perf_counter() - started) / draws
    proven = int((design.status == "optimal").sum())
    figures = [seconds, design.objective.mean(), proven, design.iterations.mean()]
    print(json.dumps(figures), flush=True)
"""


class Job(NamedTuple):
    precoder: str
    system: dict[str, Any]
    draws: int  #: in each turn
    least_gain: float = 0.0


class Run(NamedTuple):
    seconds: float  #: per draw
    objective: float
    proven: int
    iterations: float


def relays(count: int) -> dict[str, Any]:
    return {"num_relay_ant": count, "distributed": True, "relay_power": [1 / count] * count}


MAX_MIN, ROBUST = "max-min-sinr", "max-min-sinr:robust=true"
PLAIN = Job(MAX_MIN, {}, 2000, 0.95)
JOBS = {
    "max-min-sinr": PLAIN,
    "two antennas per user": Job(MAX_MIN, {"num_user_ant": 2}, 200, 2),
    "8 relays, own limits": Job(MAX_MIN, relays(8), 200, 2.5),
    "64 relays, own limits": Job(MAX_MIN, relays(64), 4, 2.5),
    "256 relays, own limits": Job(MAX_MIN, relays(256), 1, 2.5),
    **{
        name: Job(name, {}, 500, 2)
        for name in ("min-ber", "min-ser", "min-sum-mse", "max-sum-rate")
    },
    "robust min-ber": Job("min-ber:robust=true", {}, 100, 2.5),
    "robust max-min-sinr, K = 4, M = 8": Job(ROBUST, {"num_pairs": 4, "num_relay_ant": 8}, 8, 15),
}
NETWORKS = {
    "two pairs": {},
    "one way": {"routing": "one-way"},
    "a ring of four": {"routing": "ring"},
    "a residual echo": {"residual_si": 0.01},
    "a relay EVM": {"relay_evm": 0.1},
    "a user EVM": {"user_evm": 0.1},
    "8 relays, total limit, both EVMs": {
        "num_relay_ant": 8, "distributed": True, "relay_evm": 0.1, "user_evm": 0.1,
    },
    "N = 2": {"num_user_ant": 2},
    "N = 2, a base station": {"num_user_ant": 2, "routing": [(0, 1), (0, 2), (1, 0), (2, 0)]},
    "N = 2, two streams, K = 1": {"num_user_ant": 2, "num_streams": 2, "num_pairs": 1},
    "N = 2, two streams": {"num_user_ant": 2, "num_streams": 2},
    "N = 2, two streams, M = 8": {"num_user_ant": 2, "num_streams": 2, "num_relay_ant": 8},
}  # fmt: skip


def run(process: subprocess.Popen[str], job: Job, seed: int = 0) -> Run:
    return Run(*json.loads(ask(process, json.dumps([*job[:3], seed]))))


def median_and_interval(ratios: list[float]) -> str:
    """The second least and the second largest of 11 enclose the median with a chance of 98.8%."""
    ratios = sorted(ratios)
    return f"{statistics.median(ratios):.3g} [{ratios[1]:.3g}, {ratios[-2]:.3g}]"


def beside_release(then: subprocess.Popen[str], now: subprocess.Popen[str]) -> bool:
    """Each turn has other channels, which both versions design for."""
    rows, passed = [], True
    for title, job in JOBS.items():
        if job.draws > 1:  # this loads the kernels; the largest job has those of the one before
            run(then, job), run(now, job)
        turns = [(run(then, job, seed), run(now, job, seed)) for seed in range(TURNS)]
        gains = [old.seconds / new.seconds for old, new in turns]
        old, new = (Run(*map(sum, zip(*runs, strict=True))) for runs in zip(*turns, strict=True))
        loss = (new.objective / old.objective - 1) * (1 if job.precoder.startswith("min") else -1)
        passed &= statistics.median(gains) >= job.least_gain
        passed &= loss <= MOST_LOSS and new.proven >= old.proven
        rows.append([
            title, f"{1e3 * new.seconds / TURNS:.3g}", median_and_interval(gains), f"{loss:.3%}",
            f"{old.proven} and {new.proven} of {TURNS * job.draws}",
        ])  # fmt: skip
    headers = ["design", "ms", "times as fast", "objective worse by", "proven then and now"]
    show("Beside the release", headers, rows)
    return passed


def beside_scs(now: subprocess.Popen[str]) -> None:
    """Algorithms 1 and 3 run on our reduced and scaled problem, which is kind to SCS. Algorithm 2
    would take hours, so its time is that of one max-min solve times our count of projections."""
    rows = []
    run(now, Job(f"{MAX_MIN}:solver=scs", {}, 1))
    for title, job in JOBS.items():
        name, _, options = job.precoder.partition(":")
        if job.system.get("num_relay_ant", 0) > 8:
            continue
        on_scs = f"{MAX_MIN}:" + ",".join(filter(None, [options, "solver=scs,beams=alternating"]))
        seconds = run(now, job._replace(precoder=on_scs, draws=min(10, job.draws // 4))).seconds
        if name != MAX_MIN:
            search = f"{name}:" + ",".join(filter(None, [options, "method=polyblock"]))
            seconds *= run(now, job._replace(precoder=search, draws=3)).iterations
        ratio = seconds / run(now, job).seconds
        rows.append(
            [
                title,
                "run" if name == MAX_MIN else "estimated",
                f"{seconds:.3g}",
                f"{float(format(ratio, TWO_DIGITS)):,.0f}",
            ]
        )
    show("The paper's algorithm on CVXPY with SCS", ["design", "", "s", "times as long"], rows)


def networks(then: subprocess.Popen[str], now: subprocess.Popen[str]) -> bool:
    rows, passed = [], True
    for title, system in NETWORKS.items():
        rows.append([title])
        for name in (MAX_MIN, "max-sum-rate"):
            job, costs, over_one_stream = Job(name, system, 64), [], []
            run(now, job._replace(draws=4))
            for seed in range(5):
                seconds = run(now, job, seed).seconds
                costs.append(seconds / run(now, PLAIN._replace(draws=500)).seconds)
                if "num_streams" in system:
                    one_stream = {
                        key: value for key, value in system.items() if key != "num_streams"
                    }
                    over_one_stream.append(seconds / run(then, Job(name, one_stream, 64)).seconds)
            rows[-1].append(f"{statistics.median(costs):.3g}")
            if over_one_stream:
                rows[-1][-1] += f" ({statistics.median(over_one_stream):.1f})"
                passed &= statistics.median(over_one_stream) <= MOST_FOR_STREAMS
    title = "Cost in plain max-min designs (and over the release's design with one stream)"
    show(title, ["network", MAX_MIN, "max-sum-rate"], rows)
    return passed


def compiling(*folders: str | Path) -> bool:
    """Both compile at once, each on a core of its own, so that a busy spell slows them alike."""
    command, seconds = [sys.executable, "-m", "twr_blocks", "compile"], []
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    for process in [subprocess.Popen(command, cwd=folder, **quiet) for folder in folders]:
        usage = os.wait4(process.pid, 0)[2]
        seconds.append(usage.ru_utime + usage.ru_stime)
    then, now = seconds
    print(f"\nCompiling all methods takes {now:.0f} s, {now / then:.2f} times as long")
    return now <= MOST_COMPILING * then


def main(commit: str = "cb5f2cc") -> int:
    with released_code(commit) as folder, tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        passed = [compiling(folder, ROOT)]
        with worker(WORKER, folder) as then, worker(WORKER, ROOT) as now:
            passed += [beside_release(then, now), networks(then, now)]
            beside_scs(now)
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
