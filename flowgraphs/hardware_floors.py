"""The outage floor that a relay's EVM sets, as in Matthaiou et al. (arXiv:1307.2923)."""

import sys

import numpy as np

import twr_blocks as twr

QUICK = "--quick" in sys.argv
THRESHOLD, EVMS = 31, [0, 0.02, 0.05, 0.1]

results = twr.compare(
    twr.System(num_pairs=1, num_relay_ant=1, relay_power=0.5),
    "scaled-identity",
    snr_db=[30, 60] if QUICK else range(20, 61, 5),
    vary={"relay_evm": EVMS},
    metric="outage",
    threshold_db=10 * np.log10(THRESHOLD),
    draws=200 if QUICK else 100_000,
)
print(results)

# Without noise, the SINR is the partner's share of both gains over the joint squared EVM. On
# Rayleigh fading that share is uniform.
figure = results.plot()
for evm in EVMS[1:]:
    floor = THRESHOLD * (2 * evm**2 + evm**4)
    figure.axes[0].axhline(floor, color="black", linestyle=":", linewidth=1)
    print(f"The floor at an EVM of {evm} is {floor:.5f}.")
figure.savefig("hardware_floors.png", dpi=150)
