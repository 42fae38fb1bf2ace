"""The BER of one pair through one relay antenna under any channel model, by quadrature.

A law is the probability of each cell on a grid of a link's log power gain. Fading, path loss and
shadowing multiply, so their laws are convolved. The quadrature uses none of the package's models.
"""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats
from scipy.special import gamma, k1, ndtr

import twr_blocks as twr

STEP = 0.05
LOGS = STEP * np.arange(-1000, 1001)


def of_power(distribution):
    return np.exp(LOGS) * distribution.pdf(np.exp(LOGS)) * STEP


def nakagami(m=1, antennas=1):
    """With a dominant beam, the powers of a user's antennas add."""
    return of_power(stats.gamma(m * antennas, scale=1 / m))


def rician(k_factor, antennas=1):
    return of_power(stats.ncx2(2 * antennas, 2 * k_factor * antennas, scale=0.5 / (k_factor + 1)))


def correlated_pair(coefficient):
    """Two Rayleigh antennas, whose eigenvalues are 1 + r and 1 - r."""
    gains, (large, small) = np.exp(LOGS), (1 + coefficient, 1 - coefficient)
    rest = -np.expm1(gains / large - gains / small)
    return gains * np.exp(-gains / large) * rest / (large - small) * STEP


def shadowed(law, deviation_db):
    return np.convolve(
        law, stats.norm.pdf(LOGS, scale=deviation_db * np.log(10) / 10) * STEP, "same"
    )


def dropped(law, exponent):
    """In a disc of unit radius around the relay, the log of the gain is exponential."""
    rate = 2 / exponent
    density = (
        np.where(LOGS > 0, 1.0, np.where(LOGS == 0, 0.5, 0)) * rate * np.exp(-rate * abs(LOGS))
    )
    return np.convolve(law, density * STEP, "same")


def qpsk(sinr):
    return ndtr(-np.sqrt(sinr))


def mean_over(law, snr_db, of_sinr=qpsk, path_gains=(1, 1)):
    """Return the mean over both users, with unit powers and scaled-identity."""
    no, means = 10 ** (-snr_db / 10), []
    for gains in {tuple(path_gains), tuple(path_gains[::-1])}:
        own, partner = np.ix_(*(gain * np.exp(LOGS) for gain in gains))
        means.append(law @ of_sinr(own * partner / (no * (2 * own + partner + no))) @ law)
    return float(np.mean(means))


@dataclass(frozen=True)
class OwnRician(twr.FadingLaw):
    """A user's law whose fades lie where the sampler does not expect them."""

    factor: float

    def coefficients(self, z, xp):
        return (z + self.factor**0.5) / (1 + self.factor) ** 0.5


@dataclass(frozen=True)
class Weibull(twr.FadingLaw):
    shape: float

    def power_distribution(self):
        return stats.weibull_min(self.shape / 2, scale=1 / gamma(1 + 2 / self.shape))


def gamma_power(m):
    return stats.gamma(m, scale=1 / m)


RAYLEIGH = gamma_power(1)


def outage(power, snr_db, threshold=1.0, relay_power=1.0):
    """Return the outage of one stream, and of either of the two, for a distribution of the power.

    With c = threshold * no, user 0 is served if its partner's gain exceeds c (2 g + no) / (g - c)
    for its own gain g > c. The weaker user's SINR is the larger one. The second result needs a
    relay of unit power.
    """
    no = 10 ** (-snr_db / 10)
    c, (logs, step) = threshold * no, np.linspace(-40, 32, 20_001, retstep=True)
    excess = c * np.exp(logs)
    own = c / relay_power + excess
    least = c * ((1 + relay_power) * own + no) / (relay_power * excess)  # of the partner's gain
    of_stream = power.cdf(c / relay_power) + power.pdf(own) * excess @ power.cdf(least) * step
    both_meet_it = (3 * c + np.sqrt(9 * c**2 + 4 * c * no)) / 2  # where the gains are equal
    stronger = both_meet_it + excess
    needed = c * (2 * stronger + no) / (stronger - c)
    above = power.pdf(stronger) * excess @ power.cdf(needed) * step
    return float(of_stream), float(power.cdf(both_meet_it) ** 2 + 2 * above)


def half_power(system, h, no):
    """A precoder: scaled-identity with half of the relay's power."""
    return twr.ScaledIdentity()(system, h, no).a / np.sqrt(2)


def outage_of_selection(relays, snr_db):
    """Return the chance of an SNR below 1 from a direct path and the best of so many relays that
    amplify, where all links are equal and Rayleigh."""
    snr = 10 ** (snr_db / 10)

    def integrand(x):
        root = 2 * np.sqrt(x * (x + 1)) / snr
        relayed_below = 1 - root * k1(root) * np.exp(-2 * x / snr)
        return np.exp((x - 1) / snr) / snr * relayed_below**relays

    return integrate.quad(integrand, 0, 1, epsabs=0, epsrel=1e-5)[0]
