"""What each user gets once it has cancelled its own signal: SINR, combiner and rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, energy, ratio
from ..system import System
from . import channel_errors
from .disturbances import Term, all_terms
from .hops import Hops
from .routing import is_sent
from .signal_model import Signals, Values, model_of

NO_SIGNAL = 1e-100  #: an SINR below this is not divided by


class Reception(NamedTuple):
    """The streams' SINRs and filters, for the wanted signal s and the covariance C of all else."""

    sinr: Values  #: [..., S]: s^H C^-1 s, (33)
    matched: Values  #: [..., S, N]: C^-1 s, the whitened matched filter

    @property
    def v(self) -> Array:
        """The MMSE combiners (C + s s^H)^-1 s, (35)."""
        return self.matched / (1 + self.sinr[..., None])


def receive(signals: Signals, of_errors: Sequence[Term] = ()) -> Reception:
    """Combine each user's antennas against all disturbances, and these terms of CSI errors."""
    model, xp = signals.model, signals.model.xp
    sources = [term.sources(model) for term in [*all_terms(signals), *of_errors]]
    whitener = model.whitener([*sources, model.noise_roots])
    white = xp.total(whitener * signals.wanted()[..., None, :], -1)
    return Reception(xp.energy(white), xp.total(xp.conj(whitener) * white[..., None], -2))


def mean_reception(system: System, hops: Hops, a: Array, u: Array) -> Reception:
    """Return the reception on these hops, with the full mean interference of any CSI errors."""
    signals = model_of(system).signals(hops.up, hops.down, a, u)
    return receive(signals, channel_errors.in_full(signals, hops))


def own_noise(system: System, v: Array) -> Array:
    """Return the power [B, S] of the users' own noise behind the combiners."""
    return energy((v.conj()[..., None] * model_of(system).noise_roots).sum(-2))


def unbiasing(sinr: Array) -> Array:
    """Return 1 + 1 / SINR. An MMSE combiner times this passes the wanted symbol with unit gain."""
    return 1 + ratio(1, sinr * (sinr > NO_SIGNAL))


def least_sinr(system: System, sinr: Array) -> Array:
    """Return the least SINR [...] of the streams that are sent."""
    return sinr[..., is_sent(system)].min(-1)


def rates(sinr: Array) -> Array:
    """Return each stream's rate in bits per channel use. An exchange takes two uses."""
    return np.log1p(sinr) / np.log(4)


def sinr_for(rate: float) -> float:
    """Return the SINR at which a stream has this rate."""
    return float(np.expm1(rate * np.log(4)))


def sum_rate(sinr: Array, weights: Array) -> Array:
    """Return the weighted sum rate (13)."""
    return (weights * np.log1p(sinr)).sum(-1) / np.log(4)
