"""The terms that disturb a stream. Each is linear in the relay matrix, so its power is quadratic.

The SINRs, the combiners and LLRs, the computed BER and the dense formulation all add up these
terms. The compact formulation, the fast path and the gradients are derived for ``interference`` and
``relay_noise`` alone, and do not serve a system with an impairment.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..system import System
from .signal_model import SignalModel, Signals, Values


class Term(NamedTuple):
    """A disturbance at the users' antennas, from J independent sources of unit power."""

    #: [..., U, N, J]: the gains of those sources, linear in the relay matrix and not conjugated.
    gains: Values
    #: An optional factor [..., U, N, K], independent of the relay matrix. With it, ``gains`` is
    #: [..., U or 1, J], and the covariance at a user is |gains|^2 root root^H.
    root: Values = None

    def sources(self, model: SignalModel) -> Values:
        """Return S [..., U, N, J or K], such that S S^H is the covariance at each user."""
        if self.root is None:
            return self.gains
        return self.root * model.norm(self.gains)[..., None, None]


def interference(signals: Signals) -> Term:
    """Return the streams that a user neither decodes nor cancels."""
    return Term(signals.gains * signals.model.interfering)


def relay_noise(signals: Signals) -> Term:
    """Return the relay's noise, as it forwards it."""
    return Term(signals.forwarded)


#: The further terms, each under the field of ``System`` that switches it on unless it is zero.
IMPAIRMENTS: dict[str, Callable[[Signals], Term]] = {}


def impairments_of(system: System) -> list[str]:
    return [name for name in IMPAIRMENTS if getattr(system, name)]


def noise_terms(signals: Signals) -> list[Term]:
    """Return the terms that are Gaussian: all but the interference."""
    further = [IMPAIRMENTS[name](signals) for name in impairments_of(signals.model.system)]
    return [relay_noise(signals), *further]


def all_terms(signals: Signals) -> list[Term]:
    """Return all that disturbs a stream on known channels, but for the user's own noise."""
    return [interference(signals), *noise_terms(signals)]
