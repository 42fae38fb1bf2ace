"""What the optimising precoders share: the relay step, and the rounds with the users' beams."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array, put, take
from ..solvers.goal import Goal
from ..solvers.problem import Problem, Solution, blank_solution, ceilings
from ..solvers.threads import check_stop
from ..system import System
from .base import Draft, Precoder, State
from .beams import beams_of, beams_unknown, dominant_beams, pose_beams, search_jointly
from .mmse import mmse_matrix
from .posing import make_links, pose_relay
from .sizes import check_size

DEAD = 1e-60  #: an SINR that can never exceed this counts as zero
SAFETY = 0.99  #: solvers aim at this share of a tolerance, so that rounding cannot undo it
_ROUNDS_BEFORE_JOINT = 2
_ROUND_TOL = 1e-4


class Step(NamedTuple):
    """One batch of problems for a criterion to solve."""

    problems: Problem
    live: Array  #: [B, U]: the users that count and can be served; at least one per draw
    start: Callable[[], Array]  #: gives the present design, or the MMSE one, as an X
    first: bool  #: whether nothing better than the MMSE design is known yet
    relay: bool  #: whether X is the relay matrix, not the beams
    history: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimizer(Precoder):
    """Options of every optimising precoder.

    Parameters
    ----------
    beams
        For multi-antenna users. ``"alternating"`` is Algorithm 3 of the paper; ``"joint"``
        ends a few of its rounds with a local search over the relay matrix and the beams
        together; ``"fixed"`` keeps the dominant singular vectors. All find local optima only.
    power_control
        Let single-antenna users lower their power, by the same steps.
    max_rounds
        Of the alternating method.
    history
        Keep objective and bound per iteration, or per round where the beams change.
    """

    beams: str = "joint"
    power_control: bool = False
    max_rounds: int = 100
    history: bool = False

    choices: ClassVar[dict[str, str]] = {"beams": "or alternating, fixed"}
    _with_total: ClassVar[bool] = False  # see pose_relay
    _joint_passes: ClassVar[int] = 1

    def __post_init__(self) -> None:
        checks.choice("beams", self.beams, ("joint", "alternating", "fixed"))
        self._set("max_rounds", checks.count("max_rounds", self.max_rounds, 1, 100_000))
        checks.flag("history", self.history)
        if checks.flag("power_control", self.power_control) and self.beams == "fixed":
            raise checks.refuse("beams", "joint or alternating with power_control", self.beams)

    def check(self, system: System) -> None:
        super().check(system)
        self._counted(system)
        moves = self._moves_beams(system)
        check_size(self.name, system, beams=moves, joint=moves and self.beams == "joint")

    @abstractmethod
    def _counted(self, system: System) -> Array:
        """[U]: whose SINR matters."""

    @abstractmethod
    def _solve(self, system: System, step: Step) -> Solution:
        """Bound and trace are in the objective's units."""

    @abstractmethod
    def _merit(self, system: System, state: State, live: Array) -> Array:
        """Higher is better, and a small difference is a relative one."""

    @abstractmethod
    def _goal(self, system: System, live: Array) -> AbstractContextManager[Goal]:
        """Lends the goal of the joint search."""

    @abstractmethod
    def _crude_bound(self, system: System, ceiling: Array) -> Array:
        """The bound that follows from a limit on each SINR."""

    def _amend(self, solution: Solution, live: Array, crude: Array) -> None:
        """Account for the users that took no part."""

    def _limits(self, system: System, state: State) -> Array:
        """[B, L, M]: the relay's limits while the beams change."""
        return np.broadcast_to(system._limits, (len(state.a), *system._limits.shape))

    def _moves_beams(self, system: System) -> bool:
        return self.beams != "fixed" and (system.num_user_ant > 1 or self.power_control)

    def _draft(self, system: System, h: Array) -> Draft:
        u, v = dominant_beams(system, h)
        whole = system.num_user_ant == 1 and not self.power_control
        moves = self._moves_beams(system)
        a, solution, live = self._relay_step(system, h, u, v, None, self.history and not moves)
        if moves:
            return self._alternate(system, h, self._fit(system, h, a, u), live)
        if not whole:  # the bound holds for these beams only
            solution.bound[:] = solution.trace[..., 1] = np.nan
        trace = solution.trace if self.history else None
        return Draft(a, u, solution.bound, solution.iterations, trace)

    def _solve_live(
        self, system: System, problems: Problem, start: Callable[[], Array], *mode: bool
    ) -> tuple[Solution, Array]:
        """Solve the problems in which someone can be served. The others keep their start."""
        live = (ceilings(problems) > DEAD) & self._counted(system)
        rows = live.any(1)
        if rows.all():
            return self._solve(system, Step(problems, live, start, *mode)), live
        step = Step(take(problems, rows), live[rows], lambda: start()[rows], *mode)
        found = self._solve(system, step) if rows.any() else blank_solution(step.problems, 1)
        solution = blank_solution(problems, found.trace.shape[1])
        solution.x[:] = start()
        put(solution, rows, found)
        return solution, live

    def _relay_step(
        self, system: System, h: Array, u: Array, v: Array, a: Array | None, history: bool
    ) -> tuple[Array, Solution, Array]:
        links = make_links(system, h, u, v)
        posed = pose_relay(system, links, with_total=self._with_total)

        def start() -> Array:
            return posed.unknown(system, links, mmse_matrix(system, links) if a is None else a)

        solution, live = self._solve_live(system, posed.problem, start, a is None, True, history)
        if a is None and (links.capped.any() or not live.all()):
            crude = self._crude_bound(system, links.ceiling * (ceilings(posed.problem) > 0))
            unproven = links.capped | ~live.any(1)
            solution.bound[unproven] = crude[unproven]
            solution.trace[unproven, :, 1] = crude[unproven, None]
            self._amend(solution, live, crude)
        return posed.matrix(solution.x), solution, live

    def _alternate(self, system: System, h: Array, state: State, live: Array) -> Draft:
        """Algorithm 3. No step is kept that makes a design worse."""
        joint = self.beams == "joint"
        rounds = min(self.max_rounds, _ROUNDS_BEFORE_JOINT) if joint else self.max_rounds
        merit, iterations = self._merit(system, state, live), np.zeros(len(h), np.int64)
        trace = np.full((len(h), rounds + 1, 2), np.nan) if self.history else None

        def keep(rows: Array, a: Array, u: Array) -> None:
            check_stop()
            trial = self._fit(system, h[rows], a, u)
            value = self._merit(system, trial, live[rows])
            better = value > merit[rows]
            put(state, rows[better], take(trial, better))
            merit[rows[better]] = value[better]

        def relay_step(rows: Array) -> None:
            now = take(state, rows)
            keep(rows, self._relay_step(system, h[rows], now.u, now.v, now.a, False)[0], now.u)

        def beam_step(rows: Array) -> None:
            now = take(state, rows)
            problems = pose_beams(system, h[rows], now, self._limits(system, now))
            x = beams_unknown(system, now.u)
            found, _ = self._solve_live(system, problems, lambda: x, False, False, False)
            keep(rows, now.a, beams_of(system, found.x))

        def count(rows: Array) -> None:
            if trace is not None:
                trace[rows, iterations[rows], 0] = self._objective(system, take(state, rows))
            iterations[rows] += 1

        rows = served = np.flatnonzero(live.any(1))
        for index in range(rounds):
            if not rows.size:
                break
            before = merit[rows]
            if index:
                relay_step(rows)
            beam_step(rows)
            count(rows)
            rows = rows[(merit[rows] > before + _ROUND_TOL) | (index == 0)]
        if joint and served.size:
            rows = served
            for _ in range(self._joint_passes):
                now, before = take(state, rows), merit[rows]
                with self._goal(system, live[rows]) as goal:
                    found = search_jointly(system, h[rows], now, self._limits(system, now), goal)
                keep(rows, *found)
                relay_step(rows)
                if not (rows := rows[merit[rows] > before + 10 * _ROUND_TOL]).size:
                    break
            count(served)
        return Draft(state.a, state.u, np.nan, iterations, trace)
