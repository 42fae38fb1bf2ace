"""The sum rate of every scheme, over the SNR and over the relay's position between two users."""

import sys

import matplotlib.pyplot as plt

import twr_blocks as twr

QUICK = "--quick" in sys.argv
SCHEMES = {
    "Cut-set bound": "cut-set",
    "Lattice codes": "lattice",
    "Two-way DF": "df:criterion=max-sum-rate",
    "Two-way AF": "max-sum-rate",
    "One-way AF": "four-slot",
    "No relay": "direct",
}

# The users are 1 m apart, so the SNR is that of their direct link.
system = twr.System(num_pairs=1, num_relay_ant=1)
line = twr.Geometry(users=[[0, 0], [1, 0]], relays=0.5, path_loss_exponent=4)
options = {"channels": line, "metric": "rate", "draws": 50 if QUICK else 5000}
positions = [k / 20 for k in range(1, 20, 6 if QUICK else 1)]
over_snr = twr.compare(system, SCHEMES, range(-20, 21, 20 if QUICK else 4), **options)
over_position = twr.compare(system, SCHEMES, 0, vary={"relays": positions}, **options)
print(over_snr)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
over_snr.plot(ax=left)
over_position.plot(ax=right)
left.set_title("The relay in the middle")
right.set_title("An SNR of 0 dB")
right.get_legend().remove()
figure.savefig("schemes.png", dpi=110)
