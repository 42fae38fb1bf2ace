"""Two pairs and a rooftop relay in Sionna RT's Munich, with one design per subcarrier.

On the CPU the ray tracer needs LLVM 19; it crashes with 14 and 15. On Debian:

    apt-get install libllvm19
    export DRJIT_LIBLLVM_PATH=$(ls /usr/lib/*/libLLVM-19.so)
"""

import sys

import numpy as np
from sionna import rt

import twr_blocks as twr

QUICK = "--quick" in sys.argv
scene = rt.load_scene(rt.scene.munich)
scene.frequency = 3.5e9
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=8, pattern="iso", polarization="V")
scene.add(rt.Receiver("relay", position=[8.5, 21, 27]))
for i, place in enumerate([(45, 90), (90, 70), (25, 130), (65, 45)]):
    scene.add(rt.Transmitter(f"user{i}", position=[*place, 1.5]))

paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=10**4 if QUICK else 10**6, seed=1)
frequencies = rt.subcarrier_frequencies(16 if QUICK else 512, 120e3)
system = twr.System(num_pairs=2, num_relay_ant=8, user_power=0.2, relay_power=1.0)  # watts
h = twr.from_ofdm_channel(system, paths.cfr(frequencies, out_type="numpy"))[0]
gains = 10 * np.log10(np.mean(np.abs(h) ** 2, axis=(0, 1, 3)))
print("Path gains:", ", ".join(f"{gain:.0f} dB" for gain in gains))

# The SNR is that at the transmitters, so it has to make up for the path loss. The subcarriers of
# one scene are not independent draws, so the intervals say nothing about other places.
snr_db = np.round(-gains.min()) + np.array([0, 5, 10])
print(twr.compare(system, ["max-min-sinr", "min-ber", "mmse"], snr_db, channels=h))
