"""The exchange without a relay."""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...common import ArgumentError, Array, Described, adjoint, energy, ratio
from ...model import TWO_SLOTS, ChannelState, Modulation, Slots, derived, model_of
from ...model.reception import passed, receive_among
from ...model.routing import places_at_user, routing_of, sender_powers
from ...system import System
from ..base import SUM_RATE, one_of
from ..formulation.links import own_direct_links
from .base import SchemeDesign, SchemeWithLink, water_filling

BEST, TOGETHER, IN_TURN = "best", "together", "in-turn"
_MOST_PAIRS_IN_FULL = 6  # of more pairs, the best set of senders is sought greedily
_MOST_ANTENNAS = 1024  # a batch holds the channels between any two; it then takes about 2 GB


@dataclass(frozen=True, eq=False, kw_only=True)
class Direct(SchemeWithLink):
    """No relay: one-way pairs have all the time, and two directions take turns. ``access`` says
    whether the pairs send together, in turn, or in each draw as is best for ``criterion``. The last
    is the default, but for a BER."""

    name = "direct"
    needs = f"pairs, and at most {_MOST_ANTENNAS} antennas at all users together"
    relay_slots, needs_limit, takes_any_gain = 0, False, True
    access: str | None = one_of(BEST, TOGETHER, IN_TURN, default=None)

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        if metric == "ber" and self.access == BEST:
            expected = f"{TOGETHER} or {IN_TURN} for a BER, whose bits need a fixed number of slots"
            raise ArgumentError("access", expected, self.access)
        access = self.access or (TOGETHER if metric == "ber" else BEST)
        return replace(super().fitted(metric, modulation), access=access)

    def check(self, system: System) -> None:
        super().check(system)
        if system.slots == 1 and not routing_of(system).is_one_way:
            got = Described("direct, whose users alone would be half-duplex")
            raise ArgumentError("precoder", "relay-off for two-way pairs with slots of 1", got)

    def _serves(self, system: System) -> bool:
        return super()._serves(system) and system.num_users * system.num_user_ant <= _MOST_ANTENNAS

    def numbers_per_draw(self, system: System) -> int:
        return (system.num_users * system.num_user_ant) ** 2

    def slots(self, system: System) -> Slots:
        directions = routing_of(system).groups.shape[1]
        return Slots(directions * (system.num_users // 2 if self.access == IN_TURN else 1))

    def remark(self, system: System) -> str:
        fixed = {TOGETHER: "together", IN_TURN: "in turn"}
        how = fixed.get(str(self.access), f"as is best for {self.criterion}")
        return f"the pairs send {how}" if system.num_users > 2 else ""

    def why_not_sampled(self, system: System) -> str:
        return "" if system.direct_path else "whose channel the sampler draws only with direct_path"

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return those of the beams ``u``; of the mask of the symbols that each stream meets; and
        of the number of turns into which its slot is divided."""
        size = routing_of(system).size
        return [(size, system.num_user_ant), (size, size), (size,)]

    def _design(self, system: System, hops: ChannelState, weights: Array) -> SchemeDesign:
        routing, u = routing_of(system), self._beams(system, hops.direct, weights)
        gains = model_of(system).between_users(hops.direct, u)
        is_forward = np.isin(np.arange(routing.size), routing.groups[:, 0])  # as they are sent
        at_once = is_forward[routing.sources, None] == is_forward
        alone = routing.senders[routing.sources, None] == routing.senders
        meets = np.tile(alone if self.access == IN_TURN else at_once, (len(u), 1, 1))
        turns = np.ones(meets.shape[:2])
        if self.access == BEST and system.num_users > 2:
            forward, heard = is_forward[routing.sources], gains * at_once[:, None]
            for direction in filter(np.any, (forward, ~forward)):
                best = self._best_access(system, heard, alone, direction, weights)
                meets[:, direction] &= best.meets[:, direction]
                turns[:, direction] = best.turns[:, None]
        sinr = _in_turns(_sinr(system, gains * meets[:, :, None]), turns)
        objective = self.slots(system).sum_rate(sinr, weights)
        return SchemeDesign.unproven(sinr, 0.0, objective, settings=(u, meets, turns))

    def _on_true_channel(
        self,
        system: System,
        true: ChannelState,
        known: ChannelState,
        made: SchemeDesign,
        weights: Array,
    ) -> SchemeDesign:
        model, (u, meets, turns) = model_of(system), made.settings
        gains, believed = (
            model.between_users(h.direct, u) * meets[:, :, None] for h in (true, known)
        )
        taps = receive_among(model, believed, model.wanted).matched.conj()
        return replace(made, sinr=_in_turns(passed(model, taps, gains).sinr(system), turns))

    def _beams(self, system: System, direct: Array, weights: Array) -> Array:
        """Return the beams [B, S, N] for the channels [B, U, N, U, N]."""
        routing, own = routing_of(system), own_direct_links(system, direct)
        u, counts = np.empty(own.shape[:-1], complex), np.bincount(routing.senders)[routing.senders]
        for count in np.unique(counts):
            firsts = np.flatnonzero((counts == count) & (places_at_user(routing.senders) == 0))
            rows = firsts[:, None] + np.arange(count)  # [users, their streams]
            shares = weights[routing.destinations][rows] if self.criterion == SUM_RATE else None
            u[:, rows] = _best_beams(own[:, firsts], sender_powers(system)[firsts], count, shares)
        return u

    def _best_access(
        self, system: System, gains: Array, alone: Array, direction: Array, weights: Array
    ) -> "_Access":
        """Return who sends at once in one direction. For a sum, any of its senders may be silent.
        Otherwise they send together, or each in an equal part of the slot."""
        routing, pairs, draws = routing_of(system), system.num_users // 2, len(gains)
        if self.criterion == SUM_RATE:
            users = np.unique(routing.senders[routing.sources[direction]])
            if pairs <= _MOST_PAIRS_IN_FULL:
                sets = (s for k in range(pairs) for s in itertools.combinations(users, k + 1))
                sending = [np.isin(routing.senders, some) for some in sets]
            else:
                chosen = _greedy_senders(system, gains, users, weights * direction)
                sending = [chosen, np.isin(routing.senders, users)]
            masks = np.array([np.broadcast_to(mask, (draws, routing.size)) for mask in sending])
            sinrs = (_sinr(system, gains * mask[:, None, None]) for mask in masks)
            best = np.argmax([TWO_SLOTS.sum_rate(sinr, weights * direction) for sinr in sinrs], 0)
            meets = masks[best, np.arange(draws)][:, None].repeat(routing.size, 1)
            return _Access(meets, np.ones(draws))
        in_turn = _in_turns(_sinr(system, gains * alone[:, None]), np.array(pairs))
        take_turns = in_turn[:, direction].min(1) > _sinr(system, gains)[:, direction].min(1)
        return _Access(alone | ~take_turns[:, None, None], np.where(take_turns, pairs, 1))


class _Access(NamedTuple):
    meets: Array  #: [B, S, S]: the symbols that are on the air while each stream is decoded
    turns: Array  #: [B]


def _in_turns(sinr: Array, turns: Array) -> Array:
    """Return the SINRs that give in a whole slot the rates that these give in one of its turns."""
    return np.where(turns > 1, np.expm1(np.log1p(sinr) / turns), sinr)


def _best_beams(links: Array, powers: Array, streams: int, weights: Array | None) -> Array:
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
