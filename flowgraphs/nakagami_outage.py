"""The outage of one-way relaying on Nakagami fading: the variable-gain curves in Figure 2 of
Björnson, Matthaiou and Debbah (IEEE Transactions on Communications, 2013; arXiv:1311.2634)."""

import itertools
import sys
from math import factorial

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import kv

import twr_blocks as twr

M = 2  # Nakagami's m, on both hops
snr_db = np.array([20] if "--quick" in sys.argv else range(0, 41, 5))


def outage(x, no, evm):
    """Their Theorem 1, for unit powers and path gains, and the same EVM on both hops."""
    b, y = no * (1 + evm**2), x / (1 - x * (2 * evm**2 + evm**4))
    root, total = np.sqrt(b * b + no**2 / y), 0
    for j, n in itertools.product(range(M), repeat=2):
        for k in range(j + 1):
            orders = factorial(k) * factorial(j - k) * factorial(n) * factorial(M - n - 1)
            powers = (M * y) ** (M + j) * b ** (M - n - 1 + j - k) * root ** (n + k + 1)
            total += powers / orders * kv(n - k + 1, 2 * M * y * root)
    return 1 - 2 * np.exp(-2 * M * y * b) * total


ax = plt.figure(layout="constrained").gca()
for x, evm in itertools.product([31, 3], [0.1, 0]):
    system, label = twr.System(1, 1, routing="one-way", relay_evm=evm), f"SINR < {x}, EVM {evm}"
    options = {"metric": "outage", "threshold_db": 10 * np.log10(x), "sampling": "importance"}
    results = twr.compare(
        system, {label: "scaled-identity"}, snr_db, channels=twr.Nakagami(M), **options
    )
    ours, theirs = results[label], outage(x, 10 ** (-snr_db / 10), evm)
    inside = (ours["outage_low"] <= theirs) & (theirs <= ours["outage_high"])
    print(f"{label}: the formula is inside {inside.sum()} of {inside.size} intervals,")
    print(f"  and at most {np.abs(ours['outage'] / theirs - 1).max():.1%} from our points")
    ax.plot(snr_db, theirs, "k:", zorder=3, label=None if ax.lines else "Björnson et al.")
    results.plot(ax=ax)
plt.savefig("nakagami_outage.png", dpi=110)
