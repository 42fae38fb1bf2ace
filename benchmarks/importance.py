"""What importance sampling saves, and how well it covers: python benchmarks/importance.py

Exits with status 1 if a known BER is missed by twice the interval's reach, if fewer than 90% of
the repeats of a case cover it, or if ±20% at 40 dB takes more than 200,000 designs.
"""

import multiprocessing
import os
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import show

import twr_blocks as twr
from twr_blocks.results.columns import estimate_in
from twr_blocks.results.replicas import mixed
from twr_blocks.study.importance.replica import SENT

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from known_bers import (
    LOPSIDED,
    first_antenna,
    lopsided_ber_of_user_0,
    true_ber_of_independent_hops,
    true_bers,
)

REPEATS, LEAST_COVERAGE, BUDGET = 100, 0.9, 200_000
#: Of mmse with K = 2 and M = 4, by a separate program; standard errors of 1%, 4% and 4%.
MMSE = {20: 3.46e-4, 30: 1.61e-6, 40: 1.36e-8}


class Case(NamedTuple):
    name: str
    system: twr.System
    precoder: Any
    snr_db: float
    truth: float
    user_ant: Any = None
    budget: int = 60_000  #: of each repeat
    downlink_correlation: float = 1.0

    def sweep(self, **options: Any) -> twr.Results:
        options |= {"sampling": "importance", "user_ant": self.user_ant}
        options["downlink_correlation"] = self.downlink_correlation
        return twr.compare(self.system, self.precoder, self.snr_db, **options)


def one_antenna(user_ant: int, snr_db: float) -> Case:
    system, truth = twr.System(1, 1, user_ant), true_bers(snr_db, [user_ant] * 2).mean()
    return Case(f"M = 1, N = {user_ant}", system, "scaled-identity", snr_db, truth)


def unknown_fade(user_ant: int, snr_db: float) -> Case:
    """The same BER from a relay that ignores three antennas. Only the chains can find its fades."""
    system, name = twr.System(1, 4, user_ant), f"one antenna of four, N = {user_ant}"
    case = one_antenna(user_ant, snr_db)._replace(name=name, system=system, precoder=first_antenna)
    # Near 1e-11 its chains often need replicas of 10,000, and a result needs five of those.
    return case._replace(budget=120_000) if case.truth < 1e-10 else case


def near_and_far() -> Case:
    """The strong user's fades are rare at a low SNR, but fall more slowly."""
    powers = {"user_power": [1000, 1], "relay_power": 1000}
    system, truth = twr.System(1, 1, 3, **powers), true_bers(65, [1, 3], **powers).mean()
    return Case("a strong user with one antenna", system, "scaled-identity", 65, truth, [1, 3])


def lopsided() -> Case:
    """The same with a fade that is not aimed at. The truth leaves out user 1, who adds 1%."""
    name, truth = "a strong user whose fade is not aimed at", lopsided_ber_of_user_0() / 2
    return Case(name, LOPSIDED, "scaled-identity", 62, truth, [1, 3])


def independent_hops() -> Case:
    name, truth = "an independent downlink, N = 3", true_ber_of_independent_hops(30, 3)
    return Case(name, twr.System(1, 1, 3), "scaled-identity", 30, truth, downlink_correlation=0.0)


def mmse(snr_db: int) -> Case:
    return Case("mmse, K = 2, M = 4", twr.System(2, 4), "mmse", snr_db, MMSE[snr_db])


def known_values() -> bool:
    cases = [one_antenna(1, snr_db) for snr_db in (10, 20, 30)]
    cases += [one_antenna(3, snr_db) for snr_db in (20, 30, 40)] + [*map(mmse, MMSE)]
    lines, all_met = [], True
    for case in cases:
        (row,) = case.sweep().rows()
        ber = estimate_in(row, "ber")
        all_met &= row["status"] != "unmixed" and abs(ber.value - case.truth) <= ber.high - ber.low
        counted = f"{row['bit_errors']} / {row['ber_computed'] * row['bits']:.0f}"
        lines.append([case.name, f"{case.snr_db}", f"{case.truth:.3e}", f"{ber:.3e}"])
        lines[-1] += [counted, f"{row['draws']}"]
    headers = ["case", "SNR dB", "true BER", "measured", "errors / expected", "designs"]
    show("Known values, with the default rules", headers, lines)
    return all_met


def saving(seed: int) -> tuple[float, float]:
    """The designs for ±20%; and the plain draws for as much, from the variance of a draw's BER."""
    results = mmse(40).sweep(seed=seed, rel_width=0.36)  # its upper end is then within 20%
    (row,), (_, point) = results.rows(), results.record.points[0]
    if row["status"] != "width":
        return np.inf, np.nan
    # The states that were sent have the density phi b / BER, so their mean is E[b^2] / BER.
    errors = mixed(point.tallies[0]).replicas.errors_expected
    mean_of_sent = errors.mean() / (SENT * np.prod(results.record.first.bits.shape))
    return row["draws"], (1.96 / 0.2) ** 2 * mean_of_sent / row["ber"]


def savings(pool: Any) -> bool:
    designs, plain = np.transpose(pool.map(saving, range(20)))
    figures = np.median(designs), designs.max(), np.nanmedian(plain)
    headers = ["median designs", "most designs", "plain draws", "ratio"]
    line = [*(f"{figure:,.0f}" for figure in figures), f"{figures[2] / figures[0]:,.0f}"]
    show("±20% for mmse at 40 dB, over 20 seeds", headers, [line])
    return designs.max() <= BUDGET


def whole_curve() -> None:
    os.environ["NUMBA_NUM_THREADS"] = "2"
    twr.compare(twr.System(2, 4), "max-min-sinr", 0, draws=16)
    lines = []
    for rel_width in (0.4, 0.2):
        started, options = time.perf_counter(), {"sampling": "importance", "rel_width": rel_width}
        results = twr.compare(twr.System(2, 4), "max-min-sinr", range(0, 41, 5), **options)
        seconds, rows = time.perf_counter() - started, results.rows()
        designs, last = sum(row["draws"] for row in rows), estimate_in(rows[-1], "ber")
        lines.append([f"{rel_width}", f"{seconds:.0f}", f"{designs:,}", f"{last:.2e}"])
    headers = ["rel_width", "seconds", "designs", "BER at 40 dB"]
    show("max-min-sinr from 0 to 40 dB in steps of 5, on two cores", headers, lines)
    os.environ["NUMBA_NUM_THREADS"] = "1"


def repeat(case: Case, seed: int) -> list[float]:
    (row,) = case.sweep(seed=seed, rel_width=0.4, max_draws=case.budget, num_symbols=4).rows()
    is_mixed, covers = row["status"] != "unmixed", row["ber_low"] <= case.truth <= row["ber_high"]
    width = (row["ber_high"] - row["ber_low"]) / row["ber"] if is_mixed else np.nan
    return [is_mixed and covers, not is_mixed, not covers, width]


def coverage(pool: Any) -> bool:
    points = (1, 30), (3, 30), (3, 40)
    cases = [kind(*point) for kind in (one_antenna, unknown_fade) for point in points]
    lines, least = [], 1.0
    for case in [*cases, near_and_far(), lopsided(), independent_hops(), mmse(40)]:
        found = np.array(pool.starmap(repeat, [(case, seed) for seed in range(REPEATS)]))
        shares, width = found[:, :3].mean(0), np.nanmedian(found[:, 3])
        least = min(least, shares[0])
        lines.append([case.name, f"{case.truth:.1e}", *(f"{share:.0%}" for share in shares)])
        lines[-1] += [f"{width:.2f}", f"{case.budget:,}"]
    headers = [
        "case",
        "true BER",
        "mixed and covers",
        "unmixed",
        "misses",
        "median width",
        "budget",
    ]
    show(f"{REPEATS} repeats, each to a width of 0.4 or its budget of designs", headers, lines)
    return least >= LEAST_COVERAGE


if __name__ == "__main__":
    passed = [known_values()]
    whole_curve()
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        passed += [savings(workers), coverage(workers)]
    sys.exit(not all(passed))
