"""The best relay matrix for a one-way MIMO link with a white source, after Tang and Hua (IEEE
Transactions on Wireless Communications, 2007)."""

import sys

import numpy as np
from scipy.optimize import brentq

import twr_blocks as twr

snr_db, draws = ([0, 20], 8) if "--quick" in sys.argv else (range(0, 31, 5), 500)


def optimal_rate(first_hop, second_hop, no):
    """Pair the modes of both hops by strength, and share the relay's unit power among them."""
    a = np.linalg.svdvals(first_hop) ** 2 / first_hop.shape[1] / no
    b = np.linalg.svdvals(second_hop) ** 2 / no

    def powers(level):
        return np.maximum(np.sqrt(a**2 + 4 * a * b * level) - a - 2, 0) / (2 * b)

    q = powers(brentq(lambda level: powers(level).sum() - 1, 0, 1e9))
    return np.log2(1 + a * b * q / (1 + a + b * q)).sum() / 2


def formula(system, design, h, no):
    """A measure, so that it gets the very channels of our designs."""
    return np.array([optimal_rate(draw[:, 0], draw[:, 1], no) for draw in h])


system = twr.System(1, num_relay_ant=4, num_user_ant=4, routing="one-way", num_streams=4)
precoders = {
    "shaped source": "max-sum-rate",
    "white source": "max-sum-rate:beams=fixed",
    "white source, A = I": "scaled-identity",
}
measures = {"formula": formula}
results = twr.compare(system, precoders, snr_db, metric="rate", measures=measures, draws=draws)
ours = results["white source"]
inside = (ours["sum_rate_low"] <= ours["formula"]) & (ours["formula"] <= ours["sum_rate_high"])
print(f"White source: the formula is inside {inside.sum()} of {inside.size} intervals,")
print(f"  and at most {np.abs(ours['sum_rate'] / ours['formula'] - 1).max():.4%} from our points")
for snr in snr_db:
    gain = results.difference("shaped source", "white source", where={"snr_db": snr})
    print(f"At {snr} dB, shaping the source adds {gain:.2f} bit")

ax = results.plot().axes[0]
ax.plot(snr_db, ours["formula"], "k:", label="Tang and Hua")
ax.legend()
ax.figure.savefig("one_way_mimo.png", dpi=110)
