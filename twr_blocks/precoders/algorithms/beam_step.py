"""The best beams for a given relay matrix and given combiners: problem (37) of the paper."""

import numpy as np

from ...common.arrays import Array, adjoint, energy, ratio, triangle
from ...model import derived, reception, signal_model
from ...model.hops import Hops
from ...model.routing import routing_of
from ...solvers.problem import Problem, make_problem
from ...system import System
from ..core.evaluation import State
from ..objectives.base import Objective, Step

_LEAST_ROOM = 1e-12  # the share of a relay's limit that forwarded noise must leave to the signals


def beam_step(objective: Objective, hops: Hops, state: State) -> Array:
    """Return the beams [B, U, N]. X is one row: their conjugates, over the roots of the limits."""
    system, powers = objective.system, derived.user_powers(objective.system)
    problems = formulate_beams(system, hops, state, objective.limits(state))
    start = (state.u.conj() * ratio(1, np.sqrt(powers))[:, None]).reshape(len(hops), 1, -1)
    step = Step(problems, objective.live_users(problems), lambda: start, is_for_beams=True)
    u = objective.solve_or_keep(step).x.reshape(state.u.shape).conj()
    return u * np.sqrt(powers / np.maximum(energy(u), 1))[..., None]


def formulate_beams(system: System, hops: Hops, state: State, limits: Array) -> Problem:
    """Formulate the beams' problem. The relay's ``limits`` [B, L, M] constrain the beams too."""
    draws, m, users, n = hops.up.shape
    amplitudes = np.sqrt(derived.user_powers(system))[:, None]
    forwarded = state.a @ (hops.up * amplitudes).reshape(draws, m, -1)  # [B, M, U N]
    relay_noise = state.a @ derived.relay_noise_root(system)

    # What each user hears of each antenna of each user, over the noise that no beam changes.
    down = np.swapaxes(signal_model.arrivals(hops.down, state.v.conj()), 1, 2)
    noise = energy(down @ relay_noise) + reception.own_noise(system, state.v)
    gains = (down @ forwarded) * ratio(1, np.sqrt(noise))[..., None]  # [B, U, U N]
    antennas_of = np.repeat(np.eye(users), n, axis=1)  # [U, U N]
    signals = gains * antennas_of[routing_of(system).sources]
    victims, sources = np.nonzero(routing_of(system).interfering)
    leaks = gains[:, victims] * antennas_of[sources]

    # What each user's beam puts on each of the relay's antennas, against what noise leaves.
    room = np.maximum(1 - limits @ energy(relay_noise)[..., None], _LEAST_ROOM)
    shares, rows = limits / room, np.swapaxes(forwarded.reshape(hops.up.shape), 1, 2)
    if shares.shape[1] == 1:  # only each user's Gram matrix matters
        rows = triangle(rows * np.sqrt(shares[:, :, :, None]))
        shares = np.ones((draws, 1, rows.shape[2]))
    sent = (rows[:, :, :, None] * np.eye(users)[:, None, :, None]).reshape(draws, -1, users * n)

    # The atoms are the signals, the identity, the leaks, and what is sent. The forms are the
    # users' interference, their power limits, and the relay's limits.
    first_leak = users + users * n
    first_sent = first_leak + len(victims)
    weights = np.zeros((draws, 2 * users + shares.shape[1], first_sent + sent.shape[1]))
    weights[:, :users, :users] = np.eye(users)
    weights[:, victims, first_leak + np.arange(len(victims))] = 1
    weights[:, users : 2 * users, users:first_leak] = antennas_of
    weights[:, 2 * users :, first_sent:] = np.tile(shares, users)
    trailing = adjoint(np.concatenate([leaks, sent], 1))
    return make_problem(adjoint(signals), trailing, weights, taps=np.ones((users, 1)))
