"""Decode-and-forward in two slots, with network coding.

The first slot is a multiple-access channel, with a limit in nats on each set of the S streams. A
set is a number below 2^S, whose bit j says whether it has stream j. In the second slot, the relay
sends one beam per exchange, which both of its users hear.
"""

from typing import NamedTuple

import numpy as np

from ...common import ArgumentError, Array, Described, adjoint, energy, ratio, triangle
from ...model import TWO_SLOTS, ChannelState, Modulation, model_of, relay_of
from ...model.reception import receive_multicast
from ...model.routing import Routing, equal_powers, places_at_user, routing_of
from ...system import System
from ..balancing import MaxMinSINR
from ..base import SUM_RATE, in_chunks
from ..design import relative_gap
from ..formulation import above_identity, check_size, formulate_multicast
from ..formulation.links import dominant_beams, make_links, top_direction, whitened
from ..objective import MAX_MIN_TOL, BestSoFar, Objective, State, Step
from .base import SchemeDesign, SchemeWithLink

MOST_STREAMS = 16  #: the first slot has a limit for each of the 2^S sets
_CHUNK_DRAWS, _CHUNK_SETS = 256, 2**16
_ACCESS_ROUNDS = 5
MOST_JOINT_BITS = 12  #: the relay sums over at most 2^12 joint symbols
_MOST_ROUNDS, _LEAST_GAIN = 20, 1e-3  # of the relay's beams and the combiners in turn
_TIGHT = 1e-12  # a limit with less room than this share of it has been reached


def exchanges_detected_together(routing: Routing, modulation: Modulation) -> int:
    """Return the number of exchanges over whose joint symbols the relay sums: all, or one."""
    return len(routing.exchanges) if routing.size * modulation.bits <= MOST_JOINT_BITS else 1


class DecodeAndForward(SchemeWithLink):
    """Decode-and-forward in two slots: the relay decodes, and broadcasts each pair's XOR on the
    multicast beams that are best for ``criterion``."""

    name = "df"
    needs = f"one relay that decodes, two-way pairs, and at most {MOST_STREAMS} streams"

    def _serves(self, system: System) -> bool:
        is_one_relay = relay_of(system).sites == 1
        return super()._serves(system) and is_one_relay and routing_of(system).size <= MOST_STREAMS

    def numbers_per_draw(self, system: System) -> int:
        return 4 * 2 ** routing_of(system).size

    def remark(self, system: System) -> str:
        return f"multicast beams for {self.criterion}"

    def check(self, system: System) -> None:
        super().check(system)
        check_size(self.name, system)

    def check_link(self, system: System) -> None:
        super().check_link(system)
        if 2 * self.modulation.bits > MOST_JOINT_BITS:
            expected = "at most 64 points, since the relay of df sums over a pair's joint symbols"
            raise ArgumentError("modulation", expected, Described(self.modulation.name))

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return those of the relay's beams ``w``, and of the users' beams ``u``."""
        (m, _, n), routing = system.channel_shape, routing_of(system)
        return [(m, len(routing.exchanges)), (routing.size, n)]

    def _design(self, system: System, hops: ChannelState, weights: Array) -> SchemeDesign:
        most = min(_CHUNK_DRAWS, _CHUNK_SETS >> len(weights))
        chunks = in_chunks(lambda rows: self._chunk(system, hops[rows], weights), len(hops), most)
        found = _BothSlots(*map(np.concatenate, zip(*chunks, strict=True)))
        is_optimal = relative_gap(found.objective, found.bound) <= MAX_MIN_TOL
        status = np.where(is_optimal, "optimal", "feasible")
        return SchemeDesign(*found[:4], status, (found.w, found.u), unshared_sinr=found.unshared)

    def _chunk(self, system: System, hops: ChannelState, weights: Array) -> "_BothSlots":
        u, v = dominant_beams(system, hops)
        beams = [u, _beams_for_access(system, hops, u)] if system.num_user_ant > 1 else [u]
        objective = self._precoder(weights).objective(system)
        if self.criterion != SUM_RATE:
            return _both_slots(objective, hops, beams, v, None)
        # The broadcast with the best sum knows nothing of the first slot, so the fair one may win.
        fair = _both_slots(MaxMinSINR().objective(system), hops, beams, v, weights)
        other = _both_slots(objective, hops, beams, v, weights)
        return _best([(fair.objective, fair), (other.objective, other)])


class _BothSlots(NamedTuple):
    """Some draws' fields of a ``SchemeDesign``."""

    sinr: Array
    relay_power: Array
    objective: Array
    bound: Array
    unshared: Array
    w: Array
    u: Array


def _both_slots(
    objective: Objective, hops: ChannelState, beams: list[Array], v: Array, weights: Array | None
) -> _BothSlots:
    """Broadcast for the objective, and return the rates with the best weighted sum or, without
    ``weights``, the fairest ones. They take whichever of the users' ``beams`` give them."""
    system, (sent, bound), found = objective.system, best_broadcast(objective, hops, v), []
    priorities = np.ones(routing_of(system).size) if weights is None else weights
    for u in beams:
        arriving = whitened(system, model_of(system).arriving(hops.up, u))
        arriving = arriving[..., routing_of(system).sources]
        nats = _best_rates(_access_limits(arriving), np.log1p(sent.sinr), priorities)
        merit = nats.min(1) if weights is None else nats @ weights
        sinr, unshared = np.expm1(nats), np.minimum(energy(adjoint(arriving)), sent.sinr)
        value = objective.value(sent) if weights is None else TWO_SLOTS.sum_rate(sinr, weights)
        found.append((merit, _BothSlots(sinr, sent.power, value, bound, unshared, sent.a, u)))
    return _best(found) if weights is None else _best(found)._replace(bound=np.nan * bound)


def _best(candidates: list[tuple[Array, _BothSlots]]) -> _BothSlots:
    """Return for each draw the first of the designs with the highest merit."""
    merits, designs = zip(*candidates, strict=True)
    best = np.argmax(merits, 0), np.arange(len(merits[0]))
    return _BothSlots(*(np.array(field)[best] for field in zip(*designs, strict=True)))


def best_broadcast(objective: Objective, hops: ChannelState, v: Array) -> tuple[State, Array]:
    """Return the second slot's design, whose ``a`` holds the beams [B, M, G], and its bound. It
    starts from the combiners ``v``. With multi-antenna users, beams and combiners then take turns,
    and there is no bound."""
    state, bound, live = _for_combiners(objective, hops, v)
    if objective.system.num_user_ant == 1:
        return state, bound
    best = BestSoFar(objective, state, live)
    for rows in best.while_gaining(np.arange(len(hops)), _MOST_ROUNDS, _LEAST_GAIN):
        best.offer(rows, _for_combiners(objective, hops[rows], state.v[rows], state.a[rows])[0])
    return state, np.nan * bound


def _for_combiners(
    objective: Objective, hops: ChannelState, v: Array, beams: Array | None = None
) -> tuple[State, Array, Array]:
    """Return the best beams for these combiners, their bound, and the streams that are served."""
    system, silent = objective.system, np.zeros_like(v)
    links = make_links(system, hops, silent, v)
    relay = formulate_multicast(system, links)
    start = links.down.conj() @ routing_of(system).exchange_mask if beams is None else beams
    live = objective.live_streams(relay.problem)
    step = Step(relay.problem, live, lambda: relay.unknown_beams(start), is_first=beams is None)
    solution = objective.solve_or_keep(step)
    beams, model = relay.matrix(solution.x), model_of(system)
    beams = beams * np.sqrt(ratio(1, model.power_over_limit(energy(beams))))[:, None, None]
    received = receive_multicast(model, hops.down, beams)
    state = State(beams, silent, received.v, received.sinr, energy(beams).sum(1))
    return state, np.where(live.all(1), solution.bound, np.nan), live


def _beams_for_access(system: System, hops: ChannelState, u: Array) -> Array:
    """Raise the sum capacity of the first slot. Each user in turn takes the strongest directions of
    its channel, with the other users' signals as noise."""
    up, senders, u = whitened(system, hops.up), routing_of(system).senders, u.copy()
    amplitudes, places = np.sqrt(equal_powers(system))[:, None], places_at_user(senders)
    for user in list(range(system.num_users)) * _ACCESS_ROUNDS:
        is_own = senders == user
        others = model_of(system).arriving(up, u * ~is_own[:, None])
        span, values, _ = np.linalg.svd(others, full_matrices=False)
        inside = adjoint(span) @ up[:, :, user]
        white = up[:, :, user] - span @ ((1 - (1 + values**2) ** -0.5)[..., None] * inside)
        for_each = np.repeat(white[:, None], is_own.sum(), 1)
        u[:, is_own] = amplitudes[is_own] * top_direction(for_each, places[is_own])
    return u


def _access_limits(arriving: Array) -> Array:
    """Return log det(I + H^H H) [B, 2^S] for every set of the columns of ``arriving`` [B, M, S].

    The determinant is that of [H; I]'s Gram matrix. So a column multiplies it by its squared
    length, once the set's earlier columns are projected out of it.
    """
    draws, _, size = arriving.shape
    columns, limits = triangle(above_identity(arriving)).mT[:, None], np.zeros((draws, 1))
    for _ in range(size):  # the sets without this stream, and then those with it
        first, rest = columns[:, :, :1], columns[:, :, 1:]
        length = np.maximum(energy(first), 1)
        projected = rest - (rest * first.conj()).sum(-1, keepdims=True) * first / length[..., None]
        columns = np.concatenate([rest, projected], 1)
        limits = np.concatenate([limits, limits + np.log(length[..., 0])], 1)
    # For one stream, this keeps the digits of a very low SNR.
    limits[:, 2 ** np.arange(size)] = np.log1p(energy(adjoint(arriving)))
    return limits


def _best_rates(limits: Array, caps: Array, weights: Array) -> Array:
    """Return the rates [B, S] with the best weighted sum, within each set's limit and each stream's
    cap. Among those they are the fairest.

    The region is a polymatroid. So it is best to serve the streams by falling weight, and those of
    one weight can rise together, each until a limit stops it.
    """
    size, rates = len(weights), np.zeros(caps.shape)
    sets = ((np.arange(2**size) >> np.arange(size)[:, None]) % 2).astype(float)  # [S, 2^S]
    for weight in np.unique(weights)[::-1]:
        is_rising = np.tile(weights == weight, (len(caps), 1))
        while is_rising.any():
            counts = is_rising @ sets
            room = np.where(counts > 0, (limits - rates @ sets) / np.maximum(counts, 1), np.inf)
            own_room = np.where(is_rising, caps - rates, np.inf)
            step = np.minimum(room.min(1), own_room.min(1))[:, None]
            rates += np.where(is_rising, np.maximum(step, 0), 0)
            is_tight = (room <= step + _TIGHT * limits) & (counts > 0)
            is_rising &= (own_room > step) & (is_tight @ sets.T == 0)
    return rates
