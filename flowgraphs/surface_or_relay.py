"""The power that 4 bits per channel use need with a passive surface, or a decoding relay in its
place, 80 m from the source: Fig. 4 of Björnson, Özdogan and Larsson (arXiv:1906.03949)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

RATE, NOISE = 4, 10 ** (-94 / 10)  # all powers are in mW
along = np.array([70, 80]) if "--quick" in sys.argv else np.arange(40, 101, 5)  # and 10 m aside
PAIR = {"num_pairs": 1, "routing": "one-way", "direct_path": True}

up = np.full(along.shape, 10 ** ((10 - 37.54 - 22 * np.log10(80)) / 10))  # the links' power gains
down = 10 ** ((5 - 37.54 - 22 * np.log10(np.hypot(along - 80, 10))) / 10)
direct = 10 ** ((5 - 35.11 - 36.7 * np.log10(np.hypot(along, 10))) / 10)
h = np.sqrt(np.c_[up, down]).reshape(-1, 1, 2, 1)
h_direct = np.sqrt(direct).reshape(-1, 1, 1, 1, 1) * (1 - np.eye(2)).reshape(2, 1, 2, 1)


def draw(label, ours, formula):
    ours, formula = 10 * np.log10(ours), 10 * np.log10(formula)
    print(f"{label}: {ours[along == 80][0]:.2f} dBm at 80 m; the formula is within", end=" ")
    print(f"{abs(ours - formula).max():.4f} dB")
    ax.plot(along, ours, "o-", label=label)
    ax.plot(along, formula, "k:", zorder=3)


ax, needed = plt.figure(layout="constrained").gca(), (2**RATE - 1) * NOISE
ax.plot(along, 10 * np.log10(needed / direct), "k--", label="no help")
for m in (25, 50, 100, 150):
    surface = twr.System(**PAIR, num_relay_ant=m, surface="passive")
    snr = twr.MaxMinSINR()(surface, h.repeat(m, 1), NOISE, h_direct=h_direct).objective
    draw(f"{m} elements", (2**RATE - 1) / snr, needed / (direct**0.5 + m * (up * down) ** 0.5) ** 2)

# At the best split, the relay and the destination hear the same SNR. That is linear in the power.
needed, snrs = (4**RATE - 1) * NOISE, []
for k, split in enumerate((up - direct) / down):
    relay = twr.System(
        **PAIR, num_relay_ant=1, user_power=2 / (1 + split), relay_power=2 / (1 + 1 / split)
    )
    given = {"channels": h[[k]], "channels_direct": h_direct[[k]], "noise_dbm": -94 + 30}
    snrs.append(4 ** twr.compare(relay, "df", metric="rate", **given)["df"]["sum_rate"][0] - 1)
draw(
    "decode-and-forward",
    (4**RATE - 1) / np.array(snrs),
    needed * (up + down - direct) / (2 * up * down),
)

ax.plot([], [], "k:", label="formula")
ax.set(xlabel="Place of the destination (m)", ylabel="Transmit power (dBm)")
ax.grid(alpha=0.3)
ax.legend()
plt.savefig("surface_or_relay.png", dpi=110)
