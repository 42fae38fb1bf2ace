"""The two forms of SINR balancing: the best least SINR, and the least power."""

import functools
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, energy, ratio, take
from ..solvers import conic, program
from ..solvers.fractional import barrier_method, bisection, dinkelbach
from ..solvers.goal import LEAST_RATIO, Goal
from ..solvers.minload import SLACK, least_load
from ..solvers.problem import Solution, batch_forms, batch_least
from ..system import System
from .base import State, assess
from .optimizer import DEAD, SAFETY, Optimizer, Step
from .sizes import relay_unknowns

_METHODS = ("barrier", "dinkelbach", "bisection")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Balancing(Optimizer):
    choices = Optimizer.choices | {
        "solver": "or scs, clarabel",
        "method": "barrier, dinkelbach or bisection",
    }
    targets: Any = 1.0
    solver: str = "native"
    tol: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("targets", checks.positive("targets", self.targets).tolist())
        self._set("tol", checks.number("tol", self.tol, below=1))
        checks.choice("solver", self.solver, ("native", "scs", "clarabel"))

    def check(self, system: System) -> None:
        super().check(system)
        if self.solver != "native" and (size := relay_unknowns(system)) > conic.MAX_UNKNOWNS:
            expected = f"native for {size} unknowns (the others take {conic.MAX_UNKNOWNS})"
            raise checks.refuse("solver", expected, self.solver)

    def _targets(self, system: System) -> Array:
        return checks.one_or_each("targets", np.asarray(self.targets), system.num_users, "user")

    def _counted(self, system: System) -> Array:
        return self._targets(system) > 0

    def _tolerance(self) -> float:
        return self.tol

    def _goal(self, system: System, live: Array) -> AbstractContextManager[Goal]:
        return nullcontext(Goal(LEAST_RATIO, self._targets(system) * live))

    def _merit(self, system: System, state: State, live: Array) -> Array:
        return np.log(np.clip(batch_least(state.sinr, self._targets(system) * live), 1e-300, 1e300))

    def _backend(self) -> program.Backend:
        native = self.solver == "native"
        return program.native if native else functools.partial(conic.conic, self.solver)

    def _max_min(self, system: System, step: Step, method: str | None, tol: float) -> Solution:
        targets = self._targets(system) * step.live
        if self.solver == "native" and method in (None, "barrier"):
            return barrier_method(step.problems, targets, tol, step.history)
        search = bisection if method == "bisection" else dinkelbach
        return search(step.problems, targets, step.start(), self._backend(), tol, step.history)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxMinSINR(_Balancing):
    """Maximise the least SINR_i / target_i, with a bound from the semidefinite relaxation.

    Parameters
    ----------
    targets
        One number, or one per user.
    method
        ``"barrier"``, ``"dinkelbach"`` (Algorithm 1 of the paper) or ``"bisection"``. The
        default is the first that the solver supports.
    solver
        ``"native"``; or ``"scs"`` or ``"clarabel"`` on CVXPY, for the last two methods.
    tol
        The relative gap to the bound at which a design counts as optimal.
    beams, power_control, max_rounds, history
        See :class:`~twr_blocks.precoders.optimizer.Optimizer`.

    Examples
    --------
    >>> design = MaxMinSINR()(System(1, 1), np.ones((1, 2, 1)), 1.0)
    >>> design.sinr.round(6), str(design.status)
    (array([0.25, 0.25]), 'optimal')
    """

    name = "max-min-sinr"
    method: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        methods = _METHODS if self.solver == "native" else _METHODS[1:]
        self._set("method", methods[0] if self.method is None else self.method)
        if checks.choice("method", self.method, _METHODS) not in methods:
            raise checks.refuse("method", f"dinkelbach or bisection on {self.solver}", self.method)

    def _solve(self, system: System, step: Step) -> Solution:
        return self._max_min(system, step, self.method, SAFETY * self.tol)

    def _objective(self, system: System, state: State) -> Array:
        return (state.sinr / self._targets(system)).min(-1)

    def _crude_bound(self, system: System, ceiling: Array) -> Array:
        return (ceiling / self._targets(system)).min(-1)

    def _amend(self, solution: Solution, live: Array, crude: Array) -> None:
        dead = ~live.all(1)
        solution.bound[dead] = np.minimum(crude[dead], DEAD / np.min(self.targets))
        solution.trace[dead] = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class MinPower(_Balancing):
    """Meet SINR targets with the least total relay power, within every limit.

    A draw whose design misses the targets has the status ``"infeasible"`` and the max-min design
    at full power. Its bound then lies above the relay's limit if no design can meet them, and
    is NaN if the relaxation leaves that open.

    Parameters
    ----------
    targets
        Linear SINRs: one number, or one per user.
    solver, tol
        See :class:`MaxMinSINR`.
    beams, power_control, max_rounds, history
        See :class:`~twr_blocks.precoders.optimizer.Optimizer`.
    """

    name = "min-power"
    _with_total = True
    _joint_passes = 6

    def _solve(self, system: System, step: Step) -> Solution:
        def max_min(rows: Array, tol: float) -> Solution:
            some = Step(
                take(step.problems, rows),
                step.live[rows],
                lambda: step.start()[rows],
                *step[3:5],
                False,
            )
            return self._max_min(system, some, None, tol)

        everyone = np.arange(len(step.live))
        if not step.relay:  # the beams widen the margin over the targets
            return max_min(everyone, SAFETY * self.tol)
        targets = self._targets(system) * step.live
        found = least_load(step.problems, targets, max_min, self._backend(), SAFETY * self.tol)
        found.bound[:] *= system._total_power
        found.iterations[:] = 1
        power = batch_forms(step.problems, found.x)[1][:, system.num_users] * system._total_power
        return found._replace(trace=np.c_[power, found.bound][:, None])

    def _met(self, system: System, state: State) -> Array:
        return (state.sinr / self._targets(system)).min(-1) >= 1 - 10 * SLACK

    def _fit(self, system: System, h: Array, a: Array, u: Array) -> State:
        """The least scale that meets the targets with the present combiners, else full power."""
        state, targets = assess(system, h, a, u), self._targets(system)
        for _ in range(1 if system.num_user_ant == 1 else 4):
            # With the relay's power times s, 1 / SINR = floor + own / s.
            own = energy((state.v.conj()[..., None] * system._user_roots).sum(-2))
            own *= (1 + ratio(1, state.sinr)) ** 2 * (state.sinr > 1e-100)
            need = ratio(own, 1 / targets - ratio(1, state.sinr) + own).max(-1) * (1 + 1e-12)
            need = np.where((state.sinr >= targets).all(-1), np.minimum(need, 1), 1)
            state = assess(system, h, state.a * np.sqrt(need)[:, None, None], u, raise_power=False)
        return state

    def _objective(self, system: System, state: State) -> Array:
        return state.power

    def _status(self, system: System, state: State, objective: Array, bound: Array) -> Array:
        status = super()._status(system, state, objective, bound)
        return np.where(self._met(system, state), status, "infeasible")

    def _merit(self, system: System, state: State, live: Array) -> Array:
        saving = 1 + np.log(system._total_power / np.maximum(state.power, 1e-300))
        margin = super()._merit(system, state, live)
        return np.where(self._met(system, state), 1000 + saving, margin)

    def _limits(self, system: System, state: State) -> Array:
        met = self._met(system, state)
        total = np.where(met, state.power, system._total_power)[:, None, None]
        limits = super()._limits(system, state)
        extra = np.ones_like(limits[:, :1]) / total
        return extra if limits.shape[1] == 1 else np.concatenate([extra, limits], 1)

    def _crude_bound(self, system: System, ceiling: Array) -> Array:
        return np.full(len(ceiling), np.nan)

    def _amend(self, solution: Solution, live: Array, crude: Array) -> None:
        solution.bound[~live.all(1)] = np.nan
