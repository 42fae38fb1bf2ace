"""How the relay forwards: the structure of its matrix, and the time slots of an exchange."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array
from ..system import PASSIVE, System, why_gain_is_set
from . import derived
from .channel_state import ChannelState


class Relay(NamedTuple):
    """The structure of the relay: an array with a full matrix, M relays, or a surface."""

    antennas: int  #: M
    sites: int  #: the places of the antennas, each with its own path loss and its own estimates
    is_diagonal: bool  #: whether each antenna forwards only what it hears itself
    is_passive: bool  #: whether it has neither noise nor power of its own
    most_gain: float | None  #: the cap on each entry's squared magnitude
    #: Whether the size of its matrix is part of the design, and not the most that the power allows.
    sets_gain: bool

    @property
    def columns(self) -> int:
        """The last axis of a stored matrix. A diagonal is kept as one column."""
        return 1 if self.is_diagonal else self.antennas

    @property
    def never_forms_matrix(self) -> bool:
        """Whether its designs and the blocks keep to that column, at a cost linear in M."""
        return self.is_diagonal and self.sets_gain

    def has_spare_dimensions(self, streams: int) -> bool:
        """Return whether a design may be confined to the span of so many streams' channels."""
        return not self.is_diagonal and self.antennas > streams

    def __str__(self) -> str:
        if self.is_diagonal and self.sites < self.antennas:
            return "a passive surface" if self.is_passive else "an active surface"
        return "distributed relays" if self.is_diagonal else "one relay"


@derived.once_per_system
def relay_of(system: System) -> Relay:
    m, is_passive = system.num_relay_ant, system.surface == PASSIVE
    return Relay(
        antennas=m,
        sites=m if system.distributed else 1,
        is_diagonal=bool(system.distributed or system.surface or system.max_gain),
        is_passive=is_passive,
        most_gain=1.0 if is_passive else system.max_gain,
        sets_gain=why_gain_is_set(system) is not None,
    )


@derived.once_per_system
def one_antenna(system: System) -> System:
    """Return the system with one antenna or relay alone, at unit power and noise."""
    return replace(
        system, num_relay_ant=1, distributed=False, relay_power=1.0, relay_noise_cov=None
    )


def at_each_antenna(system: System, hops: ChannelState) -> ChannelState:
    """Return a batch as channels of :func:`one_antenna`, with M adjacent draws for each."""
    m, users, n = system.channel_shape
    up = hops.up * derived.relay_noise_powers(system)[:, None, None] ** -0.5
    down = hops.down * np.sqrt(system.relay_power).reshape(-1, 1, 1)
    direct = None if hops.direct is None else hops.direct.repeat(m, 0)
    return ChannelState.of(up.reshape(-1, 1, users, n), down.reshape(-1, 1, users, n), direct)


class Slots(int):
    """The channel uses of one exchange, among which its rates are shared."""

    def rate_of_nats(self, nats: Array) -> Array:
        """Return the rate in bit/s/Hz of so many nats per exchange."""
        return nats / np.log(2.0**self)

    def rates(self, sinr: Array) -> Array:
        """Return log2(1 + SINR) / slots, in bit/s/Hz."""
        return self.rate_of_nats(np.log1p(sinr))

    def sum_rate(self, sinr: Array, weights: Array) -> Array:
        """Return the weighted sum of the rates along the last axis."""
        return self.rate_of_nats((weights * np.log1p(sinr)).sum(-1))

    def sinr_for(self, rate: ArrayLike) -> Array:
        """Return the SINR at which a stream has this rate."""
        return np.expm1(np.multiply(rate, np.log(2.0**self)))


TWO_SLOTS = Slots(2)  #: those of two-way relaying
