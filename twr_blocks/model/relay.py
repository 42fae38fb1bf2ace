"""How the relay forwards: the structure of its matrix, and the time slots of an exchange."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, energy
from ..system import System
from . import derived
from .channel_state import ChannelState


class Relay(NamedTuple):
    """The structure of the relay: one array with a full matrix, or M relays of one antenna."""

    antennas: int  #: M
    sites: int  #: the places of the antennas, each with its own path loss and its own estimates
    is_diagonal: bool  #: whether each antenna forwards only what it hears itself

    @property
    def free_entries(self) -> Array:
        """The mask [M, M] of the entries of the relay matrix that a design may use."""
        return np.eye(self.antennas, dtype=bool) | (not self.is_diagonal)

    def has_spare_dimensions(self, streams: int) -> bool:
        """Return whether a design may be confined to the span of so many streams' channels."""
        return not self.is_diagonal and self.antennas > streams

    def __str__(self) -> str:
        return "distributed relays" if self.is_diagonal else "one relay"


def relay_of(system: System) -> Relay:
    m = system.num_relay_ant
    return Relay(m, m, is_diagonal=True) if system.distributed else Relay(m, 1, is_diagonal=False)


@derived.once_per_system
def one_antenna(system: System) -> System:
    """Return the system with one antenna or relay alone, at unit power and noise."""
    return replace(
        system, num_relay_ant=1, distributed=False, relay_power=1.0, relay_noise_cov=None
    )


def at_each_antenna(system: System, hops: ChannelState) -> ChannelState:
    """Return a batch as channels of :func:`one_antenna`, with M adjacent draws for each."""
    m, users, n = system.channel_shape
    up = hops.up * energy(derived.relay_noise_root(system))[:, None, None] ** -0.5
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
