"""The outage and error floors that a relay's EVM sets: Figures 2 and 3 of Matthaiou, Papadogiannis,
Björnson and Debbah (IEEE Communications Letters, 2013; arXiv:1307.2923)."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad
from scipy.special import k1

import twr_blocks as twr

QUICK = "--quick" in sys.argv
snr_db = [20, 30] if QUICK else range(0, 51, 5)
RULE = {"draws": 500} if QUICK else {"sampling": "importance", "rel_width": 0.1}


def outage(x, no, receiving, sending):
    """Their Proposition 1, for users of unit power and a relay of half that."""
    a, b = no * (1 + sending**2), 2 * no * (1 + receiving**2)
    c = (1 + sending**2) * (1 + receiving**2) - 1
    if (room := 1 - c * x) <= 0:
        return 1.0
    z = 2 * np.sqrt(((x + x**2) * 2 * no**2 / room**2 + (x * b) ** 2 / room**3) / room)
    return 1 - np.exp(-x * (a + b) / room - x * (1 + c * x) * b / room**2) * room * z * k1(z)


def ber(no, *evm):
    """Their equation (16) for BPSK, with t for the root of x."""
    return quad(lambda t: np.exp(-t * t) * outage(t * t, no, *evm), 0, 7)[0] / np.sqrt(np.pi)


def draw(ax, evm, formula, metric, options):
    system, label = twr.System(1, 1, relay_power=0.5, relay_evm=evm), f"EVM {evm[0]}, {evm[1]}"
    results = twr.compare(system, {label: "scaled-identity"}, snr_db, metric=metric, **options)
    ours, theirs = results[label], [formula(10 ** (-snr / 10), *evm) for snr in snr_db]
    inside = (ours[f"{metric}_low"] <= theirs) & (theirs <= ours[f"{metric}_high"])
    print(f"{metric}, {label}: the formula is inside {inside.sum()} of {inside.size} intervals,")
    print(f"  and at most {np.abs(ours[metric] / theirs - 1).max():.1%} from our points")
    ax.plot(snr_db, theirs, "k:", zorder=3, label=None if ax.lines else "Matthaiou et al.")
    results.plot(ax=ax)


figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
threshold = {"threshold_db": 10 * np.log10(31)}
for evm in [(0, 0), (0.05, 0.05), (0.1, 0.1), (0.2, 0.2)]:  # (receiving, sending)
    draw(left, evm, lambda *values: outage(31, *values), "outage", RULE | threshold)
for evm in [(0, 0), (0.1, 0.1), (0.15, 0.05), (0.2, 0)]:
    draw(right, evm, ber, "ber", RULE | {"modulation": "bpsk"})
figure.savefig("hardware_floors.png", dpi=110)
