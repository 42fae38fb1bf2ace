"""An outage near 1e-9 in a cell whose users are up to 160 dB apart, by quadrature."""

import numpy as np
from scipy import integrate, special

import twr_blocks as twr

EXPONENT, SHADOWING_DB, SNR_DB = 3.5, 8, 55
CELL = twr.Geometry(radius=1, path_loss_exponent=EXPONENT, shadowing_db=SHADOWING_DB)
#: The relay is so strong that only the uplink counts.
SYSTEM = twr.System(2, 4, relay_power=2e3)


def true_outage():
    """Return the probability that a stream's SINR is below 1. The other pair is all but surely far
    stronger than a user in outage, so the relay nulls it, and two of four dimensions are left."""
    z, weights = np.polynomial.hermite_e.hermegauss(120)

    def at(radius):
        gains = 10 ** ((SNR_DB + SHADOWING_DB * z) / 10) * max(radius, 0.01) ** -EXPONENT
        return 2 * radius * weights @ special.gammainc(2, 1 / gains) / weights.sum()

    return integrate.quad(at, 0, 1, epsabs=0)[0]


def sampled(precoder, **options):
    options |= {"metric": "outage", "threshold_db": 0, "sampling": "importance"}
    return twr.compare(SYSTEM, precoder, SNR_DB, channels=CELL, **options).rows()[0]
