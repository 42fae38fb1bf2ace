"""Correlated relay antennas and one distant pair: who pays, under which precoder?"""

import sys

from sionna.phy import config
from sionna.phy.channel import KroneckerModel, exp_corr_mat

import twr_blocks as twr

DRAWS = 20 if "--quick" in sys.argv else 4000
system = twr.System(num_pairs=2, num_relay_ant=4)
correlated = KroneckerModel(r_rx=exp_corr_mat(0.7, system.num_relay_ant))
channels = {
    "independent": twr.RayleighChannel(system),
    "correlated": twr.RayleighChannel(system, spatial_corr=correlated),
    "correlated, pair 1 at -10 dB": twr.RayleighChannel(system, correlated, [1, 1, 0.1, 0.1]),
}

print(f"{'channel':30}{'precoder':14}BER of pairs 0 and 1 at an Eb/N0 of 17 dB, with 95% intervals")
for label, channel in channels.items():
    for name in ("max-min-sinr", "max-sum-rate", "mmse"):
        config.seed = 1  # the same draws for each
        b, b_hat = twr.TwoWayRelayLink(system, name, channel=channel)(DRAWS, 17.0)
        meters = twr.BERMeter(), twr.BERMeter()
        for meter, pair in zip(meters, (slice(0, 2), slice(2, 4)), strict=True):
            meter(b[:, pair], b_hat[:, pair])
        print(f"{label:30}{name:14}" + "  ".join(f"{meter.interval():.1e}" for meter in meters))
