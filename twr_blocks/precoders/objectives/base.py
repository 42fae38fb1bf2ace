"""The interface between an optimising precoder's objective and the steps that optimise it."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, put, take
from ...model import derived
from ...solvers.local.score import Score
from ...solvers.problem import Problem, Solution, blank_solution, ceilings
from ..core.evaluation import Evaluator, State
from ..formulation.graded import BLUR, STIFF, Part, Roots, parts, peaks

DEAD = 1e-60  #: an SINR that can never exceed this counts as zero
SAFETY = 0.99  #: solvers aim at this share of a tolerance, so that rounding cannot undo it


class Step(NamedTuple):
    """One batch of problems to solve."""

    problems: Problem
    live: Array  #: [B, S]: the streams that count and can be served
    start: Callable[[], Array]  #: a function that gives the present or the MMSE design as an X
    is_first: bool = False  #: whether nothing better than the MMSE design is known yet
    is_for_beams: bool = False  #: whether X holds the beams, not the relay matrix
    history: bool = False
    roots: Roots | None = None  #: what ``graded.parts`` needs beside the problems
    scale: Array | None = None  #: [B, S]: the SINRs over the problems' ratios, unless that is 1
    margin: Array | None = None  #: [B]: the share by which the problems understate the noise

    def weighed(self, targets: Array | float) -> Array:
        """Return targets for the SINRs as targets [B, S] for the live streams' ratios."""
        return targets * self.live / (1 if self.scale is None else self.scale)

    def take(self, rows: Array | slice) -> "Step":
        return self._replace(
            problems=take(self.problems, rows),
            live=self.live[rows],
            start=lambda: self.start()[rows],
            scale=None if self.scale is None else self.scale[rows],
            margin=None if self.margin is None else self.margin[rows],
        )

    def of_part(self, part: Part) -> "Step":
        some = self.take(part.rows)
        return some._replace(
            problems=part.problems, start=lambda: part.into(some.start()), scale=part.scale
        )


def merged(solutions: list[Solution], rows: list[Any]) -> Solution:
    """Return the solution of a batch, from those of parts that have these rows of it."""
    if len(solutions) == 1:
        return solutions[0]
    length, places = max(each.trace.shape[1] for each in solutions), np.hstack(rows)
    x, bound, iterations = map(np.concatenate, zip(*(each[:3] for each in solutions), strict=True))
    out = take(
        Solution(x, bound, iterations, np.full((len(x), length, 2), np.nan)), places.argsort()
    )
    for each, its_rows in zip(solutions, rows, strict=True):
        out.trace[its_rows, : each.trace.shape[1]] = each.trace
    return out


class Objective(Evaluator, ABC):
    """A criterion and its method, for one system."""

    counted: Array  #: [S]: the mask of the streams whose SINR matters
    #: Whether the relay's total power must be the problem's first limit; see ``formulate``.
    needs_total_power = False
    #: Whether the best design may give up on some streams.
    may_drop_streams = False
    #: How often the joint search and a relay step may take turns.
    joint_passes = 1
    #: The relative gain in a round of the alternating method below which a draw has finished.
    least_round_gain = 1e-4

    @abstractmethod
    def solve(self, step: Step) -> Solution:
        """Solve draws that have a live stream. Give bound and trace in the objective's units."""

    @abstractmethod
    def merit(self, state: State, live: Array) -> Array:
        """Return a merit [B]: higher is better, and a small difference is a relative one."""

    @abstractmethod
    def score(self, live: Array) -> AbstractContextManager[Score]:
        """Return a context that holds the score that the joint search climbs."""

    @abstractmethod
    def crude_bound(self, ceiling: Array) -> Array:
        """Return the bound [B] that follows from a limit [B, S] on each SINR."""

    def allow_for_dead_streams(self, solution: Solution, live: Array, crude_bound: Array) -> None:
        """Correct the bounds of the draws on which some streams took no part."""

    def allowance(self, blur: Array) -> Array:
        """Return the factors [B] on the bounds, if rounding takes this share of an SINR."""
        return np.where(blur <= BLUR, 1, np.nan)

    def limits(self, state: State) -> Array:
        """Return the relay's limits [B, L, M] that hold while the beams change."""
        shares = derived.limit_shares(self.system)
        return np.broadcast_to(shares, (len(state.a), *shares.shape))

    def live_streams(self, problems: Problem) -> Array:
        """Return the mask [B, S] of the live users: those who count and can be served."""
        return (ceilings(problems) > DEAD) & self.counted

    def solve_or_keep(self, step: Step) -> Solution:
        """Solve the draws on which someone can be served. The others keep their start."""
        if not (peaks(step.problems) > STIFF).any():
            return self._solve_served(step)
        step, rows, found = step._replace(start=functools.cache(step.start)), [], []
        for part in parts(step.problems, step.roots):
            some = step.of_part(part)
            solution = self._solve_served(some)
            if part.basis is not None:
                factors = self.allowance((part.blur(solution.x) * some.live).max(1))
                solution.bound[:] *= factors
                solution.trace[..., 1] *= factors[:, None]
            rows.append(part.rows)
            found.append(solution._replace(x=part.back(solution.x)))
        return merged(found, rows)

    def _solve_served(self, step: Step) -> Solution:
        served = np.asarray(step.live.any(1))
        if served.all():
            return self.solve(step)
        some = step.take(served)
        found = self.solve(some) if served.any() else blank_solution(some.problems, 1)
        solution = blank_solution(step.problems, found.trace.shape[1])
        solution.x[:] = step.start()
        put(solution, served, found)
        return solution
