"""The two steps that move the users' beams.

The beam step is problem (37) of the paper: the best beams for a given relay matrix and combiners.
The joint step is a local search over the relay matrix and the beams together.

When the relay has few antennas for its streams, the best sum is often that of fewer streams, free
of interference. No ascent gets there from a design that serves them all. So the sets of streams
are rated by their MMSE designs, which cost little, and the promising ones start joint steps too.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common import Array, adjoint, diagonal_matrix, energy, ratio, triangle
from ..model import ChannelState, arrivals, derived, model_of, relay_of
from ..model.disturbances import behind, downlink_distortion
from ..model.reception import own_noise
from ..model.routing import leaking_shares, power_of_sender, routing_of, sender_powers
from ..solvers.kernels.threads import stop_address
from ..solvers.local.joint_ascent import joint_ascent
from ..solvers.local.joint_point import JointProblem, SignalNoise
from ..solvers.problem import Problem, make_problem
from ..system import System
from .formulation import above_identity, mmse_matrix
from .formulation.links import dominant_beams, make_links, relay_noise, white_downlink, whitened
from .objective import Objective, State, Step

_LEAST_ROOM = 1e-12  # the share of a relay's limit that forwarded noise must leave to the signals
_TOL = 1e-5  # the relative gain that is not worth another step of the joint search
_OFF = 1e-3  # the share of its power that a dropped stream keeps, so that an ascent can revive it
_FEW_STREAMS = 5  # up to so many, all 2^S sets are rated
_BEST_SETS = 6  # so many of those are starts
_RUNNERS_UP = 2  # with more streams, so many of the sets that were passed over are starts too

#: Some draws' rows, and for each of them the mask [S] of the decoded streams that are on.
Sets = Iterator[tuple[Array, Array]]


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
    forwarded = state.a @ model.flat(model.by_sender(hops.up) * amplitudes)  # [B, M, S N]
    sent_noise = state.a @ relay_noise(system, hops.up, state.u).root

    # What each combiner passes of each antenna of each stream, over the noise.
    taps = state.v[..., -n:].conj()
    down = np.swapaxes(arrivals(model.by_receiver(hops.down), taps), 1, 2)
    gains, noise = down @ forwarded, energy(down @ sent_noise) + own_noise(system, state.v)
    if hops.direct is not None:
        gains += (state.v[..., None, :n].conj() @ _overheard(system, hops))[:, :, 0]
        noise += own_noise(system, state.v[..., :n])
    if any(model.downlink_evm):
        distortion = downlink_distortion(model.signals(hops, state.a, state.u))
        noise += behind(taps, distortion, model)
    gains = gains * ratio(1, np.sqrt(noise))[..., None]  # [B, S, S N]
    antennas_of = np.repeat(np.eye(size), n, axis=1)  # [S, S N]
    signals = gains * antennas_of[routing.sources]
    victims, sources = np.nonzero(leaking := leaking_shares(system))
    leaks = gains[:, victims] * antennas_of[sources]

    # What each beam puts on each of the relay's antennas, against what noise leaves.
    room = np.maximum(1 - limits @ energy(sent_noise)[..., None], _LEAST_ROOM)
    shares, rows = limits / room, np.swapaxes(forwarded.reshape(draws, m, size, n), 1, 2)
    if shares.shape[1] == 1:  # only each stream's Gram matrix matters
        rows = triangle(rows * np.sqrt(shares[:, :, :, None]))
        shares = np.ones((draws, 1, rows.shape[2]))
    sent = (rows[:, :, :, None] * np.eye(size)[:, None, :, None]).reshape(draws, -1, size * n)

    # The atoms are the signals, the identity, the leaks, and what is sent. The forms are the
    # streams' interference, the senders' power limits, and the relay's limits.
    by_sender = routing.user_mask[routing.user_mask.any(1)] @ antennas_of
    first_leak, first_of_relay = size + size * n, size + len(by_sender)
    first_sent = first_leak + len(victims)
    weights = np.zeros((draws, first_of_relay + shares.shape[1], first_sent + sent.shape[1]))
    weights[:, :size, :size] = np.eye(size)
    weights[:, victims, np.arange(first_leak, first_sent)] = leaking[victims, sources]
    weights[:, size:first_of_relay, size:first_leak] = by_sender
    weights[:, first_of_relay:, first_sent:] = np.tile(shares, size)
    trailing = adjoint(np.concatenate([leaks, sent], 1))
    return make_problem(adjoint(signals), trailing, weights, taps=np.ones((size, 1)))


def _overheard(system: System, hops: ChannelState) -> Array:
    """Return the direct gains [B, S, N, S N] from each stream's antennas, at its user's limit."""
    model, amplitudes = model_of(system), np.sqrt(sender_powers(system))[:, None]
    gains = model.flat(model.by_sender(hops.direct) * amplitudes)
    return model.by_receiver(gains, axis=-3) * model.listens


class _Basis(NamedTuple):
    """The factors of A = left B right; ``right`` brings what the relay receives to unit power."""

    left: Array  #: [B, M, d]
    b: Array  #: [B, d, r]; for distributed relays, its diagonal
    right: Array  #: [B, r, M]
    noise: Array  #: [B, r, r]: a root of the covariance of the relay's noise behind ``right``


def joint_step(
    objective: Objective, hops: ChannelState, state: State, live: Array
) -> tuple[Array, Array]:
    """Return the relay matrices, at any scale, and the beams that the local search finds."""
    system = objective.system
    model, routing, is_diagonal = model_of(system), routing_of(system), relay_of(system).is_diagonal
    amplitudes = np.sqrt(sender_powers(system))[:, None]
    up = model.flat(model.by_sender(hops.up) * amplitudes)
    down = _whitened_at_users(system, np.moveaxis(hops.down, 1, -1))
    basis = (_diagonal_basis if is_diagonal else _channel_basis)(system, hops, state)
    before, after = _distortions(system, hops, basis)
    direct = np.empty((len(hops), 0, up.shape[2]))
    if hops.direct is not None:
        first = derived.user_whiteners(system)[routing.receivers] @ _overheard(system, hops)
        direct = np.concatenate([first, 0 * first], 2).reshape(len(hops), -1, up.shape[2])
    problems = JointProblem(
        down=_for_kernels(down @ basis.left),
        direct=_for_kernels(direct),
        up=_for_kernels(basis.right @ up),
        noise=_for_kernels(basis.noise),
        limits=np.array(objective.limits(state)[..., : basis.left.shape[2]], order="C"),
        before=before,
        after=after,
        wanted=routing.sources,
        leaks=np.sqrt(leaking_shares(system)),
        groups=np.r_[np.unique(routing.senders, return_index=True)[1], routing.size],
        diagonal=is_diagonal,
        size=routing.size,
        stop=stop_address(),
    )
    start = state.u * ratio(1, amplitudes)
    b, u = joint_ascent(problems, objective.score(live), basis.b, start, _TOL)
    if is_diagonal:
        return diagonal_matrix(b * np.diagonal(basis.right, axis1=1, axis2=2)), u * amplitudes
    return basis.left @ b @ basis.right, u * amplitudes


def _for_kernels(matrices: Array) -> Array:
    return np.array(matrices, complex, order="C")


def _whitened_at_users(system: System, gains: Array) -> Array:
    """Whiten the noise behind gains [B, U, N, J], and return them by stream as [B, S N, J].
    With a direct path, each stream first has N rows of zeros for the first slot."""
    white = model_of(system).by_receiver(derived.user_whiteners(system) @ gains, axis=-3)
    white = np.concatenate([0 * white, white], 2) if system.direct_path else white
    return white.reshape(len(white), -1, white.shape[-1])


def _distortions(system: System, hops: ChannelState, basis: _Basis) -> list[SignalNoise]:
    """Return the noise that follows the beams, whose entries are in units of their limits, and the
    noise that follows what the relay sends."""
    model, nothing = model_of(system), np.empty((len(hops), 0, 0))
    before = after = nothing, nothing, nothing
    if any(model.uplink_evm):
        probes, shares, directions = model.uplink_distortion(hops.up).linearised()
        amplitudes = routing_of(system).user_mask * np.sqrt(sender_powers(system))
        before = probes @ np.kron(amplitudes, np.eye(model.n)), shares, basis.right @ directions
    if any(model.downlink_evm):
        probes, shares, directions = model.downlink_distortion(hops.down).linearised()
        directions = _whitened_at_users(system, model.by_antenna(directions))
        after = probes @ basis.left, shares, directions
    return [
        SignalNoise(_for_kernels(probes), np.array(shares, order="C"), _for_kernels(directions))
        for probes, shares, directions in (before, after)
    ]


def _diagonal_basis(system: System, hops: ChannelState, state: State) -> _Basis:
    root, a = derived.relay_noise_root(system), state.a
    scale = (energy(model_of(system).arriving(hops.up, state.u)) + energy(root)) ** -0.5
    right = diagonal_matrix(scale)
    left = np.broadcast_to(np.eye(system.num_relay_ant), a.shape)
    return _Basis(left, np.diagonal(a, axis1=1, axis2=2) / scale, right, right @ root)


def _channel_basis(system: System, hops: ChannelState, state: State) -> _Basis:
    """Factor A within the uplink's span and, under a total limit, within the downlink's too. A
    hop with distortion needs all directions."""
    model, routing, a = model_of(system), routing_of(system), state.a
    everywhere = np.broadcast_to(np.eye(system.num_relay_ant), a.shape)
    amplitudes = np.sqrt(derived.user_powers(system))[:, None]
    up = model.flat((hops.up * amplitudes)[:, :, np.unique(routing.senders)])
    span = everywhere if any(model.uplink_evm) else np.linalg.qr(whitened(system, up))[0]
    seen = adjoint(span) @ whitened(system, model.arriving(hops.up, state.u))
    root = triangle(above_identity(adjoint(seen)))  # of the covariance in that span
    noise = np.linalg.inv(adjoint(root))
    right = noise @ adjoint(span) @ derived.relay_whitener(system)
    if np.ndim(system.relay_power) or any(model.downlink_evm):
        left = everywhere
    else:
        down = white_downlink(system, hops)[:, np.unique(routing.receivers)]
        left = np.linalg.qr(adjoint(down.reshape(len(a), -1, a.shape[1])))[0]
    b = adjoint(left) @ a @ derived.relay_noise_root(system) @ span @ adjoint(root)
    return _Basis(left, b, right, noise)


class _Starts:
    """The MMSE designs with dominant beams and a total limit, for sets [B, S] of the streams."""

    def __init__(self, objective: Objective, hops: ChannelState, live: Array) -> None:
        self.objective, self.hops, self.live = objective, hops, live
        self.u, self.v = dominant_beams(objective.system, hops)
        routing = routing_of(objective.system)
        ends = np.c_[routing.senders[routing.sources], routing.receivers]
        #: The mask [S, S] that stream i is a later one with the source and destination of j. It has
        #: weaker singular vectors, so a set that has i without j need not be tried.
        self.follows = np.tril((ends[:, None] == ends).all(-1), -1)

    def design(self, rows: Array, on: Array) -> State:
        system, hops = self.objective.system, self.hops[rows]
        weights = np.where(on, 1, _OFF)
        as_sent = weights[:, routing_of(system).destinations]
        shares = as_sent / np.maximum(power_of_sender(system, as_sent), 1)
        over_equal_shares = shares * power_of_sender(system, np.ones(on.shape[1]))
        u = self.u[rows] * np.sqrt(over_equal_shares)[..., None]
        links = make_links(system, hops, u, self.v[rows])
        a = mmse_matrix(
            derived.with_total_limit(system), links._replace(gain=links.gain * np.sqrt(weights))
        )
        return self.objective.fit(hops, a, u)

    def merit(self, rows: Array, on: Array) -> Array:
        return self.objective.merit(self.design(rows, on), self.live[rows])


def starts_with_fewer_streams(
    objective: Objective, hops: ChannelState, live: Array
) -> Iterator[tuple[Array, State]]:
    """Yield some draws' rows, and a start for each of them. Every draw has a ``live`` stream."""
    starts = _Starts(objective, hops, live)
    choose = _best_of_all_sets if live.shape[1] <= _FEW_STREAMS else _dropping_one_by_one
    for rows, on in choose(starts):
        yield rows, starts.design(rows, on)


def _best_of_all_sets(starts: _Starts) -> Sets:
    (draws, size), follows = starts.live.shape, starts.follows
    sets = np.array(list(itertools.product([True, False], repeat=size))[:-1])
    merits = np.full((draws, len(sets)), -np.inf)
    for place, on in enumerate(sets):
        is_needed = starts.live[:, on].all(1) & ~(starts.live & ~on & (on @ follows)).any(1)
        if (rows := np.flatnonzero(is_needed)).size:
            merits[rows, place] = starts.merit(rows, np.tile(on, (len(rows), 1)))
    yield from _best(np.broadcast_to(sets, (draws, *sets.shape)), merits, _BEST_SETS)


def _dropping_one_by_one(starts: _Starts) -> Sets:
    """Drop the stream without which the MMSE design is best, until that has become worse."""
    on, (draws, size) = starts.live.copy(), starts.live.shape
    rows, follows = np.arange(draws), starts.follows
    yield rows, on.copy()
    merit, passed_sets, passed_merits = starts.merit(rows, on), [], []
    while (rows := rows[on[rows].sum(1) > 1]).size:
        without = on[:, None] & ~np.eye(size, dtype=bool)  # [B, S, S]: without each stream
        merits, may_go = np.full(on.shape, -np.inf), on & ~(on @ follows)
        for stream in range(size):
            if (some := rows[may_go[rows, stream]]).size:
                merits[some, stream] = starts.merit(some, without[some, stream])
        dropped = merits[rows].argmax(1)
        on[rows], has_gained = without[rows, dropped], merits[rows, dropped] >= merit[rows]
        yield rows, on[rows]
        merit[rows], merits[rows, dropped] = merits[rows, dropped], -np.inf
        passed_sets.append(without)
        passed_merits.append(merits)
        rows = rows[has_gained]
    if passed_sets:
        yield from _best(np.hstack(passed_sets), np.hstack(passed_merits), _RUNNERS_UP)


def _best(sets: Array, merits: Array, count: int) -> Sets:
    """Yield each draw's best of the sets [B, C, S]. One that was not rated has the merit -inf."""
    for place in np.argsort(-merits, 1, stable=True).T[:count]:
        if (rows := np.flatnonzero(merits[np.arange(len(sets)), place] > -np.inf)).size:
            yield rows, sets[rows, place[rows]]
