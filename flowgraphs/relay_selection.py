"""The best of M relays amplifies and forwards beside the direct path, which gives the diversity
order M + 1: Zhao, Adve and Lim (IEEE Communications Letters, 2006), down to an outage of 1e-9."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad
from scipy.special import k1

import twr_blocks as twr

NEEDED = 3  # the SNR for 1 bit per channel use in two slots
LAST_SNR_DB = {2: 8} if "--quick" in sys.argv else {1: 52, 2: 36, 3: 28, 4: 24}


def outage(snr, relays):
    """The direct link's density, times the chance that every relay's SNR lacks the rest."""

    def relayed_below(x):
        root = 2 * np.sqrt(x * (x + 1)) / snr
        return 1 - root * k1(root) * np.exp(-2 * x / snr)

    def integrand(x):
        return np.exp(-x / snr) / snr * relayed_below(NEEDED - x) ** relays

    return quad(integrand, 0, NEEDED, epsabs=0, epsrel=1e-6)[0]


ax = plt.figure(layout="constrained").gca()
options = {"metric": "outage", "target_rate": 1, "sampling": "importance", "rel_width": 0.3}
for relays, last in LAST_SNR_DB.items():
    system = twr.System(1, relays, distributed=True, routing="one-way", direct_path=True)
    snr_db, label = np.arange(last, -1, -4)[::-1], f"M = {relays}"
    results = twr.compare(
        system,
        {label: "antenna-selection"},
        snr_db,
        channels=twr.Rayleigh(direct_gain=1),
        **options,
    )
    ours, formula = results[label], np.array([outage(10 ** (x / 10), relays) for x in snr_db])
    inside = (ours["outage_low"] <= formula) & (formula <= ours["outage_high"])
    print(f"{label}: the formula is inside {inside.sum()} of {inside.size} intervals;")
    print(f"  the diversity order is {results.diversity(label):.2f}")
    ax.plot(snr_db, formula, "k:", zorder=3, label=None if ax.lines else "formula")
    results.plot(ax=ax)
plt.savefig("relay_selection.png", dpi=110)
