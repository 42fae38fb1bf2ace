"""Sionna's 5G LDPC code with 16-QAM through the relay, measured by Sionna's sim_ber."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy import config
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.utils import sim_ber

import twr_blocks as twr

QUICK = "--quick" in sys.argv
config.seed = 1
system = twr.System(num_pairs=2, num_relay_ant=4)
encoder = LDPC5GEncoder(k=256, n=512, num_bits_per_symbol=4)
decoder = LDPC5GDecoder(encoder, num_iter=20)
ebno_db = np.array([6.0, 16.0]) if QUICK else np.arange(6.0, 17.0, 2.0)

for name, colour in (("max-min-sinr", "C0"), ("mmse", "C1")):
    link = twr.TwoWayRelayLink(
        system, name, num_bits_per_symbol=4, encoder=encoder, decoder=decoder
    )
    print(name)
    ber, bler = sim_ber(link, ebno_db, 10 if QUICK else 250, max_mc_iter=1 if QUICK else 4)
    plt.semilogy(ebno_db, bler, "o-", color=colour, label=f"{name}, blocks")
    plt.semilogy(ebno_db, ber, "s--", color=colour, label=f"{name}, bits")

plt.gca().set(xlabel="Eb/N0 (dB)", ylabel="Error rate", title="Rate-1/2 LDPC code, 16-QAM")
plt.grid(alpha=0.3)
plt.legend()
plt.savefig("coded_link.png")
