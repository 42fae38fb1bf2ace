"""Figure 4 of the paper: the polyblock method's best value and bound, for one pair at 10 dB."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

draws = 4 if "--quick" in sys.argv else 1000
h = np.random.default_rng(1).normal(size=(draws, 2, 2, 1, 2)).view(complex)[..., 0] / np.sqrt(2)
search = twr.precoder("max-sum-rate", weights=[0.2, 0.8], method="polyblock", history=True)
design = search(twr.System(1, 2), h, 0.1)
counts, found = design.iterations, design.history.objective[:, 0] > 0.999 * design.objective
print(f"Projections to a 1% certificate: median {np.median(counts):.0f}, most {counts.max()}")
print(f"Certified within three: {np.mean(counts <= 3):.1%} of draws")
print(f"Best value final after one: {found.mean():.1%}")

typical = np.argsort(design.iterations)[draws // 2]
steps = np.arange(1, max(design.iterations[typical], 1) + 1)
plt.plot(steps, design.history.bound[typical, steps - 1], "v-", label="upper bound")
plt.plot(steps, design.history.objective[typical, steps - 1], "o-", label="current best value")
plt.gca().set(xlabel="Iteration", ylabel="Weighted sum rate (bit per channel use)", xticks=steps)
plt.title("K = 1, M = 2, 10 dB: the draw with the median count")
plt.grid(alpha=0.3)
plt.legend()
plt.savefig("paper_convergence.png")
