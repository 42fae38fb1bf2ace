"""What streams, power control and knowing the hardware gain and cost: python benchmarks/networks.py

Exits with status 1 if several streams cost over 20 times as much as one, or if fewer than 90% of
the importance-sampled intervals of a case cover its outage.
"""

import dataclasses
import multiprocessing
import sys
import warnings
from typing import Any

import numpy as np
from scipy.stats import gamma
from timing import best_of, design_job, show

import twr_blocks as twr
from twr_blocks.results.columns import estimate_in

MOST_COST, REPEATS, LEAST_COVERAGE = 20, 100, 0.9
RING = [(0, 1), (1, 2), (2, 0)]
BASE_STATION = [(0, 1), (0, 2), (1, 0), (2, 0)]


def sum_rate(system: twr.System, snr_db: float) -> str:
    (row,) = twr.compare(system, "max-sum-rate", snr_db, metric="rate", draws=200).rows()
    return f"{estimate_in(row, 'sum_rate'):.2f}"


def streams() -> bool:
    lines, costs = [], []
    for pairs, m in ((1, 4), (2, 4), (2, 8)):
        one, two = (twr.System(pairs, m, 2, num_streams=count) for count in (1, 2))
        lines.append([f"K = {pairs}, M = {m}", sum_rate(one, 30), sum_rate(two, 30)])
        for name in ("max-sum-rate", "max-min-sinr"):
            times = best_of(3, one=design_job(one, 64, name), two=design_job(two, 64, name))
            costs.append(times["two"] / times["one"])
            lines[-1].append(f"{costs[-1]:.1f} ({1e3 * times['two']:.0f} ms)")
    headers = ["N = 2", "one stream", "two streams", "cost, max-sum-rate", "max-min-sinr"]
    show("The sum rate at 30 dB, and the cost of two streams over one at 10 dB", headers, lines)
    return max(costs) <= MOST_COST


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


def one_way_outage(snr_db: float, evm: float) -> float:
    """Integrate over the uplink's gain, for three antennas at each user and one at the relay."""
    logs, step = np.linspace(-12, 12, 4000, retstep=True)
    no, joint_evm = 10 ** (-snr_db / 10), 2 * evm**2 + evm**4
    least_up = no * (1 + evm**2) / (1 - joint_evm)  # below it, no downlink gives an SINR of 1
    above = no * np.exp(logs)
    least_down = no * ((1 + evm**2) * (least_up + above) + no) / ((1 - joint_evm) * above)
    density = gamma.pdf(least_up + above, 3) * above * step
    return gamma.cdf(least_up, 3) + density @ gamma.cdf(least_down, 3)


def counted_outage(system: twr.System, snr_db: float) -> float:
    rng, no, shares = np.random.default_rng(0), 10 ** (-snr_db / 10), []
    for _ in range(40):
        h = rng.normal(size=(100_000, *system.channel_shape, 2)) @ [1, 1j] / np.sqrt(2)
        shares.append((twr.MMSE()(system, h, no).sinr < 1).mean())
    return float(np.mean(shares))


def repeat(system: twr.System, snr_db: float, truth: float, seed: int) -> bool:
    options = {"metric": "outage", "threshold_db": 0, "sampling": "importance", "rel_width": 0.4}
    (row,) = twr.compare(system, "mmse", snr_db, seed=seed, max_draws=60_000, **options).rows()
    return row["status"] != "unmixed" and row["outage_low"] <= truth <= row["outage_high"]


def coverage(pool: Any) -> bool:
    one_way = twr.System(1, 1, 3, routing="one-way")
    cases = [
        ("one way", one_way, 30, one_way_outage(30, 0)),
        ("with an EVM", dataclasses.replace(one_way, relay_evm=0.3), 30, one_way_outage(30, 0.3)),
    ]
    for name, system, snr_db in (
        ("a ring of three", twr.System(routing=RING), 21),
        ("a base station", twr.System(routing=BASE_STATION, num_user_ant=2, residual_si=0.01), 21),
        ("two streams", twr.System(1, 4, 2, num_streams=2, user_evm=0.1), 18),
    ):
        cases.append((name, system, snr_db, counted_outage(system, snr_db)))
    shares = [
        np.mean(pool.starmap(repeat, [(*case[1:], seed) for seed in range(REPEATS)]))
        for case in cases
    ]
    lines = [[c[0], f"{c[3]:.2e}", f"{share:.0%}"] for c, share in zip(cases, shares, strict=True)]
    show(f"Importance sampling, in {REPEATS} repeats", ["case", "outage", "covers"], lines)
    return min(shares) >= LEAST_COVERAGE


if __name__ == "__main__":
    passed = [streams()]
    power_control()
    hardware()
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        passed.append(coverage(workers))
    sys.exit(not all(passed))
