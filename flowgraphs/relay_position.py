"""Where should the relay stand? The BER over its position between two pairs of users."""

import sys

import twr_blocks as twr

DRAWS, STEP = (20, 80) if "--quick" in sys.argv else (20_000, 20)
system = twr.System(num_pairs=2, num_relay_ant=4, user_power=0.1, relay_power=0.4)  # in watts
street = twr.Geometry(
    users=[[0, -10], [200, -10], [0, 10], [200, 10]],  # in metres
    path_loss_exponent=3.5,
    reference_loss_db=30,
)

vary = {"relays": range(20, 181, STEP)}  # along the x axis
names = ["min-ber", "max-min-sinr", "mmse", "zf"]
results = twr.compare(system, names, noise_dbm=-94, channels=street, vary=vary, draws=DRAWS)
print(results)
results.plot("relay_position.png")
