"""Memory, scaling and compilation, each in a new process: python benchmarks/resources.py"""

import os
import subprocess
import sys
import tempfile

from twr_blocks.common.tables import plain_table

MEASURE = """
import resource, time, numpy as np, twr_blocks as twr
system = twr.System()
def design(draws):
    h = np.random.default_rng(0).normal(size=(draws, 4, 4, 1, 2)).view(complex)[..., 0]
    twr.precoder("max-min-sinr")(system, h, 0.1)
def sweep(draws):
    twr.compare(system, ["max-min-sinr", "mmse"], [10], draws=draws)
{warm_up}
started = time.perf_counter()
{work}
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def measure(work: str, warm_up: str = "", **environment: str) -> tuple[float, float]:
    """Seconds, and peak megabytes on Linux."""
    code = MEASURE.format(work=work, warm_up=warm_up)
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, check=True
    )
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


with tempfile.TemporaryDirectory() as cache:
    results = {
        "first design, compiling (target 30 s)": measure("design(1)", NUMBA_CACHE_DIR=cache),
        "first design, from the cache": measure("design(1)", NUMBA_CACHE_DIR=cache),
    }
measure("design(100_000), sweep(100_000)")  # fills the cache
results["100,000 designs in one call (target 1 GB)"] = measure("design(100_000)", "design(1)")
results["sweep of 10,000 draws"] = small = measure("sweep(10_000)", "sweep(16)")
results["sweep of 100,000 draws"] = large = measure("sweep(100_000)", "sweep(16)")
rows = [[name, f"{s:.2f}", f"{mb:.0f}"] for name, (s, mb) in results.items()]
print(plain_table(["work", "s", "peak MB"], rows))
longer, larger = large[0] / small[0], large[1] / small[1]
print(f"Ten times the draws: {longer:.1f} times the time, {larger:.2f} times the memory")
