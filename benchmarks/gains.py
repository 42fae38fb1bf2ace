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
from twr_blocks.results import comparisons
from twr_blocks.stats.crossings import Crossing, distance_db


class Model(NamedTuple):
    system: twr.System
    #: For each target, the SNRs at which the optimisers' curves and the baselines' start.
    first_db: tuple[tuple[float, float], tuple[float, float]]
    downlink_correlation: float = 1.0


def own_limits(antennas: int, **options: Any) -> twr.System:
    return twr.System(2, antennas, relay_power=[1 / antennas] * antennas, **options)


MODELS = {
    "one relay, M = 4": Model(twr.System(2, 4), ((15, 15), (27, 27))),
    "a limit on each of 4 antennas": Model(own_limits(4), ((16, 16), (27, 27))),
    "8 relays, total limit": Model(twr.System(2, 8, distributed=True), ((13, 17), (21, 27))),
    "8 relays, own limits": Model(own_limits(8, distributed=True), ((15, 19), (23, 29))),
    "two antennas per user, M = 4": Model(twr.System(2, 4, 2), ((8, 12), (12, 23))),
    "an independent downlink, M = 4": Model(twr.System(2, 4), ((16, 18), (27, 32)), 0.0),
}
OURS = ("max-min-sinr", "min-ber")
#: Beside mmse. The rest cannot suppress the other pair, and so have an error floor above 1e-3.
BASELINES = ("zf", "zfnc", "probasemo", "zfdbf", "interference-alignment")
DRAWS, STEP_DB = {1e-3: 10_000, 1e-6: 35_000}, {1e-3: 2, 1e-6: 3}


def serves(name: str, system: twr.System) -> bool:
    try:
        twr.precoder(name).check(system)
    except ValueError:
        return False
    return True


def sweep(title: str, name: str, snr_db: Any, target: float, **options: Any) -> twr.Results:
    """Each curve has a sweep of its own, since each meets the target at another SNR."""
    system, _, correlation = MODELS[title]
    options |= {"sampling": "importance", "downlink_correlation": correlation}
    out = f"results/gains/{title}/{name} at {target:g} from {np.min(snr_db):g} dB"
    return twr.compare(system, name, snr_db, out=out, **options)


def crossing(title: str, name: str, first_db: float, target: float) -> Crossing:
    """A second channel widens the sampler's intervals, and so gets twice the draws."""
    draws = DRAWS[target] * (1 if MODELS[title].downlink_correlation == 1 else 2)
    snr_db = first_db + STEP_DB[target] * np.arange(8)
    while True:
        results = sweep(title, name, snr_db, target, draws=draws, stop_ber=target)
        if "unmixed" not in results[name]["status"]:
            return comparisons.crossing(results.record.first, name, "ber", target)
        draws *= 2


def needed_db(found: Crossing) -> float:
    return found.level_db(found.curve.rates)


def row_of(title: str, target: float, ours_db: float, theirs_db: float) -> list[str]:
    found = {"mmse": crossing(title, "mmse", theirs_db, target)}
    # Another baseline is followed up, unless it is surely worse where mmse meets the target.
    there = round(needed_db(found["mmse"]), 1)
    for name in (name for name in BASELINES if serves(name, MODELS[title].system)):
        (row,) = sweep(title, name, there, target, rel_width=1, max_draws=DRAWS[1e-6]).rows()
        if row["ber_low"] < target:
            found[name] = crossing(title, name, theirs_db, target)
    best = min(found, key=lambda name: needed_db(found[name]))
    gains = [distance_db(crossing(title, name, ours_db, target), found[best]) for name in OURS]
    row = [title, f"{target:.0e}", best, f"{needed_db(found[best]):.1f}"]
    row += [f"{gain:+.1f}" for gain in gains]
    print(*row, sep="; ", flush=True)
    return row


if __name__ == "__main__":
    table = [
        row_of(title, target, *first_db)
        for title in sys.argv[1:] or MODELS
        for target, first_db in zip(DRAWS, MODELS[title].first_db, strict=True)
    ]
    print(plain_table(["model", "BER", "best baseline", "its SNR, dB", *OURS], table))
