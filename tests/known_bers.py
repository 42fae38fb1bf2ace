"""Systems of one pair whose mean BER is known, far down the curve."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import gamma

import twr_blocks as twr


def true_bers(snr_db, user_ant=(1, 1), user_power=(1, 1), relay_power=1):
    """Of each user, for QPSK, one relay antenna and dominant beams. The double integral is smooth
    in the gains' logs."""
    logs, step = np.linspace(-45, 5, 700, retstep=True)
    gains, no = np.ix_(np.exp(logs), np.exp(logs)), np.mean(user_power) * 10 ** (-snr_db / 10)
    densities = [g * gamma.pdf(g, n) * step for g, n in zip(gains, user_ant, strict=True)]
    weights = densities[0] * densities[1]
    arriving = [power * gain for power, gain in zip(user_power, gains, strict=True)]
    amplification = relay_power / (sum(arriving) + no)
    bers = []
    for user in range(2):
        down = amplification * gains[user]
        bers.append((weights * ndtr(-np.sqrt(down * arriving[1 - user] / (no * (down + 1))))).sum())
    return np.array(bers)


def true_ber_of_independent_hops(snr_db, user_ant):
    """As ``true_bers`` at unit powers, with a third integral over the downlink's gain."""
    logs, step = np.linspace(-25, 5, 150, retstep=True)
    gains, no = np.exp(logs), 10 ** (-snr_db / 10)
    own, partner, down = np.ix_(gains, gains, gains)
    sinr = down * partner / (no * (down + own + partner + no))
    weights = gains * gamma.pdf(gains, user_ant) * step
    return ndtr(-np.sqrt(sinr)) @ weights @ weights @ weights


def first_antenna(system, h, no):
    """Scaled-identity at unit powers, in closed form. The relay ignores any other antennas, so its
    fades are then none that the sampler knows of."""
    first = h[..., 0, :, :]
    gains = np.sum(abs(first) ** 2, -1)
    a = np.zeros((*h.shape[:-2], system.num_relay_ant))
    a[..., 0, 0] = (gains.sum(-1) + no) ** -0.5
    return a, first.conj() / np.sqrt(gains)[..., None]


#: With scaled-identity and user_ant=[1, 3], at 62 dB. User 1 makes nearly all errors of ordinary
#: fading, but user 0 has 99% of the mean: its channel can be orthogonal to its partner's.
LOPSIDED = twr.System(1, 3, 3, user_power=[1, 1000], relay_power=1e4)


def lopsided_ber_of_user_0():
    """Its SINR is c e with an exponential e, and the mean of Q(sqrt(c e)) tends to 1 / (2 c)."""
    rng, no = np.random.default_rng(0), 500.5 * 10**-6.2
    partner = np.linalg.norm(rng.normal(size=(50_000, 3, 3, 2)) @ [1, 1j], 2, (1, 2)) ** 2 / 2
    own = rng.gamma(2, size=len(partner))  # the energy of the rest of its channel
    amplification = 1e4 / (own + 1000 * partner + 3 * no)
    return np.mean(no * (amplification * own + 1) / (amplification * 1000 * partner)) / 2


#: One way through one relay antenna. Its SINR has a ceiling that no fade lowers.
ONE_WAY = twr.System(1, 1, 3, routing="one-way")


def one_way_ber(snr_db, evm):
    """Of ONE_WAY with this EVM at the relay, for QPSK."""
    logs, step = np.linspace(-30, 5, 900, retstep=True)
    gains, no, joint_evm = np.exp(logs), 10 ** (-snr_db / 10), 2 * evm**2 + evm**4
    up, down = np.ix_(gains, gains)
    rest = down * (joint_evm * up + no * (1 + evm**2)) + no * ((1 + evm**2) * up + no)
    weights = gains * gamma.pdf(gains, 3) * step
    return weights @ ndtr(-np.sqrt(up * down / rest)) @ weights


def one_way_outage(snr_db, evm):
    """The same for the outage at an SINR of 1, as an integral over the uplink's gain."""
    logs, step = np.linspace(-12, 14, 4000, retstep=True)
    no, joint_evm = 10 ** (-snr_db / 10), 2 * evm**2 + evm**4
    least_up = no * (1 + evm**2) / (1 - joint_evm)  # below it, no downlink is enough
    above = no * np.exp(logs)
    least_down = no * ((1 + evm**2) * (least_up + above) + no) / ((1 - joint_evm) * above)
    density = gamma.pdf(least_up + above, 3) * above * step
    return gamma.cdf(least_up, 3) + density @ gamma.cdf(least_down, 3)
