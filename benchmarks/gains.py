"""When optimising is worth it: python benchmarks/gains.py [MODEL ...]

The SNR that each optimising precoder saves over the best baseline, for two pairs and QPSK.
"""

import itertools
import math
import os
import sys
from typing import NamedTuple

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import twr_blocks as twr
from twr_blocks.common.tables import plain_table
from twr_blocks.stats.intervals import Estimate


class Model(NamedTuple):
    system: twr.System
    guess_db: float  #: at the SNR for a BER of 1e-3
    downlink_correlation: float = 1.0

    def draws(self, target: float) -> int:
        """A second channel widens the sampler's intervals, and here it flattens the curves too."""
        return DRAWS[target] * (1 if self.downlink_correlation == 1 else 4)


MODELS = {
    "one relay, M = 4": Model(twr.System(2, 4), 18),
    "a limit on each of 4 antennas": Model(twr.System(2, 4, relay_power=[1 / 4] * 4), 20),
    "8 relays, total limit": Model(twr.System(2, 8, distributed=True), 20),
    "8 relays, own limits": Model(twr.System(2, 8, distributed=True, relay_power=[1 / 8] * 8), 22),
    "two antennas per user, M = 4": Model(twr.System(2, 4, 2), 13),
    "an independent downlink, M = 4": Model(twr.System(2, 4), 22, downlink_correlation=0.0),
}
OURS = ("max-min-sinr", "min-ber")
#: Beside mmse. The rest cannot suppress the other pair, and so have an error floor above 1e-3.
BASELINES = ("zf", "zfnc", "probasemo", "zfdbf", "interference-alignment")
DRAWS = {1e-3: 10_000, 1e-6: 35_000}
STEP_DB, LONGEST_BRACKET_DB = 2.0, 5.0
_seeds = itertools.count()


class Measured(NamedTuple):
    """A value, and half of its 95% interval."""

    value: float
    reach: float


def log_ber(model: Model, name: str, snr_db: float, draws: int) -> Measured:
    """Each point has a seed of its own, so that their errors add as independent ones."""
    options = {"sampling": "importance", "draws": draws, "seed": next(_seeds)}
    options["downlink_correlation"] = model.downlink_correlation
    (row,) = twr.compare(model.system, name, snr_db, **options).rows()
    if row["status"] == "unmixed":
        return log_ber(model, name, snr_db, 2 * draws)
    low, value, high = (math.log(row[column]) for column in ("ber_low", "ber", "ber_high"))
    return Measured(value, max(value - low, high - value))


def needed_snr_db(model: Model, name: str, target: float, snr_db: float) -> Measured:
    """Interpolated in the log of the BER, between the nearest points on either side."""
    points, slope = {}, -0.5  # per dB
    while True:
        value, reach = log_ber(model, name, snr_db, model.draws(target))
        points[snr_db] = Measured(value - math.log(target), reach)
        low = max((db for db, point in points.items() if point.value > 0), default=-math.inf)
        high = min((db for db, point in points.items() if point.value <= 0), default=math.inf)
        if high - low <= LONGEST_BRACKET_DB:
            break
        if len(points) > 1:
            (first, one), (second, other) = list(points.items())[-2:]
            slope = min((one.value - other.value) / (first - second), -0.2)
        excess = points[snr_db].value  # aim a little beyond the target
        snr_db = round(snr_db - excess / slope + math.copysign(STEP_DB / 2, excess), 1)
        if not low < snr_db < high:
            snr_db = (low + high) / 2
    above, below = points[low], points[high]
    share = above.value / (above.value - below.value)
    reach = math.hypot((1 - share) * above.reach, share * below.reach)
    return Measured(
        low + share * (high - low), reach * abs(high - low) / (above.value - below.value)
    )


def best_baseline(model: Model, target: float, guess_db: float) -> tuple[str, Measured]:
    """Each is followed up, unless it is surely worse where the best so far meets the target."""
    best, needed = "mmse", needed_snr_db(model, "mmse", target, guess_db)
    for name in BASELINES:
        try:
            twr.precoder(name).check(model.system)
        except ValueError:
            continue
        there = log_ber(model, name, needed.value, model.draws(target))
        if there.value - there.reach < math.log(target):
            its = needed_snr_db(model, name, target, needed.value - STEP_DB / 2)
            best, needed = (name, its) if its.value < needed.value else (best, needed)
    return best, needed


def rows_of(title: str) -> list[list[str]]:
    model = MODELS[title]
    guess_db, rows, gains = model.guess_db, [], dict.fromkeys(OURS, 0.0)
    for target in DRAWS:
        baseline, theirs = best_baseline(model, target, guess_db)
        cells = []
        for name in OURS:
            ours = needed_snr_db(model, name, target, round(theirs.value - 2 * gains[name] - 1, 1))
            gains[name], reach = theirs.value - ours.value, math.hypot(theirs.reach, ours.reach)
            cells.append(f"{Estimate(gains[name], gains[name] - reach, gains[name] + reach):+.1f}")
        rows.append([title, f"{target:.0e}", baseline, f"{theirs.value:.1f}", *cells])
        print(*rows[-1], sep="; ", flush=True)
        guess_db = round(theirs.value + 14)
    return rows


if __name__ == "__main__":
    table = [row for title in sys.argv[1:] or MODELS for row in rows_of(title)]
    print(plain_table(["model", "BER", "best baseline", "its SNR, dB", *OURS], table))
