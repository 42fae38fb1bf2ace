"""A whole study, beside release 0.2.0 or another commit: python benchmarks/study.py [COMMIT]

The demo's four curves go down to a BER of 1e-6 on all cores, each in a call of its own. The time
includes loading Sionna and saving the results, but not compiling.
"""

import json
import sys

from release import ROOT, ask, released_code, worker

from twr_blocks.common.tables import plain_table

#: Every version can run it.
WORKER = """
import json, sys, tempfile, time
import numpy as np
import twr_blocks as twr

for system in (twr.System(2, 2), twr.System(2, 2, 2)):  # these need every kernel of the study
    h = np.random.default_rng(0).normal(size=(500, *system.channel_shape, 2)) @ [1, 1j]
    twr.precoder("max-min-sinr")(system, h, 1.0)
base = next(kind for kind in twr.MMSE.__mro__ if "__call__" in vars(kind))
design, in_designs = base.__call__, [0.0]

def timed(*arguments, **keywords):
    started = time.perf_counter()
    try:
        return design(*arguments, **keywords)
    finally:
        in_designs[0] += time.perf_counter() - started

base.__call__ = timed
print("ready", flush=True)
for line in sys.stdin:
    name, antennas = json.loads(line)
    rules = {"sampling": "importance", "rel_width": 0.6, "stop_ber": 1e-6, "seed": 1}
    in_designs[0], started = 0.0, time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        results = twr.compare(twr.System(2, 4, antennas), name, range(3, 40, 3), out=out, **rules)
    draws = sum(row["draws"] for row in results.rows())
    print(json.dumps([time.perf_counter() - started, in_designs[0], int(draws)]), flush=True)
"""


def main(commit: str = "cb5f2cc") -> None:
    rows = []
    with (
        released_code(commit) as folder,
        worker(WORKER, folder) as then,
        worker(WORKER, ROOT) as now,
    ):
        then.stdout.readline(), now.stdout.readline()
        for curve in (("mmse", 1), ("max-min-sinr", 1), ("mmse", 2), ("max-min-sinr", 2)):
            row = ["{}, N = {}".format(*curve)]
            for process in (then, now):
                seconds, in_designs, draws = json.loads(ask(process, json.dumps(curve)))
                row += [f"{draws:,}", f"{seconds:.1f}", f"{seconds - in_designs:.1f}"]
            rows.append(row)
    headers = [
        f"{figure} {when}" for when in ("then", "now") for figure in ("draws", "s", "s outside")
    ]
    print(plain_table(["curve", *headers], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
