"""Decode-and-forward in two slots, with network coding."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common import checks
from ..common.arrays import Array, adjoint, put, take
from ..model.hops import Hops
from ..model.modulation import Modulation
from ..model.reception import sum_rate
from ..model.routing import Routing, equal_powers, places_at_user, routing_of
from ..model.signal_model import model_of, noise_amplitude
from ..precoders.algorithms.optimizer import objective_of
from ..precoders.balancing import MaxMinSINR
from ..precoders.core.sizes import check_size
from ..precoders.design import relative_gap
from ..precoders.formulation.links import dominant_beams, top_direction, whitened
from ..precoders.monotonic import MaxSumRate
from ..solvers.kernels.threads import num_threads, spread
from ..system import System
from .base import FAIR, SUM, Outcome, SchemeWithLink
from .multicast import best_broadcast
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
    usual_criteria: ClassVar[dict[str, str]] = {}
    choices: ClassVar[dict[str, str]] = {"criterion": f"{FAIR}, or {SUM}"}

    def _serves(self, system: System) -> bool:
        is_one_relay = not system.distributed or system.num_relay_ant == 1
        return is_one_relay and routing_of(system).size <= MOST_STREAMS

    def remark(self, system: System) -> str:
        return f"multicast beams for {self.criterion}"

    def check(self, system: System) -> None:
        super().check(system)
        check_size(self.name, system, beams=False, joint=False)

    def check_link(self, system: System) -> None:
        super().check_link(system)
        if 2 * self.modulation.bits > MOST_JOINT_BITS:
            expected = "at most 64 points, since the relay of df sums over a pair's joint symbols"
            raise checks.refuse("modulation", expected, checks.Described(self.modulation.name))

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return those of the relay's beams ``w``, and of the users' beams ``u``."""
        (m, _, n), routing = system.channel_shape, routing_of(system)
        return [(m, len(routing.exchanges)), (routing.size, n)]

    def __call__(self, system: System, hops: Hops, no: Array, weights: Array) -> Outcome:
        hops = hops.in_units_of(noise_amplitude(system, hops, no))
        size = min(_CHUNK_DRAWS, _CHUNK_SETS >> len(weights), -(-len(hops) // num_threads()))
        chunks = spread(
            lambda first: self._of_chunk(system, hops[first : first + size], weights),
            range(0, len(hops), size),
        )
        *of_design, w, u = map(np.concatenate, zip(*chunks, strict=True))
        sinr, relay_power, objective, bound = of_design
        is_optimal = relative_gap(objective, bound) <= MaxMinSINR.tol
        status = np.where(is_optimal, "optimal", "feasible")
        return Outcome(sinr, relay_power, objective, bound, status, (w, u))

    def _of_chunk(self, system: System, hops: Hops, weights: Array) -> tuple[Array, ...]:
        u, v = dominant_beams(system, hops)
        beams = [u, _beams_for_access(system, hops, u)] if system.num_user_ant > 1 else [u]
        state, bound = best_broadcast(objective_of(MaxMinSINR(), system), hops, v)
        sinr, u = _within_both_slots(system, hops, beams, state.sinr, weights)
        if self.criterion != SUM:
            return sinr, state.power, state.sinr.min(1), bound, state.a, u

        # These beams know nothing of the first slot, so the fair ones may still be better.
        other, _ = best_broadcast(objective_of(MaxSumRate(weights=weights), system), hops, v)
        its_sinr, its_u = _within_both_slots(system, hops, beams, other.sinr, weights)
        better = sum_rate(its_sinr, weights) > sum_rate(sinr, weights)
        put(state, better, take(other, better))
        sinr[better], u[better] = its_sinr[better], its_u[better]
        return sinr, state.power, sum_rate(sinr, weights), np.nan * bound, state.a, u


def _within_both_slots(
    system: System, hops: Hops, beams: list[Array], of_broadcast: Array, weights: Array
) -> tuple[Array, Array]:
    """Return the SINRs [B, S] of the best rates, and which of the users' ``beams`` give them."""
    sources, found = routing_of(system).sources, []
    for u in beams:
        arriving = whitened(system, model_of(system).arriving(hops.up, u))[..., sources]
        found.append(best_rates(access_limits(arriving), np.log1p(of_broadcast), weights))
    best = (np.array(found) * weights).sum(-1).argmax(0), np.arange(len(hops))
    return np.expm1(np.array(found)[best]), np.array(beams)[best]


def _beams_for_access(system: System, hops: Hops, u: Array) -> Array:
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
