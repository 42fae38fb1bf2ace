"""What a direct path and a shared budget cost, on one core: python benchmarks/cooperation.py

Exits with status 1 if a ratio is over its target.
"""

import sys
from dataclasses import replace
from functools import partial

from timing import NO, best_of, rayleigh, seconds, show

import twr_blocks as twr

DRAWS, SUBCARRIERS = 2048, 64
MOST_FOR_PAIRS, MOST_FOR_SHARING = {1: 1.5, 2: 3}, 5


def time_ratio(first, second) -> float:
    first(), second()
    times = best_of(5, first=partial(seconds, first), second=partial(seconds, second))
    return times["first"] / times["second"]


def direct_path() -> bool:
    rows, is_met = [], True
    for pairs, antennas in ((1, 1), (1, 4), (2, 4)):
        system = twr.System(pairs, antennas, routing="one-way")
        for name, metric in (
            ("scaled-identity", "rate"),
            ("mmse", "ber"),
            ("max-min-sinr", "rate"),
            ("max-min-sinr", "ber"),
            ("max-sum-rate", "rate"),
        ):
            sweep = partial(
                twr.compare, precoders=name, snr_db=[0, 10, 20], metric=metric, draws=DRAWS
            )
            ratio = time_ratio(
                partial(
                    sweep,
                    replace(system, direct_path=True),
                    channels=twr.Rayleigh(direct_gain=0.25),
                ),
                partial(sweep, system),
            )
            rows.append(
                [
                    f"K = {pairs}, M = {antennas}",
                    name,
                    metric,
                    f"{ratio:.2f}",
                    str(MOST_FOR_PAIRS[pairs]),
                ]
            )
            is_met &= ratio <= MOST_FOR_PAIRS[pairs]
    show(
        "A sweep with a direct path over one without",
        ["system", "precoder", "metric", "ratio", "target"],
        rows,
    )
    return is_met


def shared_budget() -> bool:
    rows, is_met = [], True
    for label, system in {
        "one link": twr.System(1, 1, routing="one-way"),
        "K = 2, M = 4": twr.System(),
        "a limit on each antenna": twr.System(relay_power=[0.25] * 4),
        "6 relays": twr.System(2, 6, distributed=True, relay_power=[0.2] * 6),
    }.items():
        sharing = replace(system, power_limit="subcarriers")
        h = rayleigh(system, 8 * SUBCARRIERS).reshape(8, SUBCARRIERS, *system.channel_shape)
        for name in ("max-min-sinr", "max-sum-rate", "min-ber"):
            design = twr.precoder(name)
            ratios = [
                time_ratio(partial(design, sharing, x, NO), partial(design, system, x, NO))
                for x in (h[0], h)
            ]
            rows.append([label, name, *(f"{ratio:.1f}" for ratio in ratios)])
            is_met &= max(ratios) <= MOST_FOR_SHARING
    title = (
        f"A budget for {SUBCARRIERS} subcarriers over separate designs (target {MOST_FOR_SHARING})"
    )
    show(title, ["system", "precoder", "one draw", "eight draws"], rows)
    return is_met


if __name__ == "__main__":
    sys.exit(not all([direct_path(), shared_budget()]))
