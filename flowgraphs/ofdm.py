"""OFDM over 3GPP TDL channels: how many subcarriers can share one design?"""

import sys

from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

import twr_blocks as twr

DRAWS, SIZES = (2, [4]) if "--quick" in sys.argv else (1024, [1, 4, 12, 48])
grid = ResourceGrid(num_ofdm_symbols=1, fft_size=48, subcarrier_spacing=30e3)
tdl = TDL("A", delay_spread=300e-9, carrier_frequency=3.5e9, num_rx_ant=4, num_tx_ant=1)
generate = GenerateOFDMChannel(tdl, grid)


def ofdm(system, precoder, group_size):
    def channel(batch_size):  # a TDL model is one link, so draw one per user
        return twr.from_ofdm_channel(system, generate(batch_size * system.num_users))

    # Each channel draw lasts for the 14 OFDM symbols of a slot.
    return twr.TwoWayRelayLink(
        system, precoder, channel=channel, group_size=group_size, num_symbols=14
    )


system, vary = twr.System(2, 4), {"group_size": SIZES}
print(twr.compare(system, "max-min-sinr", ebno_db=12, link=ofdm, vary=vary, draws=DRAWS))
