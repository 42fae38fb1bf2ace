"""Figure 8 of the paper: four single-antenna relays, under a total limit and under their own."""

import sys

import matplotlib.pyplot as plt

import twr_blocks as twr

snr_db, draws = ([0, 30], 4) if "--quick" in sys.argv else (range(0, 31, 5), 1000)
setups = {
    "one 4-antenna relay": (twr.System(2, 4), ["max-sum-rate"]),
    "total limit": (twr.System(2, 4, distributed=True), ["max-sum-rate", "zfdbf"]),
    "own limits": (
        twr.System(2, 4, distributed=True, relay_power=[0.25] * 4),
        ["max-sum-rate", "zfdbf"],
    ),
}
for setup, (system, names) in setups.items():
    precoders = {f"{name}, {setup}": name for name in names}
    results = twr.compare(
        system, precoders, snr_db, metric="rate", weights=[0.2, 0.8, 0.5, 0.5], draws=draws
    )
    print(results)
    results.plot(ax=plt.gca())
plt.title("K = 2, M = 4; bands are 95% intervals")
plt.legend(fontsize="small")
plt.savefig("paper_collaborative.png")
