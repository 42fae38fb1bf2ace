"""A full-duplex relay has twice the time of a half-duplex one, but hears itself. Its rate over the
gain of that loop, at its full power and at its best, on Rayleigh hops of 20 dB."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

loops_db, draws = ([-20, 0], 400) if "--quick" in sys.argv else (range(-40, 11, 5), 10_000)
SNR, PAIR = 100, {"num_pairs": 1, "num_relay_ant": 1, "routing": "one-way"}


def mean_rate(loop_gain, adapts):
    """The mean of log2(1 + SINR), over evenly spaced quantiles of both hops' SNRs."""
    up = -SNR * np.log((np.arange(2000) + 0.5) / 2000)
    down, loop = up[:, None], SNR * loop_gain
    power = np.minimum(np.sqrt((up + 1) / (down * loop)), 1) if adapts else 1
    return np.log2(1 + up * down * power / (up + (1 + loop * power) * (1 + down * power))).mean()


ax, loops = plt.figure(layout="constrained").gca(), 10 ** (np.array(loops_db) / 10)
names, options = (
    {"best power": "max-sum-rate", "full power": "scaled-identity"},
    {"metric": "rate", "draws": draws},
)
full = twr.compare(twr.System(**PAIR, slots=1), names, 20, vary={"loop_gain": loops}, **options)
half = twr.compare(twr.System(**PAIR), {"half duplex": "max-sum-rate"}, 20, **options)
for label, rows, formula in [
    *((name, full[name], [mean_rate(x, name == "best power") for x in loops]) for name in names),
    ("half duplex", half["half duplex"], [mean_rate(0, False) / 2]),
]:
    rate, low, high = (rows[column] for column in ("sum_rate", "sum_rate_low", "sum_rate_high"))
    inside = (low <= formula) & (formula <= high)
    print(
        f"{label}: {rate.round(2)}; the formula is inside {inside.sum()} of {inside.size} intervals"
    )
    rate, low, high, formula, _ = np.broadcast_arrays(rate, low, high, formula, loops)
    ax.plot(loops_db, rate, "o-", label=label)
    ax.fill_between(loops_db, low, high, alpha=0.2, linewidth=0)
    ax.plot(loops_db, formula, "k:", zorder=3, label="formula" if label == "half duplex" else None)

ax.set(xlabel="Gain of the loop (dB)", ylabel="Rate (bit per channel use)")
ax.grid(alpha=0.3)
ax.legend()
plt.savefig("full_duplex.png", dpi=110)
