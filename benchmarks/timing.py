"""What the benchmarks share. Import it first: it keeps the numerical libraries on one thread."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import time  # noqa: E402
from collections.abc import Callable  # noqa: E402

import numpy as np  # noqa: E402

import twr_blocks as twr  # noqa: E402
from twr_blocks.common.tables import plain_table  # noqa: E402

NO = 0.1  #: 10 dB


def rayleigh(system: twr.System, draws: int) -> np.ndarray:
    parts = np.random.default_rng(1).normal(size=(draws, *system.channel_shape, 2))
    return parts.view(complex)[..., 0] / np.sqrt(2)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_of(repeats: int, **jobs: Callable[[], float]) -> dict[str, float]:
    """Each job's least time. The jobs take turns, so a busy spell slows them all alike."""
    times = [{name: job() for name, job in jobs.items()} for _ in range(repeats)]
    return {name: min(run[name] for run in times) for name in jobs}


def design_job(
    system: twr.System, draws: int, name: str = "max-min-sinr", threads: int = 1
) -> Callable[[], float]:
    """Times channels in, finished design out, per draw."""
    h, precoder = rayleigh(system, draws), twr.precoder(name)
    errors = {"err_var": NO / 4} if "robust" in name else {}

    def job() -> float:
        os.environ["NUMBA_NUM_THREADS"] = str(threads)
        elapsed = seconds(lambda: precoder(system, h, NO, **errors))
        os.environ["NUMBA_NUM_THREADS"] = "1"
        return elapsed / draws

    precoder(system, h[:1], NO)
    return job


def show(title: str, headers: list[str], rows: list[list[str]]) -> None:
    print(f"\n{title}\n{plain_table(headers, rows)}", flush=True)
