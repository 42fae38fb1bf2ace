"""The broadcast of a decode-and-forward relay: one beam per exchange, which both users hear."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, energy, put, ratio, take
from ..model.channel_state import ChannelState
from ..model.reception import receive_multicast
from ..model.routing import routing_of
from ..model.signal_model import model_of
from ..precoders.core.evaluation import State
from ..precoders.formulation.links import make_links
from ..precoders.formulation.relay import formulate_multicast
from ..precoders.objectives.base import Objective, Step
from ..system import System

_MOST_ROUNDS, _LEAST_GAIN = 20, 1e-3  # of the beams and the combiners in turn


class Broadcast(NamedTuple):
    state: State  #: its ``a`` holds the beams [B, M, G], and its ``u`` is zero
    objective: Array
    bound: Array  #: [B]: a proven limit on the objective; NaN where there is none


def best_broadcast(objective: Objective, hops: ChannelState, v: Array) -> Broadcast:
    """Solve for the beams, starting from the combiners ``v``. ``hops`` are in units of the noise.
    With multi-antenna users, beams and combiners then take turns, and there is no bound."""
    state, bound, live = _for_combiners(objective, hops, v)
    if objective.system.num_user_ant == 1:
        return Broadcast(state, objective.value(state), bound)
    merit, rows = objective.merit(state, live), np.arange(len(hops))
    for _ in range(_MOST_ROUNDS):
        if not rows.size:
            break
        trial = _for_combiners(objective, hops[rows], state.v[rows], state.a[rows])[0]
        gain = objective.merit(trial, live[rows]) - merit[rows]
        put(state, rows[gain > 0], take(trial, gain > 0))
        merit[rows] += np.maximum(gain, 0)
        rows = rows[gain > _LEAST_GAIN]
    return Broadcast(state, objective.value(state), np.nan * bound)


def _for_combiners(
    objective: Objective, hops: ChannelState, v: Array, beams: Array | None = None
) -> tuple[State, Array, Array]:
    """Return the best beams for these combiners, their bound, and the streams that are served."""
    system, silent = objective.system, np.zeros_like(v)
    links = make_links(system, hops, silent, v)
    relay = formulate_multicast(system, links)
    start = links.down.conj() @ routing_of(system).of_exchanges if beams is None else beams
    live = objective.live_streams(relay.problem)
    step = Step(relay.problem, live, lambda: relay.unknown_beams(start), is_first=beams is None)
    solution = objective.solve_or_keep(step)
    bound = np.where(live.all(1), solution.bound, np.nan)
    return _evaluated(system, hops, relay.matrix(solution.x)), bound, live


def _evaluated(system: System, hops: ChannelState, beams: Array) -> State:
    """Scale the beams to the relay's tightest limit, and rate them by the plain formulas."""
    model = model_of(system)
    beams = beams * np.sqrt(ratio(1, model.power_over_limit(energy(beams))))[:, None, None]
    received = receive_multicast(model, hops.down, beams)
    return State(beams, 0 * received.v, received.v, received.sinr, energy(beams).sum(1))
