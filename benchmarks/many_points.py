"""The time of a sweep, its folder, its table and its plot grows in proportion to its points."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import twr_blocks as twr

SIZES = (300, 3000)
SWEEPS = {
    "SNRs": lambda n: {"snr_db": np.linspace(0, 30, n)},
    "varied numbers": lambda n: {"snr_db": 10, "vary": {"relay_power": np.linspace(1, 2, n)}},
    "the same at two SNRs": lambda n: {
        "snr_db": [0, 10],
        "vary": {"relay_power": np.linspace(1, 2, n)},
    },
    "varied labels": lambda n: {
        "snr_db": 10,
        "vary": {"relay_power": {f"p{k}": 1 + k for k in range(n)}},
    },
}


def seconds_of_steps(options: dict) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:

        def sweep(draws: int) -> twr.Results:
            return twr.compare(
                twr.System(), "mmse", metric="rate", draws=draws, out=folder, **options
            )

        steps = {
            "sweep": lambda: sweep(4),
            "grow": lambda: sweep(8),
            "table": lambda: str(twr.load_results(folder)),
            "plot": lambda: twr.load_results(folder).plot(Path(folder) / "plot.png"),
        }
        seconds = {}
        for name, step in steps.items():
            started = time.perf_counter()
            step()
            seconds[name] = time.perf_counter() - started
        return seconds


warnings.simplefilter("error", UserWarning)
seconds_of_steps(SWEEPS["SNRs"](3))  # loads all that is needed
print(f"Seconds for {SIZES[1]} points, and the ratio to {SIZES[0]}")
for label, options_for in SWEEPS.items():
    few, many = (seconds_of_steps(options_for(size)) for size in SIZES)
    cells = (f"{name} {many[name]:.1f} s, {many[name] / few[name]:.1f}" for name in many)
    print(f"{label}: {'; '.join(cells)}")
