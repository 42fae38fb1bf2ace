"""The two forms of SINR balancing: the best least SINR, and the least power."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..model.channel_state import ChannelState
from ..model.routing import check_per_stream, is_sent, routing_of
from ..solvers.balancing.closing import MOST_RATIOS
from ..solvers.relaxation.cvxpy_backend import MAX_UNKNOWNS
from ..system import System
from .algorithms.optimizer import Optimizer
from .core.sizes import relay_unknowns
from .core.traces import joined
from .design import Design
from .fast_path import scope
from .fast_path.max_min import fill_ordinary
from .objectives.best_sum import FAIR_TOL
from .objectives.least_power import LeastPower
from .objectives.least_sinr import LeastSINR

_METHODS = ("barrier", "dinkelbach", "bisection")
_MOST_BOXES, _BOXES_FOR_MANY_PAIRS = 1_000_000, 20_000
_BRIEF_DRAWS = 32  # up to so many draws, starting threads takes longer than it saves


@dataclass(frozen=True, eq=False, kw_only=True)
class _Balancing(Optimizer):
    choices = Optimizer.choices | {"solver": "or scs, clarabel", "max_iter": "boxes, for global"}
    targets: Any = 1.0
    solver: str = "native"
    tol: float = FAIR_TOL
    method: str | None = None
    max_iter: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check = checks.positive if np.isscalar(self.targets) else checks.not_all_zero
        self._set("targets", check("targets", self.targets).tolist())
        self._set("tol", checks.number("tol", self.tol, below=1))
        checks.choice("solver", self.solver, ("native", "scs", "clarabel"))
        if self.method == "global" and self.solver != "native":
            raise ArgumentError("solver", "native for the method global", self.solver)
        if self.max_iter is not None:
            self._set("max_iter", checks.count("max_iter", self.max_iter, 1, _MOST_BOXES))
            if self.method != "global":
                raise ArgumentError("max_iter", "none unless the method is global", self.max_iter)

    def check(self, system: System) -> None:
        super().check(system)
        if self.solver != "native" and (size := relay_unknowns(system)) > MAX_UNKNOWNS:
            expected = f"native for {size} unknowns (the others take {MAX_UNKNOWNS})"
            raise ArgumentError("solver", expected, self.solver)
        if self.method == "global" and (system.num_user_ant > 1 or self.power_control):
            expected = "another with multi-antenna users or power control, which have no proof"
            raise ArgumentError("method", expected, self.method)
        objective = self._evaluator(system)
        if 0 < objective.max_boxes < (needed := _first_boxes(system, objective.counted)):
            if needed > _MOST_BOXES:
                raise ArgumentError("method", "another for so many streams", self.method)
            expected = f"at least {needed}, the boxes that the search starts from"
            raise ArgumentError("max_iter", expected, objective.max_boxes)

    def _evaluator(self, system: System) -> LeastSINR:
        return _objective(self, system)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxMinSINR(_Balancing):
    """Maximise the least SINR_i / target_i, with a proven bound.

    Parameters
    ----------
    targets
        One number, or one per stream in the order of the SINRs. A stream is left out if its target
        is zero, or if its source has no power.
    method
        ``"barrier"``, ``"dinkelbach"`` (Algorithm 1 of the paper) or ``"bisection"``. The
        default is the first that the solver supports. Their bound is that of the semidefinite
        relaxation. ``"global"`` goes on to the true optimum where that is loose; it needs
        single-antenna users.
    max_iter
        The boxes of phases that ``"global"`` may solve for one draw: by default 1,000,000 for up
        to four streams, and 20,000 for more.
    solver
        ``"native"``; or ``"scs"`` or ``"clarabel"`` on CVXPY, for Dinkelbach's method and
        bisection.
    tol
        The relative gap to the bound at which a design counts as optimal.
    robust, beams, power_control, max_rounds, history
        See :class:`~twr_blocks.precoders.algorithms.optimizer.Optimizer`.

    Examples
    --------
    >>> design = MaxMinSINR()(System(1, 1), np.ones((1, 2, 1)), 1.0)
    >>> design.sinr.round(6), str(design.status)
    (array([0.25, 0.25]), 'optimal')
    """

    name = "max-min-sinr"
    choices = _Balancing.choices | {"method": "barrier, global, dinkelbach or bisection"}

    def __post_init__(self) -> None:
        super().__post_init__()
        methods = _methods_on(self.solver)
        self._set("method", methods[0] if self.method is None else self.method)
        if checks.choice("method", self.method, (*_METHODS, "global")) not in (*methods, "global"):
            raise ArgumentError("method", f"dinkelbach or bisection on {self.solver}", self.method)

    def _brief_draws(self, system: System) -> int:
        is_quick = self.method == "barrier" and system.num_users <= 8 and system.num_relay_ant <= 64
        return _BRIEF_DRAWS if is_quick and not self.robust and _is_fast(self, system) else 0

    def _fill(
        self, out: Design, rows: Any, system: System, hops: ChannelState, no: Array
    ) -> Array | None:
        if not _is_fast(self, system):
            return super()._fill(out, rows, system, hops, no)
        objective = self._evaluator(system)
        done, trace = fill_ordinary(objective, out, rows.start, hops, no, history=self.history)
        if len(done) == len(hops):
            return trace
        others = np.delete(np.arange(len(hops)), done)
        of_others = super()._fill(out, rows.start + others, system, hops[others], no[others])
        if trace is None:
            return of_others
        return joined([trace, of_others])[np.argsort(np.r_[done, others])]


@dataclass(frozen=True, eq=False, kw_only=True)
class MinPower(_Balancing):
    """Meet SINR targets with the least total relay power, within every limit.

    A draw whose design misses the targets has the status ``"infeasible"`` and the max-min design
    at full power. Its bound then lies above the relay's limit if no design can meet them, and
    is NaN if the relaxation leaves that open.

    Parameters
    ----------
    targets
        Linear SINRs, as for :class:`MaxMinSINR`.
    method
        ``"global"`` closes the gap that the relaxation may leave, and decides whether the targets
        can be met. It needs single-antenna users.
    max_iter, solver, tol, robust, beams, power_control, max_rounds, history
        See :class:`MaxMinSINR`.
    """

    name = "min-power"
    choices = _Balancing.choices | {"method": "global for a proof"}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method is not None:
            checks.choice("method", self.method, ["global"])


@functools.lru_cache(maxsize=16)
def _objective(options: _Balancing, system: System) -> LeastSINR:
    """Build the objective. Without the cache, this takes a fifth of a call for one draw."""
    is_global, usual = options.method == "global", _methods_on(options.solver)[0]
    boxes = _MOST_BOXES if routing_of(system).size <= MOST_RATIOS else _BOXES_FOR_MANY_PAIRS
    return (LeastPower if isinstance(options, MinPower) else LeastSINR)(
        system,
        _targets(options, system),
        method=usual if is_global else options.method or usual,
        solver=options.solver,
        tol=options.tol,
        max_boxes=(options.max_iter or boxes) if is_global else 0,
    )


@functools.lru_cache(maxsize=16)
def _is_fast(options: MaxMinSINR, system: System) -> bool:
    is_listed = scope.serves(system) and scope.serves_options(options)
    return is_listed and _objective(options, system).counts_everyone


def _targets(options: _Balancing, system: System) -> Array:
    """Return the SINR targets [S], with zero for a stream whose source is silent."""
    targets = check_per_stream(system, "targets", np.asarray(options.targets))
    if not (of_sent := targets * is_sent(system)).any():
        raise ArgumentError("targets", "one above zero for a user whose partner has power", targets)
    return of_sent


def _first_boxes(system: System, counted: Array) -> int:
    """Return the fewest boxes that a search starts from: three sectors for all phases but one. One
    antenna ties all phases, and distributed relays can tie those of a pair."""
    phases = 1 if system.num_relay_ant == 1 else int(counted.sum())
    return int(3 ** ((phases - 1) // (2 if system.distributed else 1)))


def _methods_on(solver: str) -> tuple[str, ...]:
    """Return the methods for the relaxation that a solver supports, the best first."""
    return _METHODS if solver == "native" else _METHODS[1:]
