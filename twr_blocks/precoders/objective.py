"""What an optimising precoder optimises, and its step for the relay matrix.

An ``Objective`` scales and rates designs, and hands a batch of problems to its solver. The relay
step is problem (36) of the paper: the best relay matrix for given beams and combiners.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..common import Array, put, ratio, take
from ..model import ChannelState, derived, limits, model_of
from ..model.reception import mean_reception
from ..solvers.local.score import Score
from ..solvers.problem import Problem, Solution, blank_solution, ceilings
from ..system import System
from . import fast_path
from .design import relative_gap
from .formulation import Links, RelayProblem, formulate, make_links, mmse_start
from .formulation.graded import BLUR, STIFF, Part, Roots, parts, peaks
from .power_curves import PowerCurves

DEAD = 1e-60  #: an SINR that can never exceed this counts as zero
SAFETY = 0.99  #: solvers aim at this share of a tolerance, so that rounding cannot undo it
MAX_MIN_TOL = 1e-3  #: the default ``tol`` of ``MaxMinSINR``, whose design starts other searches


class State(NamedTuple):
    """Designs within their limits, and what the plain formulas say of them."""

    a: Array  #: [B, M, M], in units of the noise
    u: Array  #: [B, S, N]
    v: Array  #: [B, S, N]
    sinr: Array  #: [B, S]
    power: Array  #: [B]: the relay's total power


def evaluate(
    system: System, hops: ChannelState, a: Array, u: Array, *, scaled: bool = True
) -> State:
    """Evaluate ``a``. If ``scaled``, first scale it to its tightest limit, in place if possible."""
    a = np.require(a, complex, ["C", "W"])
    model = model_of(system)
    if scaled and model.relay.sets_gain:
        a = a * np.sqrt(ratio(1, limits.load(model, hops.up, a, u, unit=hops.unit)))[:, None, None]
        scaled = False
    powers = model.antenna_powers(hops.up, a, u, unit=hops.unit)
    square = ratio(1, model.power_over_limit(powers)) if scaled else np.ones(len(a))
    a.view(float)[...] *= np.sqrt(square)[:, None, None]
    received = mean_reception(system, hops, a, u)
    return State(a, u, received.v, received.sinr, square * powers.sum(1))


class Step(NamedTuple):
    """One batch of problems to solve."""

    problems: Problem
    live: Array  #: [B, S]: the streams that count and can be served
    start: Callable[[], Array]  #: a function that gives the present or the MMSE design as an X
    roots: Roots | None = None  #: what ``graded.parts`` needs beside the problems
    margin: Array | None = None  #: [B]: the share by which the problems understate the noise
    is_first: bool = False  #: whether nothing better than the MMSE design is known yet
    history: bool = False
    is_for_beams: bool = False  #: whether X holds the beams, not the relay matrix
    #: [B, S] each: an SINR is its offset plus its scale times its ratio. None stands for 1 and 0.
    scale: Array | None = None
    offsets: Array | None = None

    @classmethod
    def on(
        cls, links: Links, relay: RelayProblem, live: Array, start: Callable[[], Array]
    ) -> "Step":
        step = cls(relay.problem, live, start, relay.roots, links.margin)
        if links.offsets is None:
            return step
        return step._replace(scale=1 + links.offsets, offsets=links.offsets)

    def weighed(self, targets: Array | float) -> Array:
        """Return SINRs, without any offsets, as the live streams' ratios [B, S]."""
        return targets * self.live / (1 if self.scale is None else self.scale)

    def needed(self, targets: Array) -> Array:
        """Return the ratios [B, S] with which the live streams meet these targets."""
        lacking = targets if self.offsets is None else np.maximum(targets - self.offsets, 0)
        return self.weighed(lacking)

    def take(self, rows: Array) -> "Step":
        some = take(self, rows)
        return some._replace(problems=take(self.problems, rows), start=lambda: self.start()[rows])

    def within(self, part: Part) -> "Step":
        some = take(self, part.rows)._replace(problems=part.problems)
        if part.scale is not None:
            some = some._replace(scale=part.scale * (1 if some.scale is None else some.scale))
        return some._replace(start=lambda: part.into(self.start()[part.rows]))


def merged(parts: list[tuple[Array, Solution]], problems: Problem) -> Solution:
    """Return the solution of a batch, from the rows and the solutions of its parts."""
    out = blank_solution(problems, max((found.trace.shape[1] for _, found in parts), default=1))
    for rows, found in parts:
        put(out._replace(trace=out.trace[:, : found.trace.shape[1]]), rows, found)
    return out


class Objective(ABC):
    """A criterion and its method, for one system."""

    system: System
    counted: Array  #: [S]: the mask of the streams whose SINR matters
    tolerance: float  #: the gap to the bound within which a design is optimal
    needs_total_power = False  #: whether the total power must be the first limit; see ``formulate``
    may_drop_streams = False  #: whether the best design may give up on some streams
    joint_passes = 1  #: how often the joint search and a relay step may take turns
    #: The relative gain in a round of the alternating method below which a draw has finished.
    least_round_gain = 1e-4

    @abstractmethod
    def value(self, state: State) -> Array:
        """Return the criterion's value, [B]."""

    @abstractmethod
    def merit(self, state: State, live: Array) -> Array:
        """Return a merit [B]: higher is better, and a small difference is a relative one."""

    @abstractmethod
    def score(self, live: Array) -> Score:
        """Return the compiled score that a search climbs. It is valid while this object lives."""

    @abstractmethod
    def solve(self, step: Step) -> Solution:
        """Solve draws that have a live stream. Give bound and trace in the objective's units."""

    @abstractmethod
    def joint_merit(self, state: State) -> Array:
        """Return a merit [B] of designs [B, F], whose F subcarriers count together."""

    @abstractmethod
    def power_factors(self, curves: PowerCurves, costs: Array) -> Array:
        """Return the best factors [B, F] on their powers. Times the ``costs``, they average 1."""

    def fit(self, hops: ChannelState, a: Array, u: Array) -> State:
        """Choose the scale of ``a``, and return the design with its best combiners (35)."""
        return evaluate(self.system, hops, a, u)

    def status(self, state: State, value: Array, bound: Array) -> Array:
        """Return each draw's status [B], as :class:`Design` defines it."""
        return np.where(relative_gap(value, bound) <= self.tolerance, "optimal", "feasible")

    def limits(self, state: State) -> Array:
        """Return the relay's limits [B, L, M] that hold while the beams change."""
        shares = derived.limit_shares(self.system)
        return np.broadcast_to(shares, (len(state.a), *shares.shape))

    def live_streams(self, problems: Problem) -> Array:
        """Return the mask [B, S] of the streams that count and can be served."""
        return (ceilings(problems) > DEAD) & self.counted

    def first_relay_step(
        self,
        hops: ChannelState,
        u: Array,
        v: Array,
        *,
        history: bool = False,
        rough: bool = False,
        dominant: bool = True,
    ) -> tuple[Array, Solution, Array]:
        """Return the first relay matrices at any scale, the solver's result, whose bound holds for
        these beams, and the live streams. A ``rough`` step tries no starts but the MMSE design.
        ``dominant`` says that the beams are the dominant ones."""
        system, links = self.system, make_links(self.system, hops, u, v)
        if dominant and fast_path.serves(system) and hops.err_var is None:
            # So every objective solves the same problem as the fast path does, to the bit.
            relay = fast_path.formulate_every_draw(system, links)
        else:
            relay = formulate(system, links, with_total=self.needs_total_power)
        live = self.live_streams(relay.problem)
        start = functools.partial(mmse_start, system, links, relay)
        step = Step.on(links, relay, live, start)._replace(is_first=not rough, history=history)
        solution = self.solve_or_keep(step)
        unproven = ~live.any(1) | (links.peak > STIFF) & ~np.isfinite(solution.bound)
        if unproven.any() or not live.all():  # fall back to the SNRs of the single hops
            reach, offsets = ceilings(relay.problem), 0 if links.offsets is None else links.offsets
            when_dead = np.minimum(links.ceiling, offsets + (1 + offsets) * DEAD * (reach > 0))
            crude = self._crude_bound(np.where(reach > DEAD, links.ceiling, when_dead))
            solution.bound[unproven] = crude[unproven]
            solution.trace[unproven, :, 1] = crude[unproven, None]
            has_dead = np.flatnonzero((self.counted & ~live).any(1))
            self._allow_for_dead_streams(solution, has_dead, crude)
        return relay.matrix(solution.x), solution, live

    def next_relay_step(self, hops: ChannelState, state: State) -> Array:
        """Return the next relay matrices at any scale, starting from those of ``state``."""
        links = make_links(self.system, hops, state.u, state.v)
        relay = formulate(self.system, links, with_total=self.needs_total_power)
        live = self.live_streams(relay.problem)
        start = functools.partial(relay.unknown, links, state.a)
        return relay.matrix(self.solve_or_keep(Step.on(links, relay, live, start)).x)

    def solve_or_keep(self, step: Step) -> Solution:
        """Solve the draws on which someone can be served. The others keep their start."""
        if not (peaks(step.problems) > STIFF).any():
            return self._solve_served(step)
        step, solved = step._replace(start=functools.cache(step.start)), []
        for part in parts(step.problems, step.roots):
            found = self._solve_served(step.within(part))
            if part.basis is not None:
                blur = (part.blur(found.x) * step.live[part.rows]).max(1)
                factors = self._rounding_allowance(blur)
                found.bound[:] *= factors
                found.trace[..., 1] *= factors[:, None]
            solved.append((part.rows, found._replace(x=part.back(found.x))))
        return merged(solved, step.problems)

    def _solve_served(self, step: Step) -> Solution:
        served = np.asarray(step.live.any(1))
        if served.all():
            return self.solve(step)
        solved = [(served, self.solve(step.take(served)))] if served.any() else []
        solution = merged(solved, step.problems)
        solution.x[~served] = step.start()[~served]
        return solution

    def _rounding_allowance(self, blur: Array) -> Array:
        """Return the factors [B] on the bounds, if rounding takes this share of an SINR."""
        return np.where(blur <= BLUR, 1, np.nan)

    def _crude_bound(self, ceiling: Array) -> Array:
        """Return the bound [B] that follows from a limit [B, S] on each SINR, if any does."""
        return np.full(len(ceiling), np.nan)

    def _allow_for_dead_streams(self, solution: Solution, rows: Array, crude: Array) -> None:  # noqa: B027
        """Correct the bounds of the draws on which a stream that counts took no part."""


class BestSoFar:
    """Each draw's best design, with its merit. A step that makes one worse is dropped."""

    def __init__(self, objective: Objective, state: State, live: Array) -> None:
        self.objective, self.state, self.live = objective, state, live
        self.merit = objective.merit(state, live)

    def offer(self, rows: Array, trial: State) -> None:
        """Keep those of the designs for these rows that are better."""
        merit = self.objective.merit(trial, self.live[rows])
        better = merit > self.merit[rows]
        put(self.state, rows[better], take(trial, better))
        self.merit[rows[better]] = merit[better]

    def while_gaining(self, rows: Array, rounds: int, least_gain: float) -> Iterator[Array]:
        """Yield the rows for each round: those whose merit has risen so much in the one before."""
        for _ in range(rounds):
            if not rows.size:
                return
            before = self.merit[rows]
            yield rows
            rows = rows[self.merit[rows] > before + least_gain]
