"""The outage of cooperative diversity, after Laneman, Tse and Wornell (IEEE Transactions on
Information Theory, 2004): a source, a relay and a destination, on three equal Rayleigh links."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad
from scipy.special import gammainc, k1

import twr_blocks as twr

snr_db = np.array([20] if "--quick" in sys.argv else range(0, 41, 5))
snr = 10 ** (snr_db / 10)
NEEDED = 3  # the SNR for 1 bit per channel use in two slots


def amplified(snr):
    """The direct link's density, times the chance that the relayed SNR lacks the rest."""

    def relayed_below(x):
        root = 2 * np.sqrt(x * (x + 1)) / snr
        return 1 - root * k1(root) * np.exp(-2 * x / snr)

    return quad(lambda x: np.exp(-x / snr) / snr * relayed_below(NEEDED - x), 0, NEEDED, epsabs=0)[
        0
    ]


one, two = gammainc(1, NEEDED / snr), gammainc(2, NEEDED / snr)  # one link fails; a sum of two does
curves = {
    "direct": ("direct", gammainc(1, 1 / snr)),
    "fixed decode-and-forward": ("df:selective=false", one + (1 - one) * two),
    "selective decode-and-forward": ("df", one * one + (1 - one) * two),
    "amplify-and-forward": ("scaled-identity", np.array([*map(amplified, snr)])),
}
system = twr.System(num_pairs=1, num_relay_ant=1, routing="one-way", direct_path=True)
options = {"metric": "outage", "target_rate": 1, "sampling": "importance"}
names = {label: name for label, (name, _) in curves.items()}
results = twr.compare(system, names, snr_db, channels=twr.Rayleigh(direct_gain=1), **options)

ax = plt.figure(layout="constrained").gca()
for label, (_, formula) in curves.items():
    ours = results[label]
    inside = (ours["outage_low"] <= formula) & (formula <= ours["outage_high"])
    print(f"{label}: the formula is inside {inside.sum()} of {inside.size} intervals,")
    print(f"  and at most {np.abs(ours['outage'] / formula - 1).max():.1%} from our points")
    ax.plot(snr_db, formula, "k:", zorder=3, label=None if ax.lines else "formulas")
results.plot(ax=ax)
plt.savefig("cooperative_outage.png", dpi=110)
