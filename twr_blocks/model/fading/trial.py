"""Trial draws of a fading law, which show what a user's own does not state."""

import math

import numpy as np

from ...common import checks
from ...common.arrays import Array, OnArrays, energy
from ...common.checks import ArgumentError
from ...system import System
from ..csi import Channels, Correlations
from ..estimation import Moments
from ..signal_model import SignalModel, model_of
from .laws import FadingLaw, Rayleigh, Rician
from .small_scale import SmallScale

_ENTRIES, _ENTRIES_FOR_MOMENTS = 2**17, 2**19
_FEWEST_DRAWS, _FEWEST_FOR_MOMENTS = 8, 256
_STANDARD_ERRORS = 5
_POWER_ROUNDING = 0.01  # a mean power this near to 1 moves the SNR by under 0.05 dB


def trial(
    law: FadingLaw, system: System, csi_correlation: float = 1.0, draws: int | None = None
) -> Channels:
    """Return some draws of a law, which are always the same."""
    fading, rng = SmallScale(law, model_of(system)), np.random.default_rng(0)
    count = draws or max(_ENTRIES // math.prod(system.channel_shape), _FEWEST_DRAWS)

    def normals(*shape: int) -> Array:
        return rng.normal(scale=np.sqrt(0.5), size=(count, *shape, 2)).view(complex)[..., 0]

    lasting = {name: normals(rows, system.num_users) for name, rows in fading.lasting.items()}
    z = normals(*system.channel_shape)
    numbers = Correlations(csi=csi_correlation).channels(z, lambda _: normals(*z.shape[1:]))
    return numbers.mapped(lambda mixed: fading.channels(mixed, lasting))


def moments_by_trial(law: FadingLaw, system: System) -> Moments:
    """Return a law's moments. A mean or a correlation that chance explains is taken as none."""
    draws = max(_ENTRIES_FOR_MOMENTS // math.prod(system.channel_shape), _FEWEST_FOR_MOMENTS)
    h, by_chance = trial(law, system, draws=draws).now[0], _STANDARD_ERRORS / math.sqrt(draws)
    mean = h.mean(0) * (abs(h.mean(0)).max() > by_chance)
    covariance = Moments.of_sources((h - mean) / math.sqrt(draws)).covariance
    (m, _, n), variance = system.channel_shape, np.mean(abs(h - mean) ** 2)
    excess = covariance - variance * np.eye(m * n).reshape(m, n, m, n)
    if abs(excess).max() < by_chance * variance:
        return Moments(mean, variance * Moments.white(n).covariance)
    return Moments(mean, covariance)


def check_own_law(law: FadingLaw, like: SignalModel, present: Array) -> None:
    """Try a user's law, so that a fault in it is named before any work."""
    system, kind, name = like.system, type(law), f"{type(law).__name__}.coefficients"
    has_own = kind.coefficients is not FadingLaw.coefficients
    if not (has_own or isinstance(law, Rayleigh | Rician) or law.power_distribution() is not None):
        got = checks.Described(f"{kind.__name__}, which has neither")
        raise ArgumentError("fading law", "one with power_distribution or coefficients", got)
    z = np.full((2, *system.channel_shape), 0.6 + 0.3j) * present
    h, again = (checks.finite(name, law.coefficients(z, OnArrays), complex) for _ in range(2))
    if h.shape != z.shape:
        raise ArgumentError(name, f"the shape of z, {list(z.shape)}", checks.shape_of(h))
    if not np.array_equal(h, again):
        got = checks.Described("one that draws random numbers, which no seed would repeat")
        raise ArgumentError(name, "a function of z alone", got)
    try:
        law.coefficients(like.as_complex(z), like.xp)
    except Exception as error:  # each framework has its own
        expected = "one that takes tensors: use xp, and xp.scaled to mix real and complex numbers"
        raise ArgumentError(name, expected, checks.Described(repr(error))) from error
    _check_unit_power(kind.__name__, checks.finite(name, trial(law, system).now[0], complex))


def _check_unit_power(name: str, h: Array) -> None:
    powers = energy(h.reshape(len(h), -1)) / h[0].size
    by_chance = _STANDARD_ERRORS * powers.std(ddof=1) / math.sqrt(len(h))
    if abs(powers.mean() - 1) > _POWER_ROUNDING + by_chance:
        got = checks.Described(
            f"{name}, which has about {powers.mean():.3g}; divide its power by that, and give any "
            "gain that is meant as its path_gain"
        )
        raise ArgumentError("fading law", "one of unit mean power, as the SNR assumes", got)
