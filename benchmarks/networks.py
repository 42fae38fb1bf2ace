"""What streams, power control and knowing the hardware gain: python benchmarks/networks.py

Exits with status 1 if fewer than 90% of the importance-sampled intervals of a case cover its true
value.
"""

import dataclasses
import multiprocessing
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from timing import show

import twr_blocks as twr
from twr_blocks.results.columns import estimate_in

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from known_bers import ONE_WAY, one_way_ber, one_way_outage

REPEATS, LEAST_COVERAGE = 40, 0.9
RING = [(0, 1), (1, 2), (2, 0)]
BASE_STATION = [(0, 1), (0, 2), (1, 0), (2, 0)]


def sum_rate(system: twr.System, snr_db: float) -> str:
    (row,) = twr.compare(system, "max-sum-rate", snr_db, metric="rate", draws=200).rows()
    return f"{estimate_in(row, 'sum_rate'):.2f}"


def streams() -> None:
    lines = []
    for pairs, m in ((1, 4), (2, 4), (2, 8)):
        one, two = (twr.System(pairs, m, 2, num_streams=count) for count in (1, 2))
        lines.append([f"K = {pairs}, M = {m}", sum_rate(one, 30), sum_rate(two, 30)])
    show("The sum rate at 30 dB", ["N = 2", "one stream", "two streams"], lines)


def power_control() -> None:
    near_and_far, lines = twr.Rayleigh(path_gain=[10, 0.1, 10, 0.1]), []
    for name, system, channels in (
        ("two pairs, M = 4", twr.System(2, 4), None),
        ("two pairs, M = 2", twr.System(2, 2), None),
        ("near and far, M = 3", twr.System(2, 3), near_and_far),
        ("a ring of four, M = 3", twr.System(2, 3, routing="ring"), None),
    ):
        lines.append([name])
        for criterion, quantity in (("max-sum-rate", "sum_rate"), ("max-min-sinr", "min_rate")):
            both = {"full": criterion, "controlled": f"{criterion}:power_control=True"}
            results = twr.compare(system, both, 20, channels=channels, metric="rate", draws=500)
            gain = results.difference("controlled", "full", quantity)
            lines[-1] += [f"{estimate_in(results.rows()[0], quantity):.2f}", f"{gain:.2f}"]
    headers = ["system", "sum rate", "gains", "least rate", "gains"]
    show("Rates at full power and 20 dB, and what power control gains", headers, lines)


def unaware(system: twr.System, h: np.ndarray, no: np.ndarray) -> twr.Design:
    ideal = dataclasses.replace(system, residual_si=0, relay_evm=0, user_evm=0)
    return twr.MaxMinSINR()(ideal, h, no)


def hardware() -> None:
    warnings.filterwarnings("ignore", ".*scaled")  # the distortion takes a little of the power
    relays = {"one relay, M = 4": {}, "8 relays": {"num_relay_ant": 8, "distributed": True}}
    lines = []
    for impairments in (
        {"residual_si": 0.01},
        {"relay_evm": 0.1},
        {"user_evm": 0.1},
        {"residual_si": 0.01, "relay_evm": 0.1, "user_evm": 0.1},
    ):
        lines.append([", ".join(f"{name}={value}" for name, value in impairments.items())])
        for relay in relays.values():
            both = {"unaware": unaware, "aware": "max-min-sinr"}
            system = twr.System(**relay, **impairments)
            results = twr.compare(system, both, 30, metric="rate", draws=2000)
            gain = results.difference("aware", "unaware", "min_rate")
            lines[-1] += [f"{estimate_in(results.rows()[0], 'min_rate'):.2f}", f"{gain:.3f}"]
    headers = ["hardware", *(heading for name in relays for heading in (name, "gains"))]
    show("The least rate at 30 dB of a design for ideal hardware, and the gain", headers, lines)


def counted_outage(system: twr.System, snr_db: float) -> float:
    rng, no, shares = np.random.default_rng(0), 10 ** (-snr_db / 10), []
    for _ in range(10):
        h = rng.normal(size=(100_000, *system.channel_shape, 2)) @ [1, 1j] / np.sqrt(2)
        shares.append((twr.MMSE()(system, h, no).sinr < 1).mean())
    return float(np.mean(shares))


def repeat(system: twr.System, snr_db: float, metric: str, truth: float, seed: int) -> bool:
    options = {"threshold_db": 0} if metric == "outage" else {"num_symbols": 4}
    options |= {"metric": metric, "sampling": "importance", "rel_width": 0.4, "max_draws": 60_000}
    (row,) = twr.compare(system, "mmse", snr_db, seed=seed, **options).rows()
    return row["status"] != "unmixed" and row[f"{metric}_low"] <= truth <= row[f"{metric}_high"]


def coverage(pool: Any) -> bool:
    def one_way(evm: float) -> twr.System:
        return dataclasses.replace(ONE_WAY, relay_evm=evm)

    cases = {
        "one way, EVM 0.3": (one_way(0.3), 30, "outage", one_way_outage(30, 0.3)),
        "one way, EVM 0.1": (one_way(0.1), 30, "ber", one_way_ber(30, 0.1)),
    }
    counted = {
        "a ring of three": (twr.System(routing=RING), 13),
        "a base station": (twr.System(routing=BASE_STATION, num_user_ant=2, residual_si=0.01), 21),
        "two streams": (twr.System(1, 4, 2, num_streams=2, user_evm=0.1), 18),
    }
    for name, truth in zip(counted, pool.starmap(counted_outage, counted.values()), strict=True):
        cases[name] = (*counted[name], "outage", truth)
    lines, least = [], 1.0
    for name, case in cases.items():
        share = np.mean(pool.starmap(repeat, [(*case, seed) for seed in range(REPEATS)]))
        lines.append([name, case[2], f"{case[3]:.2e}", f"{share:.0%}"])
        least = min(least, share)
    show(f"Importance sampling, in {REPEATS} repeats", ["case", "of", "truth", "covers"], lines)
    return least >= LEAST_COVERAGE


if __name__ == "__main__":
    streams()
    power_control()
    hardware()
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        sys.exit(not coverage(workers))
