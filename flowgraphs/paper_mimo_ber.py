"""Figure 9 of the paper: the BER of QPSK with one and with two antennas per user."""

import contextlib
import sys

import matplotlib.pyplot as plt

import twr_blocks as twr

snr_db, draws = ([0, 8], 4) if "--quick" in sys.argv else ([*range(0, 19, 2), 22, 26, 30], 2000)
one = {"max-min, N = 1": "max-min-sinr", "MMSE, N = 1": "mmse"}
two = {
    "Algorithm 3, N = 2": "max-min-sinr:beams=alternating",
    "joint max-min, N = 2": "max-min-sinr",
    "joint min-BER, N = 2": "min-ber",
    "MMSE, N = 2": "mmse",
    "alignment, N = 2": "interference-alignment",
}
for antennas, precoders in ((1, one), (2, two)):
    results = twr.compare(twr.System(2, 4, antennas), precoders, snr_db, draws=draws)
    print(results)
    results.plot(ax=plt.gca())
for label in list(two)[:3]:
    for other in list(two)[3:]:
        with contextlib.suppress(ValueError):  # a quick run does not reach that BER
            print(f"{label} over {other} at 1e-3: {results.gain(label, other, 1e-3):+.2f} dB")
plt.title("K = 2, M = 4, QPSK; bands are 95% intervals")
plt.legend(fontsize="small")
plt.savefig("paper_mimo_ber.png")
