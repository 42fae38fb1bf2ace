"""OFDM over 3GPP TDL channels: how many subcarriers can share one design?"""

import sys

from sionna.phy import config
from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

import twr_blocks as twr

DRAWS = 2 if "--quick" in sys.argv else 200
system = twr.System(num_pairs=2, num_relay_ant=4)
grid = ResourceGrid(num_ofdm_symbols=1, fft_size=48, subcarrier_spacing=30e3)
tdl = TDL("A", delay_spread=300e-9, carrier_frequency=3.5e9, num_rx_ant=4, num_tx_ant=1)
generate = GenerateOFDMChannel(tdl, grid)


def channel(batch_size):
    """[batch_size, 1, 48, M, U, N]. A TDL model is one link, so draw one per user."""
    return twr.from_ofdm_channel(system, generate(batch_size * system.num_users))


print("subcarriers per design   BER at an Eb/N0 of 12 dB, with its 95% interval")
for group_size in (1, 4, 12, 48):
    config.seed = 1  # the same channels, bits and noise for each
    # Each channel draw lasts for the 14 OFDM symbols of a slot.
    link = twr.TwoWayRelayLink(
        system, "max-min-sinr", channel=channel, group_size=group_size, num_symbols=14
    )
    meter = twr.BERMeter()
    meter(*link(DRAWS, 12.0))
    print(f"{group_size:22d}   {meter.interval():.2e}")
