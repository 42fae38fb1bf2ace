"""Estimated channels: how the ranking of precoders changes with the pilots' power.

The optimizer and the receivers see an estimate, while the signal meets the true channel.
"""

import sys

import twr_blocks as twr

DRAWS, POWERS = (
    (16, [0.1, 1]) if "--quick" in sys.argv else (4000, [0.01, 0.03, 0.1, 0.3, 1, 3, 10])
)
names = ["max-min-sinr", "min-ber", "mmse", "zfnc", "zf"]
results = twr.compare(twr.System(2, 4), names, 20, vary={"pilot_power": POWERS}, draws=DRAWS)
print(results)
results.plot("imperfect_csi.png")
