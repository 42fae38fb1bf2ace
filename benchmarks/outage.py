"""Importance sampling of the outage: python benchmarks/outage.py

It measures the coverage against quadrature, and the designs that ±20% takes near 1e-9 for two pairs
and four antennas. Exits with status 1 if a case covers in fewer than 94% of its repeats, or if the
median of its designs exceeds 100,000.
"""

import multiprocessing
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from timing import show

import twr_blocks as twr
from twr_blocks.results.columns import estimate_in

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import known_cell as cell
import known_laws as laws
from known_bers import true_bers

REPEATS, SEEDS, LEAST_COVERAGE, BUDGET = 100, 5, 0.94, 100_000
PAIR, NAME = twr.System(1, 1), "scaled-identity"
OUTAGE = {"metric": "outage", "threshold_db": 0, "sampling": "importance"}
#: Each law with the distribution of its power, and an SNR at which the outage is near 1e-9.
LAWS = {
    "Rayleigh": (None, laws.RAYLEIGH, 95),
    "Nakagami, m = 2": (twr.Nakagami(2), laws.gamma_power(2), 50),
    "Rician, K = 4": (twr.Rician(4), stats.ncx2(2, 8, scale=0.1), 84),
}
SELECTIONS = {1: 45, 3: 23}  #: such SNRs for so many relays beside a direct path
SQUARE = [[-1, 0], [1, 0], [0, 0.5], [0, 2]]
#: For two pairs and four antennas, each model with an SNR at which the outage is near 1e-9.
MODELS = {
    "Rayleigh": (None, 45),
    "Rayleigh, r = 0.8 at the relay": (twr.Rayleigh(relay_correlation=0.8), 50),
    "Nakagami, m = 2": (twr.Nakagami(2), 44),
    "Rician, K = 4": (twr.Rician(4), 47),
    "Rician, K = 4, fixed angles": (twr.Rician(4, angles=[-0.9, -0.2, 0.3, 1]), 29),
    "a random drop": (twr.Geometry(radius=1, path_loss_exponent=3.5), 42),
    "fixed places, 8 dB of shadowing": (twr.Geometry(SQUARE, shadowing_db=8), 67),
    "a drop, 4 dB of shadowing": (twr.Geometry(radius=1, shadowing_db=4), 45),
}


def covers(estimate: Any, truth: float) -> bool:
    return bool(estimate.low <= truth <= estimate.high)


def repeat_outage(name: str, seed: int) -> list[bool]:
    model, power, snr_db = LAWS[name]
    options = {"channels": model, "rel_width": 0.4, "max_draws": BUDGET, "seed": seed}
    results = twr.compare(PAIR, NAME, [snr_db - 20, snr_db], **OUTAGE, **options)
    row, (of_streams, of_any) = results.rows()[1], laws.outage(power, snr_db)
    slope = np.log10(laws.outage(power, snr_db - 20)[0] / of_streams) / 2
    found = estimate_in(row, "outage"), estimate_in(row, "outage_any"), results.diversity(NAME)
    has_result = row["status"] != "unmixed"
    return [
        has_result and covers(*pair)
        for pair in zip(found, (of_streams, of_any, slope), strict=True)
    ]


def repeat_ber(seed: int) -> list[bool]:
    system = twr.System(1, 1, user_power=[1, 4])
    options = {"sampling": "importance", "draws": 10_000, "seed": seed, "num_symbols": 4}
    results = twr.compare(system, [NAME, laws.half_power], 40, **options)
    full, half = (true_bers(40, user_power=(1, 4), relay_power=power) for power in (1, 0.5))
    of_users = [covers(estimate_in(results.rows()[0], f"ber_user_{i}"), full[i]) for i in (0, 1)]
    return [*of_users, covers(results.difference(NAME, "half_power"), np.mean(full - half))]


def repeat_in_a_cell(seed: int) -> bool:
    row = cell.sampled("mmse", rel_width=0.4, max_draws=BUDGET, seed=seed)
    return row["status"] != "unmixed" and covers(estimate_in(row, "outage"), cell.true_outage())


def repeat_with_a_direct_path(relays: int, snr_db: float, seed: int) -> bool:
    system = twr.System(1, relays, distributed=True, routing="one-way", direct_path=True)
    options = {"channels": twr.Rayleigh(direct_gain=1), "rel_width": 0.4, "max_draws": BUDGET}
    results = twr.compare(system, "antenna-selection", snr_db, seed=seed, **OUTAGE, **options)
    (row,), truth = results.rows(), laws.outage_of_selection(relays, snr_db)
    return row["status"] != "unmixed" and covers(estimate_in(row, "outage"), truth)


def coverage(pool: Any, repeats: int) -> bool:
    shares = {}
    for name in LAWS:
        found = np.mean(pool.starmap(repeat_outage, [(name, seed) for seed in range(repeats)]), 0)
        shares |= dict(
            zip(
                (f"{what}, {name}" for what in ("outage", "outage_any", "diversity")),
                found,
                strict=True,
            )
        )
    found = np.mean(pool.map(repeat_ber, range(repeats)), 0)
    shares |= dict(zip(("ber_user_0", "ber_user_1", "difference in ber"), found, strict=True))
    shares["outage, two pairs in a cell"] = np.mean(pool.map(repeat_in_a_cell, range(repeats)))
    for relays, snr_db in SELECTIONS.items():
        repeat = partial(repeat_with_a_direct_path, relays, snr_db)
        shares[f"a direct path, best of {relays}"] = np.mean(pool.map(repeat, range(repeats)))
    show(
        f"Coverage in {repeats} repeats",
        ["interval", "covers"],
        [[n, f"{s:.0%}"] for n, s in shares.items()],
    )
    return min(shares.values()) >= LEAST_COVERAGE


def designs(name: str, precoder: str, seed: int) -> tuple[float, float]:
    """Return the designs after which the upper end is within 20%, and the outage."""
    (model, snr_db), options = MODELS[name], {"rel_width": 0.366, "seed": seed}
    with warnings.catch_warnings(action="ignore"):  # one without a result counts as too many
        (row,) = twr.compare(
            twr.System(), precoder, snr_db, channels=model, **OUTAGE, **options
        ).rows()
    return row["draws"] if row["status"] == "width" else np.inf, row["outage"]


def cost(pool: Any, seeds: int) -> bool:
    lines, medians = [], []
    for name in MODELS:
        for precoder in ("mmse", "max-min-sinr"):
            draws, outages = np.transpose(
                pool.starmap(designs, [(name, precoder, k) for k in range(seeds)])
            )
            medians.append(np.median(draws))
            lines.append(
                [
                    name,
                    precoder,
                    f"{np.median(outages):.1e}",
                    f"{medians[-1]:,.0f}",
                    f"{draws.max():,.0f}",
                ]
            )
    show(
        f"±20% for K = 2, M = 4, over {seeds} seeds",
        ["model", "precoder", "outage", "median designs", "most"],
        lines,
    )
    return max(medians) <= BUDGET


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        sys.exit(not all([cost(workers, SEEDS), coverage(workers, REPEATS)]))
