"""What method="global" proves, and at what cost: python benchmarks/proofs.py

Exits with status 1 if a draw of two pairs ends without a proof, or the default is over 1% short.
"""

from timing import rayleigh, show

# isort: split
import sys
import time

import numpy as np

import twr_blocks as twr
from twr_blocks.precoders.catalog import compile_all

DRAWS = 10_000


def relays(pairs: int, count: int) -> twr.System:
    return twr.System(pairs, count, distributed=True, relay_power=[1 / count] * count)


MODELS = {
    "one relay, M = 2": twr.System(2, 2),
    "one relay, M = 4": twr.System(2, 4),
    "a limit on each of 4 antennas": twr.System(2, 4, relay_power=[1 / 4] * 4),
    "8 relays, total limit": twr.System(2, 8, distributed=True),
    "8 relays, own limits": relays(2, 8),
}


def timed(name: str, system: twr.System, draws: int, **options) -> tuple[twr.Design, float]:
    """Designs at SNRs from 0 to 30 dB, and the processor's seconds for each."""
    h, no = rayleigh(system, draws), np.geomspace(1, 1e-3, draws)
    precoder, started = twr.precoder(name, **options), time.process_time()
    return precoder(system, h, no), (time.process_time() - started) / draws


def share(design: twr.Design, status: str = "optimal") -> str:
    return f"{np.mean(design.status == status):.2%}"


def max_min(title: str, models: dict[str, twr.System], draws: int) -> bool:
    lines, passed = [], True
    for name, system in models.items():
        default, usual = timed("max-min-sinr", system, draws)
        proven, seconds = timed("max-min-sinr", system, draws, method="global")
        shortfall = np.max(1 - default.objective / proven.objective)
        passed &= np.all(proven.status == "optimal") and shortfall <= 0.01
        lines.append([
            name, share(default), share(proven), f"{proven.gap.max():.2%}", f"{shortfall:.2%}",
            f"{proven.iterations.max():,}", f"{seconds * 1e3:.2f}", f"{seconds / usual:.1f}",
        ])  # fmt: skip
    headers = ["model", "default optimal", "global optimal", "widest gap", "default short by"]
    show(f"{title}, {draws:,} draws", [*headers, "most iterations", "ms", "default designs"], lines)
    return passed


def least_power() -> bool:
    lines, passed = [], True
    for name, system in MODELS.items():
        targets = np.median(timed("max-min-sinr", system, 500)[0].objective)
        line, costs = [name], []
        for method in (None, "global"):
            design, seconds = timed("min-power", system, DRAWS, targets=targets, method=method)
            is_proven = np.where(
                design.status == "infeasible", design.bound > 1, design.gap <= 1e-3
            )
            line.append(f"{is_proven.mean():.2%}")
            costs.append(seconds)
        passed &= is_proven.all()
        lines.append([*line, f"{costs[1] / costs[0]:.1f}"])
    headers = ["model", "default", "global", "default designs"]
    show("min-power for the median least SINR: proven optimal or infeasible", headers, lines)
    return passed


def sums() -> None:
    system, optimal, seconds = relays(2, 8), 0, []
    precoder = twr.precoder("max-sum-rate", method="brb")
    for h in rayleigh(system, 20):
        started = time.process_time()
        optimal += int(precoder(system, h, 0.1).status == "optimal")
        seconds.append(time.process_time() - started)
    title = "max-sum-rate by brb, 8 relays with their own limits, 20 draws at 10 dB"
    line = [f"{optimal}", f"{np.median(seconds):.2f}", f"{max(seconds):.1f}"]
    show(title, ["optimal", "median s", "longest s"], [line])


if __name__ == "__main__":
    compile_all()
    passed = [max_min("Two pairs", MODELS, DRAWS), least_power()]
    three = {"one relay, M = 4": twr.System(3, 4), "16 relays, own limits": relays(3, 16)}
    max_min("Three pairs", three, 50)
    sums()
    sys.exit(not all(passed))
