"""Figure 9 of the paper: the BER of QPSK with one and with two antennas per user."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

CURVES = {
    "Algorithm 3, N = 2": (2, "max-min-sinr:beams=alternating"),
    "MMSE, N = 2": (2, "mmse"),
    "alignment, N = 2": (2, "interference-alignment"),
    "max-min, N = 1": (1, "max-min-sinr"),
    "MMSE, N = 1": (1, "mmse"),
}
options = {"snr_db": range(0, 27, 2), "sampling": "importance", "rel_width": 0.4, "stop_ber": 1e-4}
if "--quick" in sys.argv:
    options = {"snr_db": [0, 8], "draws": 4}

# Each curve has a sweep of its own, since each ends at another SNR.
ax, curves = plt.figure(layout="constrained").gca(), {}
for label, (antennas, precoder) in CURVES.items():
    results = twr.compare(twr.System(2, 4, antennas), {label: precoder}, **options)
    print(results)
    results.plot(ax=ax)
    curves[label] = results[label]

ours = curves["Algorithm 3, N = 2"]
was_run = ours["draws"] > 0
snr_db = np.interp(3, -np.log10(ours["ber"][was_run]), ours["snr_db"][was_run])
claim = "the paper's lead over MMSE and alignment"
ax.plot([snr_db, snr_db + 10], [1e-3, 1e-3], "k:|", markersize=10, label=claim)
ax.set(ylim=(1e-5, 0.5), title="K = 2, M = 4, QPSK; bands are 95% intervals")
ax.legend(fontsize="small")
plt.savefig("paper_mimo_ber.png", dpi=110)
