"""The terms that disturb a stream. The power of each is quadratic in the relay matrix.

The SINRs, the combiners and LLRs, the computed BER and the dense formulation all add up these
terms. The faster copies of the model list what they are derived for, and serve nothing else.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..system import System
from .relay import relay_of
from .signal_model import SignalModel, Signals, Values


class Term(NamedTuple):
    """A disturbance at the users' antennas, from J independent sources of unit power."""

    #: [..., S, N, J]: the gains of those sources, linear in the relay matrix and not conjugated.
    gains: Values
    #: An optional factor [..., S, N, K], independent of the relay matrix. With it, ``gains`` is
    #: [..., S or 1, J], and the covariance at a user is |gains|^2 root root^H.
    root: Values = None

    def sources(self, model: SignalModel) -> Values:
        """Return F [..., S, N, J or K], such that F F^H is the covariance at the antennas."""
        if self.root is None:
            return self.gains
        return self.root * model.norm(self.gains)[..., None, None]


def interference(signals: Signals) -> Term:
    """Return the streams that a user neither decodes nor cancels."""
    return Term(signals.gains * signals.model.interfering)


def forwarded_noise(signals: Signals) -> list[Term]:
    """Return the relay's noise with any loop, and any distortion of the users' transmitters and the
    relay's receiver, as the relay forwards them."""
    if signals.model.relay.is_passive:
        return []
    terms = [Term(signals.with_noise(signals.forwarded, "SNM"))]
    if signals.distorted is not None:
        terms.append(Term(signals.model.by_antenna(signals.heard @ signals.distorted)))
    return terms


def downlink_distortion(signals: Signals) -> list[Term]:
    """Return any distortion of the relay's transmitter and the users' receivers. Its amplitudes
    are norms, so this is the one term whose gains are not linear in the relay matrix."""
    model = signals.model
    if not any(model.downlink_evm):
        return []
    distortion = model.downlink_distortion(signals.hops.down)
    gains = distortion.received(signals.sent(), model.downlink_sources)
    return [Term(model.by_receiver(model.by_antenna(gains), axis=-3))]


def residual_echo(signals: Signals) -> Term:
    """Return what a user fails to cancel: Gaussian noise along each of its own streams."""
    return Term(signals.model.system.residual_si**0.5 * signals.gains * signals.model.cancelled)


#: The terms that arise in the receivers, each under the field of ``System`` that switches it on
#: unless it is zero.
IMPAIRMENTS: dict[str, Callable[[Signals], Term]] = {"residual_si": residual_echo}


def impairments_of(system: System) -> list[str]:
    return [name for name in IMPAIRMENTS if getattr(system, name)]


def has_ceiling(system: System) -> bool:
    """Return whether the hardware adds a disturbance that grows with the signal."""
    has_evm = np.any(system.relay_evm) or np.any(system.user_evm)
    return bool(impairments_of(system) or has_evm or system.loop_gain)


def in_receivers(signals: Signals) -> list[Term]:
    """Return the terms of the system's ``IMPAIRMENTS``."""
    return [IMPAIRMENTS[name](signals) for name in impairments_of(signals.model.system)]


def over_the_air(signals: Signals) -> list[Term]:
    """Return the Gaussian terms that the received signal holds, but for the user's own noise."""
    return [*forwarded_noise(signals), *downlink_distortion(signals)]


def all_terms(signals: Signals) -> list[Term]:
    """Return all that disturbs a stream on known channels, but for the user's own noise."""
    return [interference(signals), *over_the_air(signals), *in_receivers(signals)]


def linear_terms(signals: Signals) -> list[Term]:
    """Return :func:`all_terms` without :func:`downlink_distortion`."""
    return [interference(signals), *forwarded_noise(signals), *in_receivers(signals)]


def behind(taps: Values, terms: list[Term], model: SignalModel) -> Values:
    """Return the power [..., S] of these terms behind the conjugated combiners [..., S, N]."""
    through = (model.xp.total(taps[..., None] * term.sources(model), -2) for term in terms)
    return sum(map(model.xp.energy, through))


def dense_causes(system: System) -> list[str]:
    """Return the fields of a system that the compact formulation is not derived for."""
    causes = [name for name in impairments_of(system) if name != "residual_si"]
    distorts_relays = relay_of(system).is_diagonal and np.any(system.user_evm)
    return [*causes, "user_evm"] if distorts_relays else causes
