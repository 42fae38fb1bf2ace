"""The SNR behind a passive surface grows as the square of its elements, if their phases are set for
the channel, and only in proportion to them otherwise. That is the law of Wu and Zhang (2019)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

elements, draws = ([4, 16], 200) if "--quick" in sys.argv else (4 ** np.arange(1, 7), 2000)
#: The mean SNR on Rayleigh links of unit power. Each aligned element adds pi / 4 to the amplitude.
FORMULAS = {
    "max-min-sinr": lambda m: m + m * (m - 1) * np.pi**2 / 16,
    "random-phases": lambda m: m,
}

results = twr.compare(
    twr.System(num_pairs=1, routing="one-way", surface="passive"),
    list(FORMULAS),
    snr_db=0,
    vary={"num_relay_ant": elements},
    metric="rate",
    measures={"received": lambda system, design, h, no: design.sinr[:, 0]},
    draws=draws,
)
print(results)

ax, m = plt.figure(layout="constrained").gca(), np.array(elements)
results.plot(quantity="received", ax=ax)
for name, formula in FORMULAS.items():
    inside = (results[name]["received_low"] <= formula(m)) & (
        formula(m) <= results[name]["received_high"]
    )
    print(f"{name}: the formula is inside {inside.sum()} of {inside.size} intervals")
    ax.plot(m, formula(m), "k:", zorder=3, label="formula" if name == "max-min-sinr" else None)
ax.plot(m, m**2 * np.pi**2 / 16, "k--", linewidth=0.8, label="M² π² / 16")
ax.set(xscale="log", yscale="log", xlabel="Elements, M", ylabel="Mean received SNR")
ax.legend()
plt.savefig("surface_scaling.png", dpi=110)
