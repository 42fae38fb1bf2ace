"""The time of a whole study: python benchmarks/study.py

The demo's four curves go down to a BER of 1e-6 on all cores, each in a call of its own. The time
includes saving the results, but not compiling.
"""

import itertools
import tempfile
import time

import twr_blocks as twr
from twr_blocks.common.tables import plain_table

RULES = {"sampling": "importance", "rel_width": 0.6, "stop_ber": 1e-6, "seed": 1}

rows = []
for antennas, name in itertools.product((1, 2), ("mmse", "max-min-sinr")):
    system = twr.System(2, 4, antennas)
    twr.compare(system, name, 0, draws=500)  # this loads Sionna and the kernels
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        results = twr.compare(system, name, range(3, 40, 3), out=out, **RULES)
    draws = sum(row["draws"] for row in results.rows())
    rows.append([f"{name}, N = {antennas}", f"{draws:,}", f"{time.perf_counter() - started:.1f}"])
print(plain_table(["curve", "draws", "seconds"], rows))
