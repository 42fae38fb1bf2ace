"""Figure 3 of the paper: the weighted sum rate of one pair, with two relay antennas."""

import sys

import twr_blocks as twr

precoders = {
    "polyblock (Algorithm 2)": "max-sum-rate:method=polyblock",
    "rate profile": "rate-profile",
    "antenna selection": "antenna-selection:criterion=max-sum-rate",
}
snr_db, draws = ([0, 30], 4) if "--quick" in sys.argv else (range(0, 31, 5), 500)
results = twr.compare(
    twr.System(1, 2), precoders, snr_db, metric="rate", weights=[0.2, 0.8], draws=draws
)
print(results)
results.plot("paper_one_pair_rate.png")
