"""A relay whose amplifiers saturate: how far must it back off, under which precoder?

Each antenna's amplifier follows Rapp's model. The optimizer and the receivers do not know of it.
"""

import sys

import sionna

import twr_blocks as twr

if sionna.__version__.startswith("1."):
    import tensorflow as xp
else:
    import torch as xp

DRAWS, BACK_OFF_DB = (16, [3]) if "--quick" in sys.argv else (8192, [0, 3, 6, 9, 12, 15])
SMOOTHNESS = 2


def saturating(system, precoder, back_off_db):
    """The back-off is the saturation power over an antenna's even share of the power limit."""
    saturation = 10 ** (back_off_db / 10) * system.relay_power / system.num_relay_ant

    def relay(y_r, a):
        x_r = a @ y_r
        gain = (1 + (abs(x_r) ** 2 / saturation) ** SMOOTHNESS) ** (-0.5 / SMOOTHNESS)
        return x_r * xp.complex(gain, 0 * gain)

    return twr.TwoWayRelayLink(system, precoder, num_bits_per_symbol=4, relay=relay)


names, vary = ["min-ber", "mmse", "zf"], {"back_off_db": BACK_OFF_DB}
results = twr.compare(twr.System(2, 4), names, 25, link=saturating, vary=vary, draws=DRAWS)
print(results)
results.plot("relay_amplifier.png")
