"""Your own precoder, beside the built-in ones and the proven bound. It serves any system."""

import sys

import numpy as np

import twr_blocks as twr


def inverse(channels, no):
    """Return the regularised inverse [..., S, M] of the streams' channels [..., M, S]."""
    adjoint = channels.conj().mT
    noise = no[..., None, None] * np.eye(channels.shape[-1])
    return np.linalg.solve(adjoint @ channels + noise, adjoint)


def regularised(system, h, no, h_down):
    """Separate the streams at the relay, and steer each to its destination."""
    up, down = twr.stream_channels(system, h, h_down)
    a = inverse(down, no).mT @ inverse(up, no)
    if system.distributed:  # each relay forwards only what it has heard itself
        a = a * np.eye(system.num_relay_ant)
    return twr.scale_to_limit(system, h, no, a)


if __name__ == "__main__":
    draws = 16 if "--quick" in sys.argv else 2000
    precoders = [regularised, "mmse", "max-min-sinr"]
    results = twr.compare(twr.System(), precoders, [0, 10, 20], draws=draws)
    print(results)
    bound = results["max-min-sinr"]["bound"]
    for label in results.labels:
        shares = 10 ** (results[label]["min_sinr_db"] / 10) / bound
        in_percent = ", ".join(f"{share:.1%}" for share in shares)
        print(f"{label}: on these draws, the mean least SINR is {in_percent} of the bound")
