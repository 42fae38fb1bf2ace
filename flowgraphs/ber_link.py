"""The two-way relay link, wired by hand: BER against the Gaussian approximation."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm
from sionna.phy import config
from sionna.phy.mapping import BinarySource

import twr_blocks as twr

DRAWS = 20 if "--quick" in sys.argv else 4000
config.seed = 1
system = twr.System(num_pairs=2, num_relay_ant=4)
source, channel = BinarySource(), twr.RayleighChannel(system)
optimizer = twr.PrecoderOptimizer(system, "max-min-sinr")
transmitter, receiver = twr.UserTransmitter(system), twr.UserReceiver(system)
uplink, relay, downlink = twr.Uplink(system), twr.AFRelay(), twr.Downlink(system)

snr_db, measured, theory = np.arange(0, 21, 4), [], []
for snr in snr_db:
    no, meter = 10 ** (-snr / 10), twr.BERMeter()
    h = channel(DRAWS)
    a, u = optimizer(h, no)
    bits = source([DRAWS, system.num_users, 128])
    x, s = transmitter(bits, u)
    y = downlink(relay(uplink(x, h, no), a), h, no)
    meter(twr.from_partner(bits), receiver(y, s, h, a, u, no))
    measured.append(meter.interval())
    theory.append(norm.sf(np.sqrt(optimizer.design.sinr)).mean())
    print(f"{snr:3d} dB   BER and its 95% interval: {measured[-1]:.2e}")

ber, low, high = np.transpose(measured)
plt.semilogy(snr_db, theory, label="mean Q(sqrt(SINR)) on the same draws")
plt.errorbar(snr_db, ber, [ber - low, high - ber], fmt="o", label="measured, with 95% intervals")
plt.gca().set(xlabel="SNR (dB)", ylabel="Bit error rate", title="max-min-sinr, K = 2, M = 4, QPSK")
plt.grid(alpha=0.3)
plt.legend()
plt.savefig("ber_link.png")
