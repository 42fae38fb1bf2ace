"""The designs for which optimising pays: python benchmarks/costly_designs.py

Each is timed beside the plain max-min design, and beside the paper's Algorithm 1 or 3 on CVXPY with
SCS, at 15 dB on one core. SCS gets our reduced and scaled problem, which is kind to it.
"""

from timing import rayleigh, seconds, show

# isort: split
import statistics
from typing import NamedTuple

import twr_blocks as twr

TURNS, NO = 11, 10**-1.5
MAX_MIN = "max-min-sinr"


class Job(NamedTuple):
    precoder: str
    system: twr.System
    draws: int  #: in each turn
    draws_on_scs: int = 0

    def seconds_per_draw(self, **options: str) -> float:
        h, design = rayleigh(self.system, self.draws), twr.precoder(self.precoder, **options)
        errors = {"err_var": 0.01} if design.robust else {}
        design(self.system, h[:1], NO, **errors)  # this loads the kernels
        return seconds(lambda: design(self.system, h, NO, **errors)) / self.draws


PLAIN = Job(MAX_MIN, twr.System(), 2000)
RELAYS = twr.System(2, 8, distributed=True, relay_power=[1 / 8] * 8)
JOBS = {
    "max-sum-rate": Job("max-sum-rate", twr.System(), 500),
    "min-ber": Job("min-ber", twr.System(), 500),
    "robust min-ber": Job("min-ber:robust=true", twr.System(), 100),
    "max-min-sinr, an EVM at the users": Job(MAX_MIN, twr.System(user_evm=0.1), 500),
    "max-min-sinr, 8 relays, own limits": Job(MAX_MIN, RELAYS, 200, 50),
    "max-min-sinr, N = 2": Job(MAX_MIN, twr.System(2, 4, 2), 200, 50),
    "max-min-sinr, two streams": Job(MAX_MIN, twr.System(2, 4, 2, num_streams=2), 64),
    "robust max-min-sinr, K = 4, M = 8": Job(f"{MAX_MIN}:robust=true", twr.System(4, 8), 8, 8),
}


def row(title: str, job: Job) -> list[str]:
    """The second least and the second largest of 11 enclose the median with a chance of 98.8%."""
    turns = [(job.seconds_per_draw(), PLAIN.seconds_per_draw()) for _ in range(TURNS)]
    costs = sorted(own / plain for own, plain in turns)
    cells = [title, f"{statistics.median(costs):.3g} [{costs[1]:.3g}, {costs[-2]:.3g}]", ""]
    if job.draws_on_scs:
        on_scs = job._replace(draws=job.draws_on_scs)
        theirs = on_scs.seconds_per_draw(solver="scs", beams="alternating")
        cells[-1] = f"{theirs / statistics.median(own for own, _ in turns):,.0f}"
    return cells


if __name__ == "__main__":
    headers = ["design", "cost in plain designs", "times as fast as on CVXPY"]
    show("Per draw", headers, [row(title, job) for title, job in JOBS.items()])
