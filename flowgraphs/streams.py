"""The sum rate of one pair with two antennas each, for one and for two streams per user."""

import sys

import twr_blocks as twr

QUICK = "--quick" in sys.argv

results = twr.compare(
    twr.System(num_pairs=1, num_relay_ant=4, num_user_ant=2),
    ["max-sum-rate", "mmse"],
    snr_db=[0, 30] if QUICK else range(0, 31, 5),
    vary={"num_streams": [1, 2]},
    metric="rate",
    draws=8 if QUICK else 300,
)
print(results)
results.plot("streams.png")
