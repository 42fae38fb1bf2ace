"""How far all powers may fall as the relay's array grows, with maximum-ratio relaying on estimated
channels. The law is that of Dai and Dong (arXiv:1508.06656)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

antennas, draws = ([32, 64], 16) if "--quick" in sys.argv else ([32, 64, 128, 256, 512], 300)
PAIRS, RELAY_POWER = 5, 10  # before they fall, the users and their pilots have the power 1
EXPONENTS = {"fixed powers": 0, "powers / √M": 0.5, "powers / M": 1}


def sum_rate(m, exponent):
    """Return the sum rate and its interval. A noise of 30 dBm is 1 W."""
    power = m**-exponent
    system = twr.System(PAIRS, m, user_power=power, relay_power=RELAY_POWER * power)
    results = twr.compare(system, "mr", noise_dbm=30, pilot_power=power, metric="rate", draws=draws)
    return [results["mr"][column][0] for column in ("sum_rate", "sum_rate_low", "sum_rate_high")]


figure, ax = plt.subplots(layout="constrained")
for label, exponent in EXPONENTS.items():
    rate, low, high = np.transpose([sum_rate(m, exponent) for m in antennas])
    print(f"{label}: {rate.round(2)}, each within {np.max(high - low) / 2:.2f}")
    (line,) = ax.plot(antennas, rate, "o-", label=label)
    ax.fill_between(antennas, low, high, color=line.get_color(), alpha=0.2, linewidth=0)

# With powers / √M, the estimate has the power 2 K / √M. Each hop's SNR then stays finite, and the
# interference vanishes.
up, down = 2 * PAIRS, RELAY_POWER
limit = PAIRS * np.log2(1 + up * down / (up + down + 1))
print(f"The limit of powers / √M is {limit:.2f}")
ax.axhline(limit, color="black", linestyle=":", label="limit of powers / √M")
ax.set(xscale="log", xlabel="Relay antennas, M", ylabel="Sum rate (bit per channel use)")
ax.set_xticks(antennas, antennas)
ax.minorticks_off()
ax.grid(alpha=0.3)
ax.legend()
figure.savefig("power_scaling.png", dpi=110)
