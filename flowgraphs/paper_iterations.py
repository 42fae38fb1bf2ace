"""Figure 5 of the paper: semidefinite programs solved by Dinkelbach's method and by bisection."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import twr_blocks as twr

draws, snr_db = 4 if "--quick" in sys.argv else 1000, np.arange(0, 31, 5)
h = np.random.default_rng(1).normal(size=(draws, 4, 4, 1, 2)) @ [1, 1j] / np.sqrt(2)


def draw(label, counts, style, colour):
    mean = np.mean(counts, axis=1)
    reach = stats.t.ppf(0.975, draws - 1) * stats.sem(counts, axis=1)
    print(f"{label}:", *(f"{m:.2f} ± {r:.2f}," for m, r in zip(mean, reach, strict=True)))
    plt.errorbar(snr_db, mean, reach, fmt=style, color=colour, label=label)


plt.figure(layout="constrained")
for method, colour in (("dinkelbach", "C0"), ("bisection", "C1")):
    for tol, style in ((1e-2, "o-"), (1e-4, "s--")):
        precoder = twr.precoder("max-min-sinr", method=method, tol=tol)
        designs = [precoder(twr.System(2, 4), h, 10 ** (-snr / 10)) for snr in snr_db]
        draw(f"{method}, tol {tol:g}", [design.iterations for design in designs], style, colour)

# The paper's bisection halves a range t to an absolute 0.01. No t is below the optimum.
halvings = [np.ceil(np.log2(design.objective / 0.01)) for design in designs]
draw("the paper's bisection, at least", halvings, ":", "black")
plt.axhspan(5, 6, color="black", alpha=0.15, linewidth=0, label="the paper's Dinkelbach")
plt.gca().set(xlabel="SNR (dB)", ylabel="Mean iterations", ylim=(0, 21))
plt.title("K = 2, M = 4; bars are 95% intervals")
plt.grid(alpha=0.3)
plt.legend(ncols=2, fontsize="small", loc="upper center")
plt.savefig("paper_iterations.png")
