"""Systems of one pair whose relay uses one antenna. Their mean BER is a double integral."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import gamma

import twr_blocks as twr


def true_bers(snr_db, user_ant=(1, 1), user_power=(1, 1), relay_power=1):
    """Of each user, for QPSK with dominant beams. The integrand is smooth in the gains' logs."""
    logs, step = np.linspace(-45, 5, 700, retstep=True)
    gains, no = np.meshgrid(np.exp(logs), np.exp(logs)), np.mean(user_power) * 10 ** (-snr_db / 10)
    weights = np.prod([g * gamma.pdf(g, n) * step for g, n in zip(gains, user_ant, strict=True)], 0)
    arriving = [power * gain for power, gain in zip(user_power, gains, strict=True)]
    amplification = relay_power / (sum(arriving) + no)
    bers = []
    for user in range(2):
        down = amplification * gains[user]
        bers.append((weights * ndtr(-np.sqrt(down * arriving[1 - user] / (no * (down + 1))))).sum())
    return np.array(bers)


def first_antenna(system, h, no):
    """The relay ignores its other antennas, so its fades are none that the sampler knows of."""
    alone = twr.System(1, 1, system.num_user_ant)
    design = twr.precoder("scaled-identity")(alone, h[..., :1, :, :], no)
    a = np.zeros((*h.shape[:-2], system.num_relay_ant), complex)
    a[..., :1, :1] = design.a
    return a, design.u
