"""The two forms of SINR balancing: the best least SINR, and the least power. These are problems (5)
and (11) of the paper."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, checks
from ..model import ChannelState, relay_of
from ..model.routing import routing_of
from ..solvers.affine.bound import MOST_STREAMS
from ..solvers.balancing.branching import MOST_RATIOS
from ..solvers.relaxation.cvxpy_backend import MAX_UNKNOWNS
from ..system import System
from . import fast_path
from .base import MAX_MIN, Output, one_of, option
from .formulation import relay_unknowns
from .least import LeastPower, LeastSINR
from .objective import MAX_MIN_TOL
from .optimizer import Optimizing

_MOST_BOXES, _BOXES_IF_COSTLY = 1_000_000, 20_000
_STATUSES = np.array(["feasible", "optimal"])


def _has_costly_boxes(system: System) -> bool:
    return routing_of(system).size > MOST_RATIOS or relay_of(system).sets_gain


@dataclass(frozen=True, eq=False, kw_only=True)
class Balancing(Optimizing):
    """The options of both precoders, which :class:`MaxMinSINR` describes."""

    _objective_kind: ClassVar[type[LeastSINR]]
    targets: ArrayLike = 1.0
    solver: str = one_of("native", "scs", "clarabel", default="native")
    tol: float = option(MAX_MIN_TOL, checks.number, below=1)
    method: str | None = one_of("global", default=None)
    max_iter: int | None = option(None, checks.count, "boxes, for global", most=_MOST_BOXES)

    def __post_init__(self) -> None:
        super().__post_init__()
        check = checks.positive if np.isscalar(self.targets) else checks.not_all_zero
        self._set(targets=check("targets", self.targets).tolist())
        if self.method == "global" and self.solver != "native":
            raise ArgumentError("solver", "native for the method global", self.solver)
        if self.method != "global" and self.max_iter is not None:
            raise ArgumentError("max_iter", "none unless the method is global", self.max_iter)

    # Without these two caches, a call for one draw would take a third longer.
    @lru_cache(maxsize=16)  # noqa: B019
    def objective(self, system: System) -> LeastSINR:
        boxes = _BOXES_IF_COSTLY if _has_costly_boxes(system) else _MOST_BOXES
        boxes = (self.max_iter or boxes) if self.method == "global" else 0
        return self._objective_kind(system, self.targets, self.tol, self.solver, self.method, boxes)

    @lru_cache(maxsize=16)  # noqa: B019
    def check(self, system: System) -> None:
        super().check(system)
        if self.solver != "native" and (size := relay_unknowns(system)) > MAX_UNKNOWNS:
            expected = f"native for {size} unknowns (the others take {MAX_UNKNOWNS})"
            raise ArgumentError("solver", expected, self.solver)
        if self.method != "global":
            return
        if system.num_user_ant > 1 or self.power_control:
            expected = "another with multi-antenna users or power control, which have no proof"
            raise ArgumentError("method", expected, self.method)
        if relay_of(system).sets_gain:
            if routing_of(system).size > MOST_STREAMS:
                raise ArgumentError("method", "another for so many streams", self.method)
            return
        # A search starts from three sectors for all phases but one. One antenna ties all phases,
        # and distributed relays can tie those of a pair.
        objective = self.objective(system)
        phases = 1 if system.num_relay_ant == 1 else int(objective.counted.sum())
        needed = 3 ** ((phases - 1) // (2 if relay_of(system).is_diagonal else 1))
        if needed > _MOST_BOXES:
            raise ArgumentError("method", "another for so many streams", self.method)
        if needed > objective.max_boxes:
            expected = f"at least {needed}, the boxes that the search starts from"
            raise ArgumentError("max_iter", expected, objective.max_boxes)

    def is_slow(self, system: System) -> bool:
        return (self.method == "global" and _has_costly_boxes(system)) or self.solver != "native"


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxMinSINR(Balancing):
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
        to four streams, and 20,000 for more, or for surfaces and repeaters.
    solver
        ``"native"``; or ``"scs"`` or ``"clarabel"`` on CVXPY, for Dinkelbach's method and
        bisection.
    tol
        The relative gap to the bound at which a design counts as optimal.
    robust, beams, power_control, max_rounds, history, starts
        See :class:`~twr_blocks.precoders.optimizer.Optimizing`.

    Examples
    --------
    >>> design = MaxMinSINR()(System(1, 1), np.ones((1, 2, 1)), 1.0)
    >>> design.sinr.round(6), str(design.status)
    (array([0.25, 0.25]), 'optimal')
    """

    name, _objective_kind, _methods_with_gain = MAX_MIN, LeastSINR, ("barrier", "global")
    method: str | None = one_of("barrier", "dinkelbach", "bisection", "global", default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method is None:
            self._set(method="barrier" if self.solver == "native" else "dinkelbach")
        if self.method == "barrier" and self.solver != "native":
            raise ArgumentError("method", f"dinkelbach or bisection on {self.solver}", self.method)

    @lru_cache(maxsize=16)  # noqa: B019
    def has_fast_path(self, system: System) -> bool:
        objective = self.objective(system)
        is_listed = fast_path.serves(system) and fast_path.serves_options(self)
        return is_listed and objective.search is None and bool(objective.counted.all())

    def _draws_without_threads(self, system: System) -> int:
        is_quick = self.method == "barrier" and system.num_users <= 8 and system.num_relay_ant <= 64
        return 32 if is_quick and not self.robust and self.has_fast_path(system) else 0

    def _fill(self, out: Output, rows: Array | slice, hops: ChannelState, no: Array) -> None:
        """Take the fast path for the ordinary draws, and the general one for the others."""
        objective, design = self.objective(out.system), out.design
        if not self.has_fast_path(out.system):
            return super()._fill(out, rows, hops, no)
        rows = np.arange(rows.start, rows.start + len(hops)) if isinstance(rows, slice) else rows
        batch = fast_path.as_batch(out.system, hops, no)
        ordinary = fast_path.formulate_ordinary(batch)
        if len(done := rows[ordinary.draws]):
            found = objective.solve_ordinary(ordinary.problems(), history=self.history)
            arrays = design.a, design.u, design.v, design.sinr, design.relay_power
            fast_path.write_designs(batch, ordinary, found.x, done, arrays)
            design.objective[done] = reached = (design.sinr[done] / objective.targets).min(1)
            design.bound[done], design.iterations[done] = found.bound, found.iterations
            design.status[done] = _STATUSES.take(reached >= (1 - self.tol) * found.bound)
            if self.history:
                out.traces.append((done, found.trace))
        if len(done) < len(rows):
            others = np.delete(np.arange(len(rows)), ordinary.draws)
            super()._fill(out, rows[others], hops[others], no[others])


class MinPower(Balancing):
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
    max_iter, solver, tol, robust, beams, power_control, max_rounds, history, starts
        See :class:`MaxMinSINR`.
    """

    name, _objective_kind, _methods_with_gain = "min-power", LeastPower, (None,)
    needs = "a relay that has a power"

    def _serves(self, system: System) -> bool:
        return not relay_of(system).is_passive


PRECODERS = (MaxMinSINR, MinPower)
