"""Decode-and-forward in two slots.

In the second slot, the relay sends one beam per group of streams: the XOR of two that a pair
exchanges, or one-way a single stream. Of distributed relays, only the best one does.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...common import (
    ArgumentError,
    Array,
    Described,
    adjoint,
    checks,
    energy,
    ratio,
    take,
    triangle,
)
from ...model import TWO_SLOTS, ChannelState, FirstSlot, Modulation, derived, model_of, relay_of
from ...model.reception import multicast_gains, passed, receive_multicast
from ...model.relay import at_each_antenna, one_antenna
from ...model.routing import Routing, routing_of
from ...system import System
from ..balancing import MaxMinSINR
from ..base import SUM_RATE, in_chunks, option
from ..design import relative_gap
from ..formulation import above_identity, check_size, formulate_multicast
from ..formulation.links import direct_beams, dominant_beams, make_links, whitened
from ..objective import MAX_MIN_TOL, BestSoFar, Objective, State, Step
from .base import SchemeDesign, SchemeWithLink
from .multiple_access import access_limits, beams_for_access, best_rates

MOST_STREAMS = 16  #: the first slot has a limit for each of the 2^S sets
_CHUNK_DRAWS, _CHUNK_SETS = 256, 2**16
MOST_JOINT_BITS = 12  #: the relay sums over at most 2^12 joint symbols
_MOST_ROUNDS, _LEAST_GAIN = 20, 1e-3  # of the relay's beams and the combiners in turn
_TIE = 1e-9  # of designs that do no better than a silent relay, the best at forwarding wins


def groups_detected_together(routing: Routing, modulation: Modulation) -> int:
    """Return the number of groups over whose joint symbols the relay sums: all, or one."""
    return len(routing.groups) if routing.size * modulation.bits <= MOST_JOINT_BITS else 1


def decoding_whitener(system: System) -> Array:
    """Return the whitener [M, M] of the relay's noise. Distributed relays each have their own."""
    if relay_of(system).is_diagonal:
        return np.diag(energy(derived.relay_noise_root(system)) ** -0.5)
    return derived.relay_whitener(system)


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodeAndForward(SchemeWithLink):
    """Decode-and-forward in two slots: the relay decodes, and sends each pair's XOR, or one-way
    each stream, on the beams that are best for ``criterion``. A ``selective`` relay, the default
    with a direct path, stays silent if it cannot decode."""

    name = "df"
    needs = f"two-way or one-way pairs, and at most {MOST_STREAMS} streams"
    selective: bool | None = option(None, checks.flag)

    def _serves(self, system: System) -> bool:
        return super()._serves(system) and routing_of(system).size <= MOST_STREAMS

    def _is_selective(self, system: System) -> bool:
        return system.direct_path and self.selective is not False

    def sender_options(self, system: System) -> dict[str, bool]:
        return {"selective": self._is_selective(system)}

    def numbers_per_draw(self, system: System) -> int:
        return 4 * 2 ** routing_of(system).size * relay_of(system).sites

    def remark(self, system: System) -> str:
        parts = ["the best relay"] * relay_of(system).is_diagonal
        parts += ["selective"] * self._is_selective(system)
        kind = "beams" if routing_of(system).is_one_way else "multicast beams"
        return ", ".join([*parts, f"{kind} for {self.criterion}"])

    def check(self, system: System) -> None:
        super().check(system)
        check_size(self.name, _deciding(system))
        if self.selective and not system.direct_path:
            raise ArgumentError("selective", "none without a direct_path to fall back on", True)

    def check_link(self, system: System) -> None:
        super().check_link(system)
        if self.modulation.bits > (most := MOST_JOINT_BITS // routing_of(system).groups.shape[1]):
            expected = f"at most {2**most} points, since the relay of df sums over joint symbols"
            raise ArgumentError("modulation", expected, Described(self.modulation.name))

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return those of the relay's beams ``w``, and of the users' beams ``u``."""
        (m, _, n), routing = system.channel_shape, routing_of(system)
        return [(m, len(routing.groups)), (routing.size, n)]

    def _design(self, system: System, hops: ChannelState, weights: Array) -> SchemeDesign:
        alone, most = _deciding(system), min(_CHUNK_DRAWS, _CHUNK_SETS >> len(weights))
        each = at_each_antenna(system, hops) if relay_of(system).is_diagonal else hops
        chunks = in_chunks(lambda rows: self._chunk(alone, each[rows], weights), len(each), most)
        found = _BothSlots(*map(np.concatenate, zip(*chunks, strict=True)))
        if relay_of(system).is_diagonal:
            m = system.num_relay_ant
            best = found.merit.reshape(-1, m).argmax(1)
            found = take(found, best + m * np.arange(len(hops)))
            limits = np.broadcast_to(system.relay_power, m)[best]
            w = (np.eye(m)[best] * np.sqrt(limits)[:, None])[..., None] * found.w
            found = found._replace(w=w, power=found.power * limits, bound=np.nan * found.bound)
        is_optimal = relative_gap(found.objective, found.bound) <= MAX_MIN_TOL
        status = np.where(is_optimal, "optimal", "feasible")
        return SchemeDesign(*found[:4], status, (found.w, found.u), unshared_sinr=found.unshared)

    def _chunk(self, system: System, hops: ChannelState, weights: Array) -> "_BothSlots":
        """Try some beams of the users with some broadcasts, and return the best for each draw."""
        (u, v), model, found = dominant_beams(system, hops), model_of(system), []
        beams, objectives = [u], [self._precoder(weights).objective(system)]
        if model.n > 1:
            beams += [beams_for_access(system, hops, u)]
            beams += [] if hops.direct is None else [direct_beams(system, hops)]
        if self.criterion == SUM_RATE and len(weights) > 1:  # it knows nothing of the first slot
            objectives.insert(0, MaxMinSINR().objective(system))
        for objective, (place, u) in itertools.product(objectives, enumerate(beams)):
            if place == 0 or hops.direct is not None:
                sent, bound = best_broadcast(objective, hops, u, v)
            first = FirstSlot.of(model, hops, u)
            arriving = whitened(system, model.arriving(hops.up, u))
            rates = self._rates(system, arriving, sent.sinr, first and first.alone.sinr, weights)
            value = objective.value(sent)
            if self.criterion == SUM_RATE:
                value, bound = TWO_SLOTS.sum_rate(rates.sinr, weights), np.nan * bound
            power = sent.power * rates.forwards
            found.append(
                _BothSlots(rates.sinr, power, value, bound, rates.unshared, rates.merit, sent.a, u)
            )
        best = np.argmax([each.merit for each in found], 0), np.arange(len(hops))
        return _BothSlots(*(np.array(field)[best] for field in zip(*found, strict=True)))

    def _rates(
        self,
        system: System,
        arriving: Array,
        forwarded: Array,
        direct: Array | None,
        weights: Array,
    ) -> "_Rates":
        """Return the rates with the best weighted sum or, for other criteria, the fairest ones. The
        symbols' gains [B, M, S] are ``arriving`` in white noise. The users have the SINRs
        ``forwarded`` if the relay sends, and ``direct`` if it does not."""
        seeks_sum, arriving = self.criterion == SUM_RATE, arriving[..., routing_of(system).sources]

        def merit(nats: Array) -> Array:
            return nats @ weights if seeks_sum else nats.min(1)

        priorities = weights if seeks_sum else np.ones(len(weights))
        nats = best_rates(access_limits(arriving), np.log1p(forwarded), priorities)
        sinr, unshared = np.expm1(nats), np.minimum(energy(adjoint(arriving)), forwarded)
        if direct is None or not self._is_selective(system):
            return _Rates(sinr, unshared, merit(nats), np.ones(len(nats), bool))
        forwards = merit(nats) > (silent := merit(np.log1p(direct)))
        best = np.maximum(merit(nats), silent) + _TIE * merit(nats)
        return _Rates(
            np.where(forwards[:, None], sinr, direct), np.maximum(unshared, direct), best, forwards
        )

    def _on_true_channel(
        self,
        system: System,
        true: ChannelState,
        known: ChannelState,
        made: SchemeDesign,
        weights: Array,
    ) -> SchemeDesign:
        """Let the relay listen within the span of its estimates. With several streams, their
        errors stay as noise, since it cannot subtract them."""
        (w, u), model, direct = made.settings, model_of(system), None
        whitener = decoding_whitener(system)
        if relay_of(system).is_diagonal:  # only the chosen relay listens
            whitener = whitener * (energy(w) > 0)[..., None]
        arriving, believed = (whitener @ model.arriving(h.up, u) for h in (true, known))
        span = adjoint(np.linalg.qr(believed)[0])
        arriving, errors = span @ arriving, span @ (arriving - believed)
        if model.streams > 1:
            arriving = np.linalg.solve(adjoint(triangle(above_identity(adjoint(errors)))), arriving)

        taps = receive_multicast(model, known, w, u).matched.conj()
        seen = passed(model, taps[..., -model.n :], multicast_gains(model, true.down, w))
        if first := FirstSlot.of(model, known, u):
            gains = model.between_users(true.direct, u)
            seen = seen.plus(passed(model, taps[..., : model.n], gains))
            direct = passed(model, first.alone.matched.conj(), gains).sinr(system)
        forwarded = seen.sinr(system, routing_of(system).group_mask)
        rates = self._rates(system, arriving, forwarded, direct, weights)
        power = energy(w).sum(1) * rates.forwards
        return replace(made, sinr=rates.sinr, relay_power=power, unshared_sinr=rates.unshared)


class _Rates(NamedTuple):
    sinr: Array
    unshared: Array  #: as in a ``SchemeDesign``
    merit: Array
    forwards: Array  #: whether the relay sends


class _BothSlots(NamedTuple):
    """Some draws' fields of a ``SchemeDesign``."""

    sinr: Array
    power: Array
    objective: Array
    bound: Array
    unshared: Array
    merit: Array
    w: Array
    u: Array


def _deciding(system: System) -> System:
    """Return the system of a relay that decodes by itself."""
    return one_antenna(system) if relay_of(system).is_diagonal else system


def best_broadcast(
    objective: Objective, hops: ChannelState, u: Array, v: Array
) -> tuple[State, Array]:
    """Return the second slot's design, whose ``a`` holds the beams [B, M, G], and its bound. It
    starts from the combiners ``v``. With multi-antenna users, beams and combiners then take turns,
    and there is no bound."""
    state, bound, live = _for_combiners(objective, hops, u, v)
    if objective.system.num_user_ant == 1:
        return state, bound
    best = BestSoFar(objective, state, live)
    for rows in best.while_gaining(np.arange(len(hops)), _MOST_ROUNDS, _LEAST_GAIN):
        trial = _for_combiners(objective, hops[rows], u[rows], state.v[rows], state.a[rows])[0]
        best.offer(rows, trial)
    return state, np.nan * bound


def _for_combiners(
    objective: Objective, hops: ChannelState, u: Array, v: Array, beams: Array | None = None
) -> tuple[State, Array, Array]:
    """Return the best beams for these combiners, their bound, and the streams that are served."""
    system, u = objective.system, u * (hops.direct is not None)  # only a direct path needs them
    links = make_links(system, hops, u, v)
    relay = formulate_multicast(system, links)
    start = links.down.conj() @ routing_of(system).group_mask if beams is None else beams
    live = objective.live_streams(relay.problem)
    step = Step.on(links, relay, live, lambda: relay.unknown_beams(start))
    solution = objective.solve_or_keep(step._replace(is_first=beams is None))
    beams, model = relay.matrix(solution.x), model_of(system)
    beams = beams * np.sqrt(ratio(1, model.power_over_limit(energy(beams))))[:, None, None]
    received = receive_multicast(model, hops, beams, u)
    state = State(beams, u, received.v, received.sinr, energy(beams).sum(1))
    return state, np.where(live.all(1), solution.bound, np.nan), live
