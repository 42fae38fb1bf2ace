"""How far all powers may fall as the relay's array grows, with maximum-ratio relaying on estimated
channels. The setting is that of Dai and Dong (arXiv:1508.06656)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

antennas, draws = ([32, 64], 16) if "--quick" in sys.argv else ([32, 64, 128, 256, 512], 300)
PAIRS, RELAY_POWER = 5, 10  # before they fall, the users and their pilots have the power 1
#: The powers of M by which the data and the pilots fall.
EXPONENTS = {"fixed powers": (0, 0), "all / √M": (0.5, 0.5), "data / M": (1, 0), "all / M": (1, 1)}


def sum_rate(m, exponents):
    """Return the sum rate and its interval. A noise of 30 dBm is 1 W."""
    power, pilots = (m**-exponent for exponent in exponents)
    system = twr.System(PAIRS, m, user_power=power, relay_power=RELAY_POWER * power)
    results = twr.compare(
        system, "mr", noise_dbm=30, pilot_power=pilots, metric="rate", draws=draws
    )
    return [results["mr"][column][0] for column in ("sum_rate", "sum_rate_low", "sum_rate_high")]


def limit(data, pilots):
    """Return the sum rate as M grows without end. The interference then vanishes, and each hop has
    M times its SNR per stream, times the power of the LMMSE estimate."""
    m = 1e12
    estimate = 1 / (1 + m**pilots / (2 * PAIRS))
    up, down = m ** (1 - data) * estimate * np.array([1, RELAY_POWER / (2 * PAIRS)])
    return PAIRS * np.log2(1 + up * down / (up + down + 1))


figure, ax = plt.subplots(layout="constrained")
for label, exponents in EXPONENTS.items():
    rate, low, high = np.transpose([sum_rate(m, exponents) for m in antennas])
    print(f"{label}: {rate.round(2)}, each within {np.max(high - low) / 2:.2f}")
    (line,) = ax.plot(antennas, rate, "o-", label=label)
    ax.fill_between(antennas, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    if sum(exponents) == 1:
        print(f"  The limit is {limit(*exponents):.2f}")
        ax.axhline(limit(*exponents), color=line.get_color(), linestyle=":")

ax.plot([], [], "k:", label="limit for large M")
ax.set(xscale="log", xlabel="Relay antennas, M", ylabel="Sum rate (bit per channel use)")
ax.set_xticks(antennas, antennas)
ax.minorticks_off()
ax.grid(alpha=0.3)
ax.legend()
figure.savefig("power_scaling.png", dpi=110)
