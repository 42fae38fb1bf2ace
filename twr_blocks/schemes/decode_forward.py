"""Decode-and-forward in two slots, with network coding."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common import checks
from ..common.arrays import Array, adjoint, energy, put, take
from ..common.checks import ArgumentError
from ..model.channel_state import ChannelState
from ..model.modulation import Modulation
from ..model.reception import sum_rate
from ..model.routing import Routing, equal_powers, places_at_user, routing_of
from ..model.signal_model import model_of, noise_amplitude
from ..precoders.algorithms.optimizer import objective_of
from ..precoders.balancing import MaxMinSINR
from ..precoders.core.sizes import check_size
from ..precoders.design import relative_gap
from ..precoders.formulation.links import dominant_beams, top_direction, whitened
from ..precoders.monotonic import MaxSumRate, MinBER
from ..solvers.kernels.threads import num_threads, spread
from ..system import System
from .base import FEW_ERRORS, SUM, Outcome, SchemeWithLink
from .multicast import Broadcast, best_broadcast
from .rate_region import access_limits, best_rates

MOST_STREAMS = 16  #: the first slot has a limit for each of the 2^S sets
_CHUNK_DRAWS, _CHUNK_SETS = 256, 2**16
_ACCESS_ROUNDS = 5
MOST_JOINT_BITS = 12  #: the relay sums over at most 2^12 joint symbols


def exchanges_detected_together(routing: Routing, modulation: Modulation) -> int:
    """Return the number of exchanges over whose joint symbols the relay sums: all, or one."""
    return len(routing.exchanges) if routing.size * modulation.bits <= MOST_JOINT_BITS else 1


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodeAndForward(SchemeWithLink):
    """Decode-and-forward in two slots: the relay decodes, and broadcasts each pair's XOR on the
    multicast beams that are best for ``criterion``."""

    name = "df"
    needs = f"one relay that decodes, two-way pairs, and at most {MOST_STREAMS} streams"

    def _serves(self, system: System) -> bool:
        is_one_relay = not system.distributed or system.num_relay_ant == 1
        return is_one_relay and routing_of(system).size <= MOST_STREAMS

    def numbers_per_draw(self, system: System) -> int:
        return 4 * 2 ** routing_of(system).size

    def remark(self, system: System) -> str:
        return f"multicast beams for {self.criterion}"

    def check(self, system: System) -> None:
        super().check(system)
        check_size(self.name, system, beams=False, joint=False)

    def check_link(self, system: System) -> None:
        super().check_link(system)
        if 2 * self.modulation.bits > MOST_JOINT_BITS:
            expected = "at most 64 points, since the relay of df sums over a pair's joint symbols"
            raise ArgumentError("modulation", expected, checks.Described(self.modulation.name))

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return those of the relay's beams ``w``, and of the users' beams ``u``."""
        (m, _, n), routing = system.channel_shape, routing_of(system)
        return [(m, len(routing.exchanges)), (routing.size, n)]

    def __call__(self, system: System, hops: ChannelState, no: Array, weights: Array) -> Outcome:
        hops = hops.in_units_of(noise_amplitude(system, hops, no))
        size = min(_CHUNK_DRAWS, _CHUNK_SETS >> len(weights), -(-len(hops) // num_threads()))
        chunks = spread(
            lambda first: self._of_chunk(system, hops[first : first + size], weights),
            range(0, len(hops), size),
        )
        sinr, unshared, u, w, power, objective, bound = map(
            np.concatenate, zip(*chunks, strict=True)
        )
        is_optimal = relative_gap(objective, bound) <= MaxMinSINR.tol
        status = np.where(is_optimal, "optimal", "feasible")
        return Outcome(sinr, power, objective, bound, status, (w, u), unshared_sinr=unshared)

    def _of_chunk(self, system: System, hops: ChannelState, weights: Array) -> "_BothSlots":
        u, v = dominant_beams(system, hops)
        beams = [u, _beams_for_access(system, hops, u)] if system.num_user_ant > 1 else [u]
        if self.criterion == SUM:
            return _with_best_sum(system, hops, beams, v, weights)
        goal = MinBER(modulation=self.modulation) if self.criterion == FEW_ERRORS else MaxMinSINR()
        broadcast = best_broadcast(objective_of(goal, system), hops, v)
        return _within_both_slots(system, hops, beams, broadcast, None)


class _BothSlots(NamedTuple):
    """Some draws' fields of an ``Outcome``."""

    sinr: Array
    unshared_sinr: Array
    u: Array
    w: Array
    relay_power: Array
    objective: Array
    bound: Array


def _with_best_sum(
    system: System, hops: ChannelState, beams: list[Array], v: Array, weights: Array
) -> _BothSlots:
    """Return the best weighted sum rate. The broadcast with the best sum knows nothing of the first
    slot, so the fair one may still be better."""
    best, other = (
        _within_both_slots(system, hops, beams, best_broadcast(objective, hops, v), weights)
        for objective in (
            objective_of(MaxMinSINR(), system),
            objective_of(MaxSumRate(weights=weights), system),
        )
    )
    better = sum_rate(other.sinr, weights) > sum_rate(best.sinr, weights)
    put(best, better, take(other, better))
    return best._replace(objective=sum_rate(best.sinr, weights), bound=np.nan * best.bound)


def _within_both_slots(
    system: System,
    hops: ChannelState,
    beams: list[Array],
    broadcast: Broadcast,
    weights: Array | None,
) -> _BothSlots:
    """Return the rates with the best weighted sum or, without ``weights``, the fairest ones. They
    take whichever of the users' ``beams`` give them."""
    model, sent, found = model_of(system), broadcast.state, []
    priorities = np.ones(model.streams) if weights is None else weights
    for u in beams:
        arriving = whitened(system, model.arriving(hops.up, u))[..., routing_of(system).sources]
        nats = best_rates(access_limits(arriving), np.log1p(sent.sinr), priorities)
        merit = nats.min(1) if weights is None else nats @ weights
        found.append((merit, np.expm1(nats), np.minimum(energy(adjoint(arriving)), sent.sinr), u))
    merits, *fields = map(np.array, zip(*found, strict=True))
    sinr, unshared, u = (field[merits.argmax(0), np.arange(len(hops))] for field in fields)
    return _BothSlots(sinr, unshared, u, sent.a, sent.power, broadcast.objective, broadcast.bound)


def _beams_for_access(system: System, hops: ChannelState, u: Array) -> Array:
    """Raise the sum capacity of the first slot. Each user in turn takes the strongest directions of
    its channel, with the other users' signals as noise."""
    (draws, m, users, _), senders, u = hops.up.shape, routing_of(system).senders, u.copy()
    up = whitened(system, hops.up.reshape(draws, m, -1)).reshape(hops.up.shape)
    amplitudes, places = np.sqrt(equal_powers(system))[:, None], places_at_user(senders)
    for user in list(range(users)) * _ACCESS_ROUNDS:
        is_own = senders == user
        others = model_of(system).arriving(up, u * ~is_own[:, None])
        span, values, _ = np.linalg.svd(others, full_matrices=False)
        inside = adjoint(span) @ up[:, :, user]
        white = up[:, :, user] - span @ ((1 - (1 + values**2) ** -0.5)[..., None] * inside)
        of_each = np.repeat(white[:, None], is_own.sum(), 1)
        u[:, is_own] = amplitudes[is_own] * top_direction(of_each, places[is_own])
    return u
