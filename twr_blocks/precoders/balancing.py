"""The two forms of SINR balancing: the best least SINR, and the least power."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..solvers.relaxation.cvxpy_backend import MAX_UNKNOWNS
from ..system import System
from .optimizing.aim import Aim
from .optimizing.best_sum import FAIR_TOL
from .optimizing.least_power import LeastPower
from .optimizing.least_sinr import LeastSINR
from .optimizing.optimizer import Optimizer
from .optimizing.sizes import relay_unknowns

_METHODS = ("barrier", "dinkelbach", "bisection")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Balancing(Optimizer):
    choices = Optimizer.choices | {
        "solver": "or scs, clarabel",
        "method": "barrier, dinkelbach or bisection",
    }
    targets: Any = 1.0
    solver: str = "native"
    tol: float = FAIR_TOL

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("targets", checks.positive("targets", self.targets).tolist())
        self._set("tol", checks.number("tol", self.tol, below=1))
        checks.choice("solver", self.solver, ("native", "scs", "clarabel"))

    def check(self, system: System) -> None:
        super().check(system)
        if self.solver != "native" and (size := relay_unknowns(system)) > MAX_UNKNOWNS:
            expected = f"native for {size} unknowns (the others take {MAX_UNKNOWNS})"
            raise checks.refuse("solver", expected, self.solver)

    def _targets(self, system: System) -> Array:
        return checks.one_or_each("targets", np.asarray(self.targets), system.num_users, "user")

    def _methods(self) -> tuple[str, ...]:
        """Those that the solver supports, the best first."""
        return _METHODS if self.solver == "native" else _METHODS[1:]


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
        See :class:`~twr_blocks.precoders.optimizing.optimizer.Optimizer`.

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
        methods = self._methods()
        self._set("method", methods[0] if self.method is None else self.method)
        if checks.choice("method", self.method, _METHODS) not in methods:
            raise checks.refuse("method", f"dinkelbach or bisection on {self.solver}", self.method)

    def _judge(self, system: System) -> Aim:
        targets, method = self._targets(system), str(self.method)
        return LeastSINR(system, targets, method=method, solver=self.solver, tol=self.tol)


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
        See :class:`~twr_blocks.precoders.optimizing.optimizer.Optimizer`.
    """

    name = "min-power"

    def _judge(self, system: System) -> Aim:
        targets, method = self._targets(system), self._methods()[0]
        return LeastPower(system, targets, method=method, solver=self.solver, tol=self.tol)
