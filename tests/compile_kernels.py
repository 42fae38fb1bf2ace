"""Fill the cache of the kernels, so that no two test workers compile the same one."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import twr_blocks as twr

#: One list for each of two processes.
SHARES = (
    ["max-min-sinr:method=dinkelbach", "min-power", "max-min-sinr:power_control=true"],
    ["max-sum-rate:method=brb", "min-sum-mse", "min-ber"],
)


def design_with(names):
    for name in names:
        twr.precoder(name)(twr.System(1, 1), np.ones((1, 2, 1)), 0.01)


if __name__ == "__main__":
    design_with(["max-min-sinr"])  # the others call it too
    with ProcessPoolExecutor(len(SHARES)) as pool:
        list(pool.map(design_with, SHARES))
