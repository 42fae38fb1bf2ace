"""Who sends to whom, and what each user cancels.

The S streams have two orders. As they are *sent* (the rows of ``u``, of the bits and of the
symbols), they go by rising source. As they are *decoded* (SINRs, ``v``, LLRs and weights), they go
by rising destination. Ties keep the routing's order. For two-way pairs, both are the users' order.
"""

import functools

import numpy as np

from ..common import Array, checks
from ..system import Route, System, all_streams
from .derived import once_per_system, user_powers


class Routing:
    """The streams' routes. In each mask [S, S], row i is a decoded stream, column j a sent one."""

    def __init__(self, streams: list[Route]) -> None:
        from_users, to_users = np.array(streams).T
        as_sent, as_decoded = (np.argsort(users, stable=True) for users in (from_users, to_users))
        self.size = len(streams)  #: S
        self.num_users = int(max(from_users.max(), to_users.max())) + 1
        self.senders = from_users[as_sent]  #: [S]: the user of each sent stream
        self.receivers = to_users[as_decoded]  #: [S]: the user of each decoded stream
        self.sources = np.argsort(as_sent)[as_decoded]  #: [S]: each decoded stream among the sent
        self.destinations = np.argsort(self.sources)  #: [S]: each sent stream among the decoded
        users = np.arange(self.num_users)
        #: Whether every user sends one stream and decodes one, so that row i is user i.
        self.is_one_each = np.array_equal([self.senders, self.receivers], [users, users])
        #: Whether some user sends or decodes several streams.
        self.has_several = bool(max(map(np.max, map(np.bincount, (from_users, to_users)))) > 1)
        #: [S]: whether a decoded stream's user sends nothing, and so can hear a direct path.
        self.listens = ~np.isin(self.receivers, self.senders)
        #: The mean number of streams of a user who sends.
        self.streams_per_sender = self.size / len(set(from_users.tolist()))

    @functools.cached_property
    def wanted(self) -> Array:
        """The mask of the stream itself."""
        return np.eye(self.size)[self.sources]

    @functools.cached_property
    def cancelled(self) -> Array:
        """The mask of the streams that the decoding user has sent itself, and so subtracts."""
        return (self.receivers[:, None] == self.senders).astype(float)

    @functools.cached_property
    def interfering(self) -> Array:
        """The mask of all other streams."""
        return 1 - self.wanted - self.cancelled

    def disturbing(self, *, estimated: bool) -> Array:
        """Return the Boolean mask of the symbols that are left beside the wanted one. A channel
        that is ``estimated`` leaves a part of each echo."""
        return (self.interfering + estimated * self.cancelled) > 0

    def most_disturbing(self, *, estimated: bool) -> int:
        """Return the most such symbols that any stream has."""
        return int(self.disturbing(estimated=estimated).sum(1).max())

    @functools.cached_property
    def echoes(self) -> list[Array]:
        """The mask ``cancelled``, as a sum of masks that each have at most one stream in a row."""
        place = places_at_user(self.senders)
        return [self.cancelled * (place == k) for k in range(int(self.cancelled.sum(1).max()))]

    @functools.cached_property
    def user_mask(self) -> Array:
        """The mask [U, S] of the streams that each user sends."""
        return (np.arange(self.num_users)[:, None] == self.senders).astype(float)

    @functools.cached_property
    def route_mask(self) -> Array:
        """The mask [U, U] of whether user i decodes a stream of user j."""
        mask = np.zeros((self.num_users, self.num_users))
        mask[self.receivers, self.senders[self.sources]] = 1
        return mask

    @functools.cached_property
    def pairs(self) -> list[list[int]]:
        """The users two by two, if each exchanges one stream with a partner; otherwise empty."""
        if not (self.is_one_each and np.array_equal(self.sources, self.destinations)):
            return []
        return [[i, j] for i, j in enumerate(self.sources.tolist()) if i < j]

    @functools.cached_property
    def exchanges(self) -> Array:
        """The sent streams [G, 2] two by two, each with its opposite, if every user has one partner
        and gets as many streams from it as it sends; otherwise empty. Sent stream i and decoded
        stream i then belong to the same user and the same exchange."""
        rows, partners = np.arange(self.size), self.senders[self.sources]
        is_two_way = np.array_equal(
            [self.senders, rows], [self.receivers, self.sources[self.sources]]
        )
        has_one_partner = np.array_equal(partners, partners[rows - places_at_user(self.senders)])
        return np.c_[rows, self.sources][(rows < self.sources) & is_two_way & has_one_partner]

    @functools.cached_property
    def is_one_way(self) -> bool:
        """Whether every user has one partner, and either only sends or only listens."""
        routes = set(zip(self.senders[self.sources], self.receivers, strict=True))
        has_pairs = 2 * len(routes) == len(np.unique(list(routes)))
        return has_pairs and bool(self.listens.all())

    @functools.cached_property
    def groups(self) -> Array:
        """The sent streams that a decoding relay sends as one: the ``exchanges``, or one-way each
        stream alone, [G, 1]. It is empty unless the users form pairs."""
        return np.arange(self.size)[:, None] if self.is_one_way else self.exchanges

    @functools.cached_property
    def group_mask(self) -> Array:
        """The mask [S, G] of each decoded stream's group."""
        return (self.sources[:, None, None] == self.groups).any(-1).astype(float)


def places_at_user(users: Array) -> Array:
    """Return each stream's place among its user's, given the ``senders`` or the ``receivers``."""
    return np.arange(len(users)) - np.searchsorted(users, users)


@once_per_system
def routing_of(system: System) -> Routing:
    return Routing(all_streams(system.routing, system.num_users, system.num_streams))


@once_per_system
def sender_powers(system: System) -> Array:
    """Return for each sent stream [S] the power limit of its user."""
    return user_powers(system)[routing_of(system).senders]


@once_per_system
def equal_powers(system: System) -> Array:
    """Return the sent streams' powers [S] if each user shares all of its own equally."""
    senders = routing_of(system).senders
    return sender_powers(system) / np.bincount(senders)[senders]


def power_of_sender(system: System, stream_powers: Array) -> Array:
    """Return for each sent stream [..., S] the sum of these powers over its user's streams."""
    routing = routing_of(system)
    if not routing.has_several:
        return stream_powers
    return (stream_powers[..., None, :] * routing.user_mask).sum(-1)[..., routing.senders]


@once_per_system
def mean_user_power(system: System) -> float:
    """Return the mean power of the users whom the routing lets send. It sets the SNR."""
    return float(user_powers(system)[np.unique(routing_of(system).senders)].mean())


@once_per_system
def is_sent(system: System) -> Array:
    """Return the mask [S] of the decoded streams whose source has power. Only these count."""
    return sender_powers(system)[routing_of(system).sources] > 0


def hears_directly(system: System) -> Array:
    """Return the mask [S] of the decoded streams whose user can hear a direct path. With one slot,
    a user who also sends is full-duplex."""
    return routing_of(system).listens | (system.slots == 1)


@once_per_system
def leaking_shares(system: System) -> Array:
    """Return the share [S, S] of each sent stream's power that disturbs each decoded one."""
    routing = routing_of(system)
    return routing.interfering + system.residual_si * routing.cancelled


def check_per_stream(system: System, name: str, values: Array) -> Array:
    """Return one value for each decoded stream, from one number or from as many."""
    routing = routing_of(system)
    return checks.one_or_each(name, values, routing.size, "user" if routing.pairs else "stream")
