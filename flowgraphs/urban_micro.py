"""Two pairs around a relay in a 3GPP urban-micro cell, with OFDM and an LDPC code.

The model is wired by hand, since each user's codeword spans all subcarriers. Every draw is a new
drop. Each user's channel is normalised, so path loss and shadowing are left out.
"""

import sys

import sionna
from sionna.phy.channel import GenerateOFDMChannel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import AntennaArray, UMi
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource
from sionna.phy.ofdm import ResourceGrid

import twr_blocks as twr

if sionna.__version__.startswith("1."):
    import tensorflow as xp
else:
    import torch as xp

CARRIER, SUBCARRIERS, SYMBOLS, WIDTH = 3.5e9, 24, 6, 4  # 16-QAM
N = SUBCARRIERS * SYMBOLS * WIDTH
grid = ResourceGrid(num_ofdm_symbols=1, fft_size=SUBCARRIERS, subcarrier_spacing=120e3)
encoder = LDPC5GEncoder(k=N // 2, n=N, num_bits_per_symbol=WIDTH)
decoder = LDPC5GDecoder(encoder, num_iter=12)


def urban_micro(system, precoder):
    users = system.num_users
    relay_array = AntennaArray(1, system.num_relay_ant // 2, "dual", "cross", "38.901", CARRIER)
    user_array = AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    cell = UMi(CARRIER, "low", user_array, relay_array, "uplink")
    generate = GenerateOFDMChannel(cell, grid, normalize_channel=True)
    source, optimizer = BinarySource(), twr.PrecoderOptimizer(system, precoder)
    transmitter, receiver = twr.UserTransmitter(system, WIDTH), twr.UserReceiver(system, WIDTH)
    uplink, relay, downlink = twr.Uplink(system), twr.AFRelay(), twr.Downlink(system)

    def model(batch_size, ebno_db):
        no = 10 ** (-ebno_db / 10) / (WIDTH * encoder.coderate)
        cell.set_topology(*gen_single_sector_topology(batch_size, users, "umi"))
        h = twr.from_ofdm_channel(system, generate(batch_size))[:, 0]  # [B, subcarrier, M, U, N]
        a, u = optimizer(h, no)
        bits = source([batch_size, users, encoder.k])
        by_subcarrier = xp.reshape(encoder(bits), [-1, users, SUBCARRIERS, SYMBOLS * WIDTH])
        x, s = transmitter(xp.einsum("bufn->bfun", by_subcarrier), u)
        y = downlink(relay(uplink(x, h, no), a), h, no)
        llr = xp.einsum("bfun->bufn", receiver(y, s, h, a, u, no))
        return twr.from_partner(bits), decoder(xp.reshape(llr, [-1, users, N]))

    return model


names, sweep = ["max-sum-rate", "mmse", "zf"], {"ebno_db": range(6, 19, 3), "draws": 1024}
if "--quick" in sys.argv:
    names, sweep = ["mmse"], {"ebno_db": [8], "draws": 8, "batch_size": 8}
results = twr.compare(twr.System(2, 4), names, link=urban_micro, **sweep)
print(results)
results.plot("urban_micro.png", "bler")
