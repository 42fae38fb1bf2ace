"""Your own precoder, beside the built-in ones and the proven bound."""

import sys

import numpy as np

import twr_blocks as twr


def regularised(system, h, no):
    """Listen to each user through a regularised inverse, and send to its partner likewise."""
    h = h[..., 0]  # [draws, M, U]
    covariance = h @ h.conj().swapaxes(-1, -2) + no * np.eye(system.num_relay_ant)
    listen = np.linalg.solve(covariance, h).conj().swapaxes(-1, -2)
    a = listen.swapaxes(-1, -2) @ listen[:, np.arange(system.num_users) ^ 1]
    power = np.einsum("bmk,bkl,bml->b", a, covariance, a.conj()).real
    return a * np.sqrt(system.relay_power / power)[:, None, None]


draws = 16 if "--quick" in sys.argv else 2000
results = twr.compare(twr.System(), [regularised, "mmse", "max-min-sinr"], [0, 10, 20], draws=draws)
print(results)
bound = results["max-min-sinr"]["bound"]
for label in results.labels:
    shares = 10 ** (results[label]["min_sinr_db"] / 10) / bound
    print(f"{label}: mean least SINR is", ", ".join(f"{s:.1%}" for s in shares), "of the bound")
