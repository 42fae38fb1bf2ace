"""When optimising is worth it: python benchmarks/gains.py [MODEL ...]

The SNR that each optimising precoder saves over the best baseline, for two pairs and QPSK. It
resumes from the folder results/gains.
"""

import os
import sys
from typing import Any, NamedTuple

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np

import twr_blocks as twr
from twr_blocks.common.tables import plain_table


class Model(NamedTuple):
    system: twr.System
    first_db: tuple[float, float]  #: for each target, an SNR that is too low for every precoder
    downlink_correlation: float = 1.0


def own_limits(antennas: int, **options: Any) -> twr.System:
    return twr.System(2, antennas, relay_power=[1 / antennas] * antennas, **options)


MODELS = {
    "one relay, M = 4": Model(twr.System(2, 4), (15, 27)),
    "a limit on each of 4 antennas": Model(own_limits(4), (15, 28)),
    "8 relays, total limit": Model(twr.System(2, 8, distributed=True), (13, 22)),
    "8 relays, own limits": Model(own_limits(8, distributed=True), (15, 24)),
    "two antennas per user, M = 4": Model(twr.System(2, 4, 2), (9, 13)),
    "an independent downlink, M = 4": Model(twr.System(2, 4), (15, 28), downlink_correlation=0.0),
}
OURS = ("max-min-sinr", "min-ber")
#: Beside mmse. The rest cannot suppress the other pair, and so have an error floor above 1e-3.
BASELINES = ("zf", "zfnc", "probasemo", "zfdbf", "interference-alignment")
DRAWS = {1e-3: 20_000, 1e-6: 35_000}
STEP_DB = 2


def serves(name: str, system: twr.System) -> bool:
    try:
        twr.precoder(name).check(system)
    except ValueError:
        return False
    return True


def needed_db(results: twr.Results, name: str, target: float) -> float:
    curve = results[name]
    was_run = curve["ber"] > 0
    return np.interp(-np.log(target), -np.log(curve["ber"][was_run]), curve["snr_db"][was_run])


def row_of(title: str, target: float, first_db: float) -> list[str]:
    system, _, correlation = MODELS[title]
    options = {
        "sampling": "importance",
        "draws": DRAWS[target],
        "downlink_correlation": correlation,
    }
    folder, grid = f"results/gains/{title}/{target:g}", first_db + STEP_DB * np.arange(12)

    def sweep(*baselines: str) -> twr.Results:
        names = [*OURS, "mmse", *baselines]
        out = f"{folder}/curves"
        return twr.compare(system, names, grid, stop_ber=target, out=out, **options)

    # Another baseline is followed up, unless it is surely worse where mmse meets the target.
    there = round(needed_db(sweep(), "mmse", target), 1)
    others = [name for name in BASELINES if serves(name, system)]
    rows = twr.compare(system, others, there, out=f"{folder}/baselines", **options).rows()
    rivals = [row["precoder"] for row in rows if row["ber_low"] < target]
    results = sweep(*rivals)
    best = min(["mmse", *rivals], key=lambda name: needed_db(results, name, target))
    gains = [f"{results.gain(name, best, target):+.1f}" for name in OURS]
    row = [title, f"{target:.0e}", best, f"{needed_db(results, best, target):.1f}", *gains]
    print(*row, sep="; ", flush=True)
    return row


if __name__ == "__main__":
    table = [
        row_of(title, target, first_db)
        for title in sys.argv[1:] or MODELS
        for target, first_db in zip(DRAWS, MODELS[title].first_db, strict=True)
    ]
    print(plain_table(["model", "BER", "best baseline", "its SNR, dB", *OURS], table))
