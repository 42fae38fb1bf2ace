"""Figure 5 of the paper: semidefinite programs solved by Dinkelbach's method and by bisection."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

draws, snr_db = 4 if "--quick" in sys.argv else 1000, np.arange(0, 31, 5)
h = np.random.default_rng(1).normal(size=(draws, 4, 4, 1, 2)).view(complex)[..., 0] / np.sqrt(2)
for method, colour in (("dinkelbach", "C0"), ("bisection", "C1")):
    for tol, style in ((1e-2, "o-"), (1e-4, "s--")):
        precoder = twr.precoder("max-min-sinr", method=method, tol=tol)
        counts = [
            precoder(twr.System(2, 4), h, 10 ** (-snr / 10)).iterations.mean() for snr in snr_db
        ]
        print(f"{method:11} tol {tol:<7g}", *(f"{count:5.1f}" for count in counts))
        plt.plot(snr_db, counts, style, color=colour, label=f"{method}, tol {tol:g}")
plt.gca().set(xlabel="SNR (dB)", ylabel="Mean iterations", ylim=(0, 20), title="K = 2, M = 4")
plt.grid(alpha=0.3)
plt.legend(ncols=2, fontsize="small")
plt.savefig("paper_iterations.png")
