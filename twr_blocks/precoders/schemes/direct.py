"""The exchange without a relay."""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common import ArgumentError, Array, adjoint, energy, ratio
from ...model import TWO_SLOTS, ChannelState, Modulation, Slots, derived, model_of
from ...model.reception import receive_among
from ...model.routing import places_at_user, routing_of, sender_powers
from ...system import System
from ..base import SUM_RATE, one_of
from .base import SchemeDesign, SchemeWithLink, water_filling

BEST, TOGETHER, IN_TURN = "best", "together", "in-turn"
_MOST_PAIRS_IN_FULL = 6  # of more pairs, the best set of senders is sought greedily
_MOST_ANTENNAS = 1024  # a batch holds the channels between any two; it then takes about 2 GB


@dataclass(frozen=True, eq=False, kw_only=True)
class Direct(SchemeWithLink):
    """No relay: the two directions take turns. ``access`` says whether the pairs send together, in
    turn, or in each draw as is best for ``criterion``. The last is the default, but for a BER.

    Its ``hops`` are the direct channels [B, U N, U, N], from each user to all users' antennas.
    """

    name = "direct"
    needs = f"two-way pairs, and at most {_MOST_ANTENNAS} antennas at all users together"
    relay_slots = 0
    access: str | None = one_of(BEST, TOGETHER, IN_TURN, default=None)

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        if metric == "ber" and self.access == BEST:
            expected = f"{TOGETHER} or {IN_TURN} for a BER, whose bits need a fixed number of slots"
            raise ArgumentError("access", expected, self.access)
        access = self.access or (TOGETHER if metric == "ber" else BEST)
        return replace(super().fitted(metric, modulation), access=access)

    def _serves(self, system: System) -> bool:
        return super()._serves(system) and system.num_users * system.num_user_ant <= _MOST_ANTENNAS

    def numbers_per_draw(self, system: System) -> int:
        return (system.num_users * system.num_user_ant) ** 2

    def slots(self, system: System) -> Slots:
        return Slots(system.num_users) if self.access == IN_TURN else TWO_SLOTS

    def remark(self, system: System) -> str:
        fixed = {TOGETHER: "together", IN_TURN: "in turn"}
        how = fixed.get(str(self.access), f"as is best for {self.criterion}")
        return f"the pairs send {how}" if system.num_users > 2 else ""

    def why_not_sampled(self, system: System) -> str:
        return "whose channel the sampler does not draw"

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return that of the gains from each symbol to the antennas that decode each stream."""
        size = routing_of(system).size
        return [(size, system.num_user_ant, size)]

    def _design(self, system: System, hops: ChannelState, weights: Array) -> SchemeDesign:
        routing, (_, users, n) = routing_of(system), system.channel_shape
        direct = hops.up.reshape(-1, users, n, users, n)
        gains = self._gains(system, direct, weights)
        is_forward = np.isin(np.arange(routing.size), routing.exchanges[:, 0])  # as they are sent
        at_once = is_forward[routing.sources, None] == is_forward
        alone = routing.senders[routing.sources, None] == routing.senders
        gains = gains * (alone if self.access == IN_TURN else at_once)[:, None]
        sinr = _sinr(system, gains)
        if self.access == BEST and system.num_users > 2:
            for direction in (is_forward[routing.sources], ~is_forward[routing.sources]):
                sinr[:, direction] = self._best_access(system, gains, alone, direction, weights)
        objective = self.slots(system).sum_rate(sinr, weights)
        return SchemeDesign.unproven(sinr, 0.0, objective, settings=(gains,))

    def _gains(self, system: System, direct: Array, weights: Array) -> Array:
        """Return the gains [B, S, N, S] for the channels [B, U, N, U, N]."""
        routing, by_user = routing_of(system), np.moveaxis(direct, 3, 2)
        partners = routing.receivers[routing.destinations]
        own = derived.user_whiteners(system)[partners] @ by_user[:, partners, routing.senders]
        u, counts = np.empty(own.shape[:-1], complex), np.bincount(routing.senders)[routing.senders]
        for count in np.unique(counts):
            firsts = np.flatnonzero((counts == count) & (places_at_user(routing.senders) == 0))
            rows = firsts[:, None] + np.arange(count)  # [users, their streams]
            shares = weights[routing.destinations][rows] if self.criterion == SUM_RATE else None
            u[:, rows] = _beams(own[:, firsts], sender_powers(system)[firsts], count, shares)
        return np.einsum("bijnk,bjk->binj", by_user[:, routing.receivers][:, :, routing.senders], u)

    def _best_access(
        self, system: System, gains: Array, alone: Array, direction: Array, weights: Array
    ) -> Array:
        """Return the SINRs of one direction's streams. For a sum, any of its senders may be silent.
        Otherwise they send together, or each in an equal part of the slot."""
        routing, pairs = routing_of(system), system.num_users // 2
        if self.criterion == SUM_RATE:
            users = np.unique(routing.senders[routing.sources[direction]])
            if pairs <= _MOST_PAIRS_IN_FULL:
                sets = (s for k in range(pairs) for s in itertools.combinations(users, k + 1))
                sending = [np.isin(routing.senders, some) for some in sets]
            else:
                chosen = _greedy_senders(system, gains, users, weights * direction)
                sending = [chosen[:, None, None], np.isin(routing.senders, users)]
            sinrs = [_sinr(system, gains * mask) for mask in sending]
            merits = [TWO_SLOTS.sum_rate(sinr, weights * direction) for sinr in sinrs]
        else:
            in_turn = np.expm1(np.log1p(_sinr(system, gains * alone[:, None])) / pairs)
            sinrs = [_sinr(system, gains), in_turn]
            merits = [sinr[:, direction].min(1) for sinr in sinrs]
        return np.array(sinrs)[np.argmax(merits, 0), np.arange(len(gains))][:, direction]


def _beams(links: Array, powers: Array, streams: int, weights: Array | None) -> Array:
    """Return the beams [B, U, streams, N] that are best on the users' own whitened ``links``.

    For a weighted sum rate, the streams take the modes in the order of their weights, by
    water-filling. Otherwise the powers give the least squared error, and a DFT spreads each stream
    over all modes, which makes their SINRs equal (Palomar, Cioffi and Lagunas, 2003).
    """
    _, values, modes = np.linalg.svd(links)
    values, modes = values[..., :streams], modes[..., :streams, :].conj()
    if weights is None:
        widths, mixing = ratio(1, values), np.fft.fft(np.eye(streams), norm="ortho")
    else:
        order = np.argsort(-weights, stable=True)
        widths, mixing = np.take_along_axis(weights, order, -1), adjoint(np.eye(streams)[order])
    return mixing @ (np.sqrt(water_filling(values**2, powers, widths))[..., None] * modes)


def _greedy_senders(system: System, gains: Array, users: Array, weights: Array) -> Array:
    """Return the mask [B, S] of the streams that are sent if each of these users, by falling rate
    on its own link, joins only where that raises the sum rate."""
    routing, model, draws = routing_of(system), model_of(system), np.arange(len(gains))
    wanted, senders = model.picked(gains, model.wanted), routing.senders[routing.sources]

    def rates_behind(whitener: Array) -> Array:
        return weights * np.log1p(energy((whitener @ wanted[..., None])[..., 0]))

    whitener = derived.user_whiteners(system)[routing.receivers] + 0 * wanted[..., None]
    in_order = np.argsort(-rates_behind(whitener) @ (senders[:, None] == users), 1)
    is_sent, best = np.zeros(wanted.shape[:2], bool), np.zeros(len(gains))
    for user in users[in_order.T]:  # [B]: each draw has its own order
        first, count = np.searchsorted(routing.senders, user), np.bincount(routing.senders)[user]
        with_it, joined = whitener, is_sent | (routing.senders == user[:, None])
        for place in range(count.max()):
            stream = first + np.minimum(place, count - 1)
            disturbs = (routing.sources != stream[:, None]) & (place < count)[:, None]
            leak = with_it @ (gains[draws, :, :, stream] * disturbs[..., None])[..., None]
            with_it = model.whitener([leak, model.identity]) @ with_it
        total = (rates_behind(with_it) * joined[:, routing.sources]).sum(1)
        rises = total > best
        whitener[rises], is_sent[rises], best[rises] = with_it[rises], joined[rises], total[rises]
    return is_sent


def _sinr(system: System, gains: Array) -> Array:
    model = model_of(system)
    return receive_among(model, gains, model.wanted).sinr
