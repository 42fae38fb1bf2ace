"""The best beams for a given relay matrix and given combiners: problem (37) of the paper."""

import numpy as np

from ...common.arrays import Array, adjoint, energy, ratio, triangle
from ...model import reception
from ...model.channel_state import ChannelState
from ...model.disturbances import behind, downlink_distortion
from ...model.routing import leaking_shares, power_of_sender, routing_of, sender_powers
from ...model.signal_model import arrivals, model_of
from ...solvers.problem import Problem, make_problem
from ...system import System
from ..core.evaluation import State
from ..formulation import links
from ..objectives.base import Objective, Step

_LEAST_ROOM = 1e-12  # the share of a relay's limit that forwarded noise must leave to the signals


def beam_step(objective: Objective, hops: ChannelState, state: State) -> Array:
    """Return the beams [B, S, N]. X is one row: their conjugates, over the roots of the limits."""
    system, powers = objective.system, sender_powers(objective.system)
    problems = formulate_beams(system, hops, state, objective.limits(state))
    start = (state.u.conj() * ratio(1, np.sqrt(powers))[:, None]).reshape(len(hops), 1, -1)
    step = Step(problems, objective.live_streams(problems), lambda: start, is_for_beams=True)
    u = objective.solve_or_keep(step).x.reshape(state.u.shape).conj()
    return u * np.sqrt(powers / np.maximum(power_of_sender(system, energy(u)), 1))[..., None]


def formulate_beams(system: System, hops: ChannelState, state: State, limits: Array) -> Problem:
    """Formulate the beams' problem. The relay's ``limits`` [B, L, M] constrain the beams too. Any
    distortion counts as noise, at the power that the present beams give it."""
    (draws, m, _, n), model, routing = hops.up.shape, model_of(system), routing_of(system)
    size, amplitudes = routing.size, np.sqrt(sender_powers(system))[:, None]
    forwarded = state.a @ model.flat(model.of_senders(hops.up) * amplitudes)  # [B, M, S N]
    relay_noise = state.a @ links.relay_noise(system, hops.up, state.u).root

    # What each combiner passes of each antenna of each stream, over the noise.
    down = np.swapaxes(arrivals(model.of_receivers(hops.down), state.v.conj()), 1, 2)
    noise = energy(down @ relay_noise) + reception.own_noise(system, state.v)
    if any(model.downlink_evm):
        distortion = downlink_distortion(model.signals(hops.up, hops.down, state.a, state.u))
        noise += behind(state.v.conj(), distortion, model)
    gains = (down @ forwarded) * ratio(1, np.sqrt(noise))[..., None]  # [B, S, S N]
    antennas_of = np.repeat(np.eye(size), n, axis=1)  # [S, S N]
    signals = gains * antennas_of[routing.sources]
    victims, sources = np.nonzero(leaking_shares(system))
    leaks = gains[:, victims] * antennas_of[sources]

    # What each beam puts on each of the relay's antennas, against what noise leaves.
    room = np.maximum(1 - limits @ energy(relay_noise)[..., None], _LEAST_ROOM)
    shares, rows = limits / room, np.swapaxes(forwarded.reshape(draws, m, size, n), 1, 2)
    if shares.shape[1] == 1:  # only each stream's Gram matrix matters
        rows = triangle(rows * np.sqrt(shares[:, :, :, None]))
        shares = np.ones((draws, 1, rows.shape[2]))
    sent = (rows[:, :, :, None] * np.eye(size)[:, None, :, None]).reshape(draws, -1, size * n)

    # The atoms are the signals, the identity, the leaks, and what is sent. The forms are the
    # streams' interference, the senders' power limits, and the relay's limits.
    of_senders = routing.of_users[routing.of_users.any(1)] @ antennas_of
    first_leak, first_of_relay = size + size * n, size + len(of_senders)
    first_sent = first_leak + len(victims)
    weights = np.zeros((draws, first_of_relay + shares.shape[1], first_sent + sent.shape[1]))
    weights[:, :size, :size] = np.eye(size)
    weights[:, victims, np.arange(first_leak, first_sent)] = leaking_shares(system)[
        victims, sources
    ]
    weights[:, size:first_of_relay, size:first_leak] = of_senders
    weights[:, first_of_relay:, first_sent:] = np.tile(shares, size)
    trailing = adjoint(np.concatenate([leaks, sent], 1))
    return make_problem(adjoint(signals), trailing, weights, taps=np.ones((size, 1)))
