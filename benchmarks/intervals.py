"""How often the 95% intervals hold a known truth: python benchmarks/intervals.py [PART ...]

The parts are rates, link, means, differences, gains, slopes and times; by default all run. A width
is the median one, over that of the range in which 95% of the values lie. Exits with status 1 if any
share is below 94%.
"""

import itertools
import math
import sys
from pathlib import Path

import numpy as np
from scipy import integrate, optimize
from scipy.special import ndtr

import twr_blocks as twr
from twr_blocks.common.tables import plain_table
from twr_blocks.stats.intervals import UNCOUNTED, Sample, rate_estimate

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import coverage_cases as cases

TARGET, BITS, REPEATS = 0.94, 512, 10_000
DRAWS = (5, 30, 100, 512, 2000, 10_000)
BLOCKED = 1e-3  # the chance that a link with eight branches has none
rng = np.random.default_rng(0)


def combining_ber(snr: float, branches: int) -> float:
    """QPSK after maximum-ratio combining of Rayleigh branches, in closed form."""
    mu = math.sqrt(snr / (2 + snr))
    terms = (math.comb(branches - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(branches))
    return ((1 - mu) / 2) ** branches * sum(terms)


def coverage(branches: int, ber: float, draws: int, blocked: float = 0.0) -> list[float]:
    """Of the counted and of the computed BER."""
    log_snr = optimize.brentq(lambda x: combining_ber(math.exp(x), branches) - ber, -10, 25)
    truth, hits = blocked / 2 + (1 - blocked) * ber, np.zeros(2)
    for _ in range(REPEATS):
        gains = rng.gamma(branches, size=draws) * (rng.random(draws) >= blocked)
        computed = ndtr(-np.sqrt(math.exp(log_snr) * gains))
        counted = rng.binomial(BITS, computed) / BITS
        for kind, (rates, trials) in enumerate([(counted, BITS), (computed, UNCOUNTED)]):
            _, low, high = rate_estimate(
                Sample(draws, rates.sum(), rates @ rates, rates.max()), trials
            )
            hits[kind] += low <= truth <= high
    return list(hits / REPEATS)


def link_coverage(snr_db: float, repeats: int, **rules: float) -> list[float]:
    """The same for whole sweeps of one pair and one antenna, whose BER is a double integral."""
    no = 10 ** (-snr_db / 10)

    def density(log_own: float, log_partner: float) -> float:
        own, partner = math.exp(log_own), math.exp(log_partner)
        sinr = own * partner / (no * (2 * own + partner + no))
        return ndtr(-math.sqrt(sinr)) * own * partner * math.exp(-own - partner)

    truth, hits = integrate.dblquad(density, -25, 4, -25, 4)[0], np.zeros(2)
    for seed in range(repeats):
        system = twr.System(1, 1)
        (row,) = twr.compare(
            system, "scaled-identity", snr_db, seed=seed, num_symbols=16, **rules
        ).rows()
        hits += [
            row[f"{name}_low"] <= truth <= row[f"{name}_high"] for name in ("ber", "ber_computed")
        ]
    return list(hits / repeats)


def least_of(shares: dict[str, list[list[float]]]) -> float:
    rows = [[name, str(len(s)), *(f"{x:.1%}" for x in np.min(s, 0))] for name, s in shares.items()]
    print(plain_table(["fading", "cases", "least coverage, counted", "computed"], rows))
    return min(np.min(s) for s in shares.values())


def rates() -> float:
    cells = list(itertools.product((0.1, 1e-2, 1.7e-3, 1e-4, 1e-8), DRAWS))
    shares = {f"diversity {n}": [coverage(n, *cell) for cell in cells] for n in (1, 2, 4, 8)}
    shares["diversity 8, rarely blocked"] = [coverage(8, 1e-3, draws, BLOCKED) for draws in DRAWS]
    return least_of(shares)


def link() -> float:
    fixed = [link_coverage(snr_db, 2000, draws=512) for snr_db in (20, 30, 50)]
    narrow = [link_coverage(10, 2000, rel_width=0.15)]
    return least_of({"the link, 512 draws": fixed, "the link, until narrow": narrow})


def of_cases(kind: str, named: dict, repeats: int, sizes: tuple[int, ...]) -> float:
    found = {name: [cases.coverage(c, n, repeats) for n in sizes] for name, c in named.items()}
    rows = [[name, *(f"{s:.1%}, width {w:.2g}" for s, w in row)] for name, row in found.items()]
    print(plain_table([kind, *(f"{n} draws" for n in sizes)], rows))
    return min(share for row in found.values() for share, _ in row)


def times() -> float:
    """The truth is the mean of all repeats, so nothing else may run meanwhile."""
    rows, shares = [], []
    for name, draws in itertools.product(("mmse", "max-min-sinr"), (100, 3000)):
        found = [
            twr.compare(twr.System(), name, 10, metric="rate", draws=draws, seed=seed).rows()[0]
            for seed in range(100)
        ]
        truth = np.mean([row["design_seconds"] for row in found])
        covers = [row["design_seconds_low"] <= truth <= row["design_seconds_high"] for row in found]
        shares.append(np.mean(covers))
        rows.append(
            [name, str(draws), f"{shares[-1]:.0%}", f"{found[0]['design_seconds'] / truth:.2f}"]
        )
    print(plain_table(["time of", "draws", "coverage", "first run over the mean"], rows))
    return min(shares)


PARTS = {
    "rates": rates,
    "link": link,
    "means": lambda: of_cases("mean", cases.MEANS, 6000, (30, 100, 1000)),
    "differences": lambda: of_cases("difference", cases.DIFFERENCES, 500, (100, 1000)),
    "gains": lambda: of_cases("gain", cases.GAINS, 1000, (100, 1000, 10_000)),
    "slopes": lambda: of_cases("slope", cases.SLOPES, 4000, (100, 1000)),
    "times": times,
}
sys.exit(bool(min([PARTS[name]() for name in sys.argv[1:] or PARTS]) < TARGET))
