"""The speed of sweeps, on all cores: python benchmarks/sweeps.py

The built-in sweep is compared with that of release 0.1.0, which is taken from this repository's
history. A user's link is compared with Sionna's sim_ber, in its compiled mode.
"""

import functools
import subprocess
import sys
import time

import numpy as np
from release import ROOT, released_code
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.utils import sim_ber

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.common.tables import plain_table

REPEATS = 5
SWEEPS = {"10 dB, 10,000 draws": "[10] 10000", "0 to 25 dB, 2,048 draws each": "range(0,26,5) 2048"}
SERVE = """
import sys, time, twr_blocks as twr
for line in sys.stdin:
    snr_db, draws = map(eval, line.split())
    started = time.perf_counter()
    results = twr.compare(twr.System(), ["mmse", "zf"], snr_db, draws=draws)
    print(time.perf_counter() - started, sum(r["bit_errors"] for r in results.rows()), flush=True)
"""


def built_in(release: str) -> list[list[str]]:
    """One process for each version. They take turns, and must count the same errors."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    start = functools.partial(subprocess.Popen, [sys.executable, "-c", SERVE], **pipes)

    def run(process: subprocess.Popen, sweep: str) -> list[float]:
        print(sweep, file=process.stdin, flush=True)
        return [float(word) for word in process.stdout.readline().split()]

    rows = []
    with start(cwd=release) as old, start(cwd=ROOT) as new:
        for name, sweep in SWEEPS.items():
            runs = np.array([[run(old, sweep), run(new, sweep)] for _ in range(1 + REPEATS)])
            assert len(set(runs[..., 1].ravel())) == 1
            then, now = np.median(runs[1:, :, 0], axis=0)
            rows.append([name, f"{then:.2f}", f"{now:.2f}", f"{then / now:.1f}"])
    return rows


def ldpc(system: twr.System, precoder: str) -> twr.TwoWayRelayLink:
    encoder = LDPC5GEncoder(k=256, n=512)
    return twr.TwoWayRelayLink(system, precoder, encoder=encoder, decoder=LDPC5GDecoder(encoder))


def own_link(name: str, link, draws: int) -> list[str]:
    """Each time runs from building the model to the error rates, at two levels of Eb/N0."""
    system, ebno_db = twr.System(), np.array([4.0, 8.0])
    compiled = {"compile_mode": "default"} if ops.TORCH else {"graph_mode": "graph"}
    times = []
    for _ in range(3):
        started = time.perf_counter()
        size = twr.compare(system, "mmse", ebno_db=ebno_db, link=link, draws=draws).settings[
            "batch_size"
        ]
        between = time.perf_counter()
        sim_ber(link(system, "mmse"), ebno_db, size, draws // size, verbose=False, **compiled)
        times.append([between - started, time.perf_counter() - between])
    ours, sionnas = np.min(times, axis=0)
    return [name, str(draws), f"{ours:.1f}", f"{sionnas:.1f}", f"{ours / sionnas:.2f}"]


with released_code() as folder:
    headers = ["mmse and zf", "release, s", "now, s", "times as fast (target 2.5)"]
    print(plain_table(headers, built_in(folder)), end="\n\n", flush=True)
rows = [own_link("uncoded", twr.TwoWayRelayLink, 51_200), own_link("LDPC", ldpc, 2560)]
print(plain_table(["link", "draws", "compare, s", "sim_ber, s", "ratio (target 1.2)"], rows))
