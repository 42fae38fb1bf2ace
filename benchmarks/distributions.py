"""How well the intervals of rates, outage, quantiles, differences and slopes cover:
python benchmarks/distributions.py

The sweeps have one pair and one relay antenna, whose truths are by quadrature. Differences between
optimised designs have no closed form, so there the draws come from a large pool with a known mean.
Exits with status 1 if any interval covers in fewer than 94% of its repeats.
"""

import multiprocessing
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from timing import rayleigh, show

import twr_blocks as twr
from twr_blocks.results.columns import estimate_in
from twr_blocks.stats.intervals import skewed_jackknife

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import known_laws as laws

PAIR, NAME, LEVELS = twr.System(1, 1), "scaled-identity", (10, 20)
REPEATS, DRAWS, LEAST_COVERAGE = 2000, (10, 100, 1000), 0.94
NO, AT_10 = 0.1, {"snr_db": 10}


def log_gain(system: twr.System, design: twr.Design, h: np.ndarray, no: float) -> np.ndarray:
    return np.log(abs(h[:, 0, 0, 0]) ** 2)


def mean_of(function: Any, relay_power: float = 1) -> float:
    """Return the mean of a function of both users' SINRs at 10 dB."""
    own, partner = np.ix_(np.exp(laws.LOGS), np.exp(laws.LOGS))
    sinr = relay_power * own * partner / (NO * ((1 + relay_power) * own + partner + NO))
    return float(laws.nakagami() @ function(sinr, sinr.T) @ laws.nakagami())


def truths() -> dict[str, float]:
    def rate(sinr: np.ndarray, _: Any = None) -> np.ndarray:
        return np.log2(1 + sinr) / 2

    def ber(sinr: np.ndarray, _: Any) -> np.ndarray:
        return laws.qpsk(sinr)

    def outage(snr_db: float, threshold: float = 1) -> tuple[float, float]:
        return laws.outage(laws.RAYLEIGH, snr_db, threshold)

    def least_sinr(q: float) -> float:
        return brentq(lambda threshold: outage(10, threshold)[1] - q, 1e-6, 100)

    return {
        "rate_user_0": mean_of(rate),
        "min_rate": mean_of(lambda a, b: rate(np.minimum(a, b))),
        "outage": outage(10)[0],
        "outage_any": outage(10)[1],
        "own measure": -np.euler_gamma,
        "ber_user_0": mean_of(ber),
        "throughput": 2 * mean_of(lambda sinr, _: (1 - laws.qpsk(sinr)) ** 8),
        "5% quantile of min_rate": float(rate(least_sinr(0.05))),
        "median of min_sinr_db": 10 * np.log10(least_sinr(0.5)),
        "99% quantile of the own measure": np.log(stats.expon.ppf(0.99)),
        "CDF of the own measure at -1": stats.expon.cdf(np.exp(-1)),
        "difference in sum_rate": 2 * (mean_of(rate) - mean_of(rate, 0.5)),
        "difference in ber": mean_of(ber) - mean_of(ber, 0.5),
        "diversity of the outage": np.log10(outage(10)[0] / outage(20)[0]),
    }


def intervals(draws: int, seed: int) -> list[Any]:
    """Return the estimate of each of the truths."""
    options = {"threshold_db": 0, "measures": {"own": log_gain}, "num_symbols": 4, "seed": seed}
    results = twr.compare(
        PAIR, {NAME: NAME, "weak": laws.half_power}, LEVELS, draws=draws, **options
    )
    row, record = results.rows()[0], results.record
    columns = "rate_user_0", "min_rate", "outage", "outage_any", "own", "ber_user_0", "throughput"
    places, cdf = record.metrics["own"].histogram(record.first.points[0].tallies[0]).cdf()
    has_slope = results[NAME]["outage"].all()
    return [
        *(estimate_in(row, column) for column in columns),
        results.quantile(NAME, "min_rate", 0.05, where=AT_10),
        results.quantile(NAME, "min_sinr_db", 0.5, where=AT_10),
        results.quantile(NAME, "own", 0.99, where=AT_10),
        cdf[min(np.searchsorted(places, -1), len(cdf) - 1)],
        results.difference(NAME, "weak", "sum_rate", where=AT_10),
        results.difference(NAME, "weak", "ber", where=AT_10),
        results.diversity(NAME, "outage") if has_slope else [np.nan] * 3,
    ]


def of_sweeps(pool: Any, repeats: int) -> list[list[Any]]:
    known, shares = truths(), []
    for draws in DRAWS:
        found = np.array(pool.starmap(intervals, [(draws, seed) for seed in range(repeats)], 50))
        _, low, high = np.moveaxis(found, -1, 0)
        covers = (low <= list(known.values())) & (high >= list(known.values()))
        shares.append(covers.sum(0) / (~np.isnan(low)).sum(0))
    return [[name, *of_name] for name, of_name in zip(known, np.transpose(shares), strict=True)]


def of_pools() -> list[list[Any]]:
    system, rng, lines = twr.System(), np.random.default_rng(0), []
    h = rayleigh(system, 20_000)
    rates = {
        name: np.log2(1 + twr.precoder(name)(system, h, NO).sinr).sum(1) / 2
        for name in ("max-sum-rate", "max-min-sinr", "mmse", "zf")
    }
    for name in rates.keys() - {"mmse"}:
        lines.append([f"difference of {name} and mmse, K = 2, M = 4"])
        differences = rates[name] - rates["mmse"]
        for draws in DRAWS:
            groups, covers = np.arange(draws) % 32, []
            for sample in rng.choice(differences, (10_000, draws)):
                left_out = (sample.sum() - np.bincount(groups, sample)) / (
                    draws - np.bincount(groups)
                )
                _, low, high = skewed_jackknife(sample.mean(), left_out, 0)
                covers.append(low <= differences.mean() <= high)
            lines[-1].append(np.mean(covers))
    return sorted(lines)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else REPEATS
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        table = of_sweeps(workers, count) + of_pools()
    rows = [[name, *(f"{share:.1%}" for share in shares)] for name, *shares in table]
    show(f"Coverage in {count} repeats", ["interval", *(f"{n} draws" for n in DRAWS)], rows)
    sys.exit(bool(min(min(shares) for _, *shares in table) < LEAST_COVERAGE))
