"""Figure 4 of the paper: the polyblock method's best value and bound, for one pair at 10 dB."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import twr_blocks as twr

draws = 8 if "--quick" in sys.argv else 1000
h = np.random.default_rng(1).normal(size=(draws, 2, 2, 1, 2)).view(complex)[..., 0] / np.sqrt(2)
search = twr.precoder("max-sum-rate", weights=[0.2, 0.8], method="polyblock", history=True)
design = search(twr.System(1, 2), h, 0.1)
counts, found = design.iterations, design.history.objective[:, 0] > 0.999 * design.objective
low, high = stats.quantile_test(counts).confidence_interval()
print(f"Projections to a 1% certificate: median {np.median(counts):.0f} [{low:.0f}, {high:.0f}]")
for what, holds in {"Certified within three": counts <= 3, "Final after one": found}.items():
    low, high = stats.binomtest(holds.sum(), draws).proportion_ci()
    print(f"{what}: {holds.mean():.1%} [{low:.1%}, {high:.1%}] of the draws")

typical = np.argsort(design.iterations)[draws // 2]
steps = np.arange(1, max(design.iterations[typical], 1) + 1)
plt.plot(steps, design.history.bound[typical, steps - 1], "v-", label="upper bound")
plt.plot(steps, design.history.objective[typical, steps - 1], "o-", label="current best value")
plt.axvline(3, color="black", linestyle=":", label="the paper's example has its optimum")
plt.gca().set(xlabel="Iteration", ylabel="Weighted sum rate (bit per channel use)", xticks=steps)
plt.title("K = 1, M = 2, 10 dB: the draw with the median count")
plt.grid(alpha=0.3)
plt.legend()
plt.savefig("paper_convergence.png")
