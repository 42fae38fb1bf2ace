"""Sionna's 5G LDPC code with 16-QAM through the relay, with 95% intervals."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy import config
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import twr_blocks as twr

QUICK = "--quick" in sys.argv
config.seed = 1
system = twr.System(num_pairs=2, num_relay_ant=4)
encoder = LDPC5GEncoder(k=256, n=512, num_bits_per_symbol=4)
decoder = LDPC5GDecoder(encoder, num_iter=20)
ebno_db = np.array([6.0, 16.0]) if QUICK else np.arange(6.0, 17.0, 2.0)


def measure(link, ebno_db):
    meter = twr.BERMeter()
    for _ in range(1 if QUICK else 4):
        meter(*link(10 if QUICK else 250, ebno_db))
    return meter


for name, colour in (("max-min-sinr", "C0"), ("mmse", "C1")):
    link = twr.TwoWayRelayLink(
        system, name, num_bits_per_symbol=4, encoder=encoder, decoder=decoder
    )
    points = [measure(link, value) for value in ebno_db]
    for rate, style, unit in (("bler", "o-", "blocks"), ("ber", "s--", "bits")):
        estimates = [meter.interval(rate) for meter in points]
        for value, estimate in zip(ebno_db, estimates, strict=True):
            print(f"{name:13}{value:3.0f} dB   {rate.upper():5}{estimate:.1e}")
        rates, low, high = np.transpose(estimates)
        plt.semilogy(
            ebno_db, np.ma.masked_equal(rates, 0), style, color=colour, label=f"{name}, {unit}"
        )
        plt.fill_between(ebno_db, low, high, where=rates > 0, color=colour, alpha=0.2)

plt.gca().set(xlabel="Eb/N0 (dB)", ylabel="Error rate", title="Rate-1/2 LDPC code, 16-QAM")
plt.grid(alpha=0.3)
plt.legend()
plt.savefig("coded_link.png")
