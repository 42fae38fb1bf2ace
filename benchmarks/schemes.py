"""What the reference schemes reach and cost: python benchmarks/schemes.py

Exits with status 1 if the rate of df costs over ten max-min designs.
"""

import sys
from collections.abc import Callable

import numpy as np
from timing import NO, best_of, design_job, rayleigh, seconds, show

import twr_blocks as twr
from twr_blocks.model import CSI, ChannelState
from twr_blocks.model.modulation import modulation_of
from twr_blocks.precoders.catalog import build
from twr_blocks.results.columns import estimate_in

DRAWS, MOST_COST = 2048, 10
FAIR_DF = "df:criterion=max-min-sinr"
SCHEMES = ["four-slot", "df", FAIR_DF, "cut-set"]


def scheme_job(system: twr.System, name: str) -> Callable[[], float]:
    scheme, hops = (
        build(name, system, modulation_of(), metric="rate"),
        CSI.perfect(ChannelState.of(rayleigh(system, DRAWS))),
    )
    arguments = system, hops, np.full(DRAWS, NO), np.ones(system.num_users)
    return lambda: seconds(lambda: scheme(*arguments)) / DRAWS


def main() -> bool:
    system = twr.System(2, 4)
    jobs = {name: scheme_job(system, name) for name in SCHEMES}
    times = best_of(5, design=design_job(system, DRAWS), **jobs)
    costs = {name: times[name] / times["design"] for name in SCHEMES}
    lines = {
        name: [name, f"{costs[name]:.1f}" if name in costs else ""]
        for name in ["max-sum-rate", *SCHEMES]
    }
    for path_gain in (1, [10, 0.1, 1, 1]):
        options = {"channels": twr.Rayleigh(path_gain=path_gain), "draws": DRAWS}
        for name, line in lines.items():
            (row,) = twr.compare(system, name, 15, metric="rate", **options).rows()
            line += [
                f"{estimate_in(row, 'sum_rate'):.2f}",
                f"{row['share_optimal']:.2%}" * (name == FAIR_DF),
            ]
    headers = ["scheme", "cost", "equal gains", "optimal", "near and far", "optimal"]
    show(
        "The cost in max-min designs at 10 dB, and the sum rate at 15 dB",
        headers,
        [*lines.values()],
    )
    return costs["df"] <= MOST_COST


if __name__ == "__main__":
    sys.exit(not main())
