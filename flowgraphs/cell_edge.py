"""Who gains in a cell? The CDF of the least rate, the cell-edge rate, and the energy efficiency."""

import sys

import numpy as np

import twr_blocks as twr

DRAWS, CIRCUIT_POWER = 40 if "--quick" in sys.argv else 10_000, 0.5  # in watts


def efficiency(system, design, h, no):
    """Return the bits per channel use and watt."""
    power = design.relay_power + np.sum(abs(design.u) ** 2, axis=(-2, -1)) + CIRCUIT_POWER
    return np.log2(1 + design.sinr).sum(-1) / 2 / power


results = twr.compare(
    twr.System(num_pairs=2, num_relay_ant=4, user_power=0.1, relay_power=0.4),
    {"Max-min SINR": "max-min-sinr", "Max sum rate": "max-sum-rate", "MMSE": "mmse"},
    noise_dbm=-94,
    channels=twr.Geometry(radius=100, path_loss_exponent=3.5, reference_loss_db=30, shadowing_db=6),
    metric="rate",
    measures={"efficiency": efficiency},
    draws=DRAWS,
)
print(results)
for label in results:
    print(f"Cell-edge rate of {label}: {results.quantile(label, 'min_rate', 0.05):.2f}")
print(f"Max sum rate over MMSE: {results.difference('Max sum rate', 'MMSE', 'efficiency'):+.2f}")
results.plot("cell_edge.png", "min_rate", kind="cdf", style="ieee")
