"""Bits per second of the link, on all cores: python benchmarks/link.py"""

import time

import twr_blocks as twr
from twr_blocks.blocks import ops

DRAWS, SYMBOLS = 1024, 256


def modes(link):
    yield "eager", link
    if not ops.TORCH:
        import tensorflow as tf

        yield "tf.function", tf.function(link)


runs = {
    (mode, name): run
    for name in ("max-min-sinr", "mmse")
    for mode, run in modes(twr.TwoWayRelayLink(twr.System(), name, num_symbols=SYMBOLS))
}
rates = dict.fromkeys(runs, 0.0)
for _ in range(10):
    for key, run in runs.items():
        started = time.perf_counter()
        ops.to_numpy(run(DRAWS, 7.0)[1])  # an SNR of 10 dB
        rates[key] = max(rates[key], DRAWS * 4 * SYMBOLS * 2 / (time.perf_counter() - started))
for mode in dict.fromkeys(mode for mode, _ in runs):
    best, plain = rates[mode, "max-min-sinr"], rates[mode, "mmse"]
    print(
        f"{mode}: {best / 1e6:.1f} Mbit/s with max-min-sinr, {plain / 1e6:.1f} with mmse; "
        f"ratio {best / plain:.2f} (target 0.5)"
    )
