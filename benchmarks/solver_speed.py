"""The max-min solver beside that of release 0.1.0, on one core: python benchmarks/solver_speed.py

Each version runs in a process of its own, from an empty cache. They take turns.
"""

from timing import rayleigh, show

# isort: split
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from release import ROOT, released_code

import twr_blocks as twr

SYSTEM, REPEATS = twr.System(2, 4), 9
SERVE = """
import json, sys, time, numpy as np, twr_blocks as twr
system, h, fades = twr.System(2, 4), *np.load(sys.argv[1])
design = twr.precoder("max-min-sinr")
loose = twr.System(2, 8, distributed=True, relay_power=[1 / 8] * 8), h[:40].reshape(20, 8, 4, 1)
def others():
    for name in ("max-min-sinr:method=dinkelbach", "min-power", "max-sum-rate:method=brb",
                 "min-sum-mse", "min-ber", "max-min-sinr:power_control=true"):
        twr.precoder(name)(twr.System(1, 4), h[0, :, :2], 0.1)
    design(*loose, 0.1)
for line in sys.stdin:
    started = time.perf_counter()
    made = eval(line)
    seconds = time.perf_counter() - started
    accuracy = [np.mean(made.status == "optimal"), made.gap.mean()] if hasattr(made, "gap") else []
    print(json.dumps([seconds, *accuracy]), flush=True)
"""
#: The code of each job, and its number of draws.
JOBS = {
    "a batch at 10 dB": ("design(system, h, 0.1)", 2048),
    "a call for one draw": ("[design(system, one, 0.1) for one in h[:256]]", 256),
    "a batch at 40 dB": ("design(system, h, 1e-4)", 2048),
    "deep fades at 40 dB": ("design(system, fades, 1e-4)", 2048),
}


def deep_fades(count: int) -> np.ndarray:
    """Some of all channels that importance sampling designs for at 40 dB, after its plain draws."""
    met = []

    def recording(system: twr.System, h: np.ndarray, no: float) -> twr.Design:
        met.append(h)
        return twr.precoder("max-min-sinr")(system, h, no)

    twr.compare(SYSTEM, recording, 40, sampling="importance", draws=15_000)
    return np.random.default_rng(0).choice(np.concatenate(met)[1000:], count, replace=False)


@contextlib.contextmanager
def server(code: str | Path, channels: Path, **settings: str) -> Iterator[Callable[[str], list]]:
    """Yields a function that times an expression."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | settings | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", SERVE, channels]
        with subprocess.Popen(command, cwd=code, env=environment, **pipes) as process:

            def run(expression: str) -> list:
                print(expression, file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())

            run("None")
            yield run


def in_turns(servers: list[Callable[[str], list]], job: str) -> np.ndarray:
    """[server, figure]: the least microseconds per draw, and the accuracy."""
    expression, draws = JOBS[job]
    figures = np.min([[run(expression) for run in servers] for _ in range(REPEATS)], axis=0)
    figures[:, 0] *= 1e6 / draws
    return figures


def compiling(servers: list[Callable[[str], list]]) -> None:
    first = np.array([run("design(system, h[0], 0.1)")[0] for run in servers])
    every = first + [run("others()")[0] for run in servers]
    rows = [
        [name, f"{then:.1f}", f"{now:.1f}", f"{now / then:.2f}"]
        for name, (then, now) in {"the first design": first, "all methods": every}.items()
    ]
    show("Compiling", ["work", "release, s", "now, s", "now / release"], rows)


def designing(servers: list[Callable[[str], list]]) -> None:
    rows = []
    for job in JOBS:
        then, now = in_turns(servers, job)
        accuracy = [f"{a:.3%} and {b:.3%}" for a, b in zip(then[1:], now[1:], strict=True)]
        rows.append([job, f"{then[0]:.1f}", f"{now[0]:.1f}", f"{then[0] / now[0]:.2f}", *accuracy])
    headers = ["work", "release, µs", "now, µs", "times as fast", "optimal", "mean gap"]
    show("Per draw, K = 2, M = 4", headers, rows)


def other_processors(native: Callable[[str], list], channels: Path) -> None:
    rows = []
    for name in ("haswell", "generic"):
        with server(ROOT, channels, NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="") as other:
            here, there = in_turns([native, other], "a batch at 10 dB")[:, 0]
        rows.append([name, f"{there:.1f}", f"{there / here:.2f}"])
    show("Compiled for other processors", ["NUMBA_CPU_NAME", "µs", "times slower"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, released_code() as release:
        channels = Path(folder) / "channels.npy"
        np.save(channels, [rayleigh(SYSTEM, 2048), deep_fades(2048)])
        with server(release, channels) as old, server(ROOT, channels) as new:
            compiling([old, new])
            designing([old, new])
            other_processors(new, channels)
