"""What is a line of sight worth? The BER of 8-PSK over the Rician factor K, far down the curve."""

import sys

import twr_blocks as twr

QUICK = "--quick" in sys.argv
rules = {"draws": 20} if QUICK else {"sampling": "importance", "rel_width": 0.4}

results = twr.compare(
    twr.System(num_pairs=1, num_relay_ant=2),
    ["min-ber", "mmse", "antenna-selection"],
    snr_db=25,
    channels=twr.Rician(k_factor=0),
    modulation="8psk",
    vary={"k_factor": [0, 8] if QUICK else [0, 2, 4, 6, 8, 10]},
    **rules,
)
print(results)
results.plot("rician_fading.png")
