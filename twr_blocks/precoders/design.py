"""What a precoder returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.tables import as_html, as_text
from ..model.routing import routing_of
from ..system import System
from .summary import summary


class History(NamedTuple):
    """The objective and the bound after each iteration, as [..., I] arrays. I is the most
    iterations of any draw, and a draw that finished sooner repeats its last values."""

    objective: Array
    bound: Array


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """One design per channel draw, as NumPy arrays with the leading axes of ``h``.

    It prints as a summary of its draws.

    Attributes
    ----------
    a, u, v
        The relay matrix [..., M, M], transmit beams [..., S, N] and MMSE combiners [..., S, N].
        They are finite, and within every power limit. The S streams go by rising source in ``u``,
        and by rising destination in ``v`` and ``sinr``. For two-way pairs, row i is user i.
    sinr, relay_power
        The SINRs [..., S] and the power [...], from ``a`` and ``u`` by the plain formulas. The
        SINRs of a ``robust`` design count the mean interference of the CSI errors too.
    objective
        The criterion's value. For a precoder without a criterion, the least SINR.
    bound
        A proven limit that no design can beat; NaN where the method proves none.
    status
        ``"optimal"`` if the objective is within the tolerance of the bound, ``"infeasible"``
        if the design misses the targets of ``min-power``, and otherwise ``"feasible"``.
    iterations
        The number of iterations that the chosen method took.
    history
        The :class:`History`, if the precoder was built with ``history=True``.
    """

    a: Array
    u: Array
    v: Array
    sinr: Array
    relay_power: Array
    objective: Array
    bound: Array
    status: Array
    iterations: Array
    history: History | None = None

    @property
    def gap(self) -> Array:
        """The objective's distance to the bound, over the larger; NaN if infeasible or no bound."""
        gap = relative_gap(self.objective, self.bound)
        return np.where(self.status == "infeasible", np.nan, gap)

    def __repr__(self) -> str:
        return as_text(*summary(self))

    def _repr_html_(self) -> str:
        return as_html(*summary(self))


def relative_gap(objective: Array, bound: Array) -> Array:
    """Return the distance from objective to bound, as a share of the larger."""
    larger = np.maximum(np.abs(objective), np.abs(bound))
    return np.abs(bound - objective) / np.where(larger == 0, 1, larger)


def blank_design(system: System, draws: int) -> Design:
    """Return an uninitialised design with one batch axis."""
    (m, _, n), streams = system.channel_shape, routing_of(system).size
    return Design(
        a=np.empty((draws, m, m), complex),
        u=np.empty((draws, streams, n), complex),
        v=np.empty((draws, streams, n), complex),
        sinr=np.empty((draws, streams)),
        relay_power=np.empty(draws),
        objective=np.empty(draws),
        bound=np.empty(draws),
        status=np.empty(draws, "U10"),
        iterations=np.empty(draws, np.int64),
    )


def flattened(design: Design) -> Design:
    """Return the design with one batch axis and no history."""
    axes = design.objective.ndim
    arrays = {name: field for name, field in vars(design).items() if name != "history"}
    return Design(**{name: f.reshape(-1, *f.shape[axes:]) for name, f in arrays.items()})


def reshaped(design: Design, history: History | None, leading: tuple[int, ...]) -> Design:
    """Return the design with this history, and with ``leading`` in place of their batch axis."""
    if len(leading) == 1 and history is None:
        return design

    def shape(array: Array) -> Array:
        return array.reshape(leading + array.shape[1:])

    arrays: dict[str, Any] = {k: shape(v) for k, v in vars(design).items() if k != "history"}
    return Design(**arrays, history=history and History(*map(shape, history)))
