"""How well importance sampling covers under each channel model: python benchmarks/channel_models.py

The true BERs are by quadrature, for one pair. Exits with status 1 if fewer than 94% of the repeats
of a case have a result that covers it.
"""

import multiprocessing
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from timing import show

import twr_blocks as twr

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import known_laws as laws
from known_bers import first_antenna

REPEATS, LEAST_COVERAGE, BUDGET = 100, 0.94, 100_000
BERS = (1e-4, 1e-9)


class Case(NamedTuple):
    name: str
    model: Any
    law: Any  #: of the gain that the one relay antenna has
    system: twr.System = twr.System(1, 1)
    precoder: Any = "scaled-identity"
    path_gains: Any = (1, 1)

    def truth(self, snr_db: float) -> float:
        return laws.mean_over(self.law, snr_db, path_gains=self.path_gains)

    def snr_db_for(self, ber: float) -> int:
        return round(brentq(lambda db: np.log(self.truth(db) / ber), 5, 130, xtol=0.1))


def cases() -> list[Case]:
    def cell(**options: Any) -> twr.Geometry:
        return twr.Geometry(radius=1, path_loss_exponent=3.5, **options)

    dropped = laws.dropped(laws.nakagami(), 3.5)
    shadowed_rician = laws.shadowed(laws.dropped(laws.rician(8), 3.5), 8)
    return [
        Case(
            "Rayleigh, gains 4 and 1/4",
            twr.Rayleigh(path_gain=[4, 0.25]),
            laws.nakagami(),
            path_gains=(4, 0.25),
        ),
        Case(
            "Rayleigh, N = 2, r = 0.9",
            twr.Rayleigh(user_correlation=0.9),
            laws.correlated_pair(0.9),
            twr.System(1, 1, 2),
        ),
        Case("Nakagami, m = 2", twr.Nakagami(2), laws.nakagami(2)),
        Case(
            "Nakagami, m = 0.7, N = 3",
            twr.Nakagami(0.7),
            laws.nakagami(0.7, 3),
            twr.System(1, 1, 3),
        ),
        Case("Rician, K = 4", twr.Rician(4), laws.rician(4)),
        Case("Rician, K = 4, N = 3", twr.Rician(4), laws.rician(4, 3), twr.System(1, 1, 3)),
        Case("Rician, K = 15", twr.Rician(15), laws.rician(15)),
        Case("a user's own Rician, K = 4", laws.OwnRician(4), laws.rician(4)),
        Case(
            "Rician, K = 4, one antenna of two",
            twr.Rician(4),
            laws.rician(4),
            twr.System(1, 2),
            first_antenna,
        ),
        Case("a random drop", cell(), dropped),
        Case("a drop, 8 dB of shadowing", cell(shadowing_db=8), laws.shadowed(dropped, 8)),
        Case(
            "the same, Rician, K = 8", cell(shadowing_db=8, fading=twr.Rician(8)), shadowed_rician
        ),
    ]


def repeat(case: Case, snr_db: float, seed: int) -> list[float]:
    options = {"sampling": "importance", "rel_width": 0.4, "max_draws": BUDGET, "num_symbols": 4}
    with warnings.catch_warnings(action="ignore"):  # the table counts the unmixed ones
        results = twr.compare(
            case.system, case.precoder, snr_db, channels=case.model, seed=seed, **options
        )
    (row,) = results.rows()
    return [row["status"] != "unmixed", row["ber"], row["ber_low"], row["ber_high"], row["draws"]]


def coverage(pool: Any, repeats: int) -> bool:
    lines, least = [], 1.0
    for case in cases():
        for snr_db in map(case.snr_db_for, BERS):
            found = pool.starmap(repeat, [(case, snr_db, seed) for seed in range(repeats)])
            (is_mixed, ber, low, high, designs), truth = np.transpose(found), case.truth(snr_db)
            is_mixed = is_mixed > 0
            covers = np.mean(is_mixed & (low <= truth) & (truth <= high))
            least, width = min(least, covers), np.median((high - low)[is_mixed] / ber[is_mixed])
            lines.append([case.name, f"{snr_db}", f"{truth:.1e}", f"{covers:.0%}"])
            lines[-1] += [f"{np.mean(~is_mixed):.0%}", f"{width:.2f}", f"{np.median(designs):,.0f}"]
            print(*lines[-1], sep=" | ", file=sys.stderr)
    headers = ["model", "SNR dB", "true BER", "covers", "unmixed", "median width", "median designs"]
    show(f"{repeats} repeats, each to a width of 0.4 or {BUDGET:,} designs", headers, lines)
    return least >= LEAST_COVERAGE


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        sys.exit(not coverage(workers, int(sys.argv[1]) if sys.argv[1:] else REPEATS))
