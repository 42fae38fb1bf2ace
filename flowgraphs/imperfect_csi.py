"""Estimated channels: how the ranking of precoders changes with the pilots' power.

The optimizer and the receivers see an estimate, while the signal meets the true channel.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

DRAWS = 16 if "--quick" in sys.argv else 4000
system, snr_db = twr.System(num_pairs=2, num_relay_ant=4), 20
names = ["max-min-sinr", "min-ber", "mmse", "zfnc", "zf"]
pilot_db = np.arange(-20, 11, 5)

sweeps = [
    twr.compare(system, names, snr_db, draws=DRAWS, pilot_power=10 ** (db / 10)) for db in pilot_db
]
for db, results in zip(pilot_db, sweeps, strict=True):
    print(f"Pilots at {db:+d} dB:", results, sep="\n")

for name in names:
    ber, low, high = ([r[name][key][0] for r in sweeps] for key in ("ber", "ber_low", "ber_high"))
    plt.semilogy(pilot_db, ber, "o-", label=name)
    plt.fill_between(pilot_db, low, high, alpha=0.2)
plt.gca().set(xlabel="Pilot power over data power (dB)", ylabel="Bit error rate")
plt.title(f"K = 2, M = 4, QPSK at {snr_db} dB; bands are 95% intervals")
plt.grid(alpha=0.3)
plt.legend()
plt.savefig("imperfect_csi.png")
