"""What a precoder returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, diagonal_matrix
from ..common.tables import Table, as_html, as_text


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
        and by rising destination in ``v`` and ``sinr``. For two-way pairs, row i is user i. With a
        direct path and two slots, ``v`` is [..., S, 2 N], for the first slot and then the second.
    diagonal
        The diagonal [..., M] of a surface or of distributed relays. Their ``a`` is formed only when
        it is read.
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
    def compact(self) -> Array:
        """``a`` as the blocks take it, with a diagonal as [..., M, 1]."""
        return vars(self)["a"]

    @property
    def diagonal(self) -> Array:
        """The diagonal [..., M] of ``a``, if it has no other entries."""
        if self.compact.shape[-1] == 1:
            return self.compact[..., 0]
        if np.count_nonzero(entries := self.a.diagonal(0, -2, -1)) < np.count_nonzero(self.a):
            raise AttributeError("diagonal: this design has a full matrix, which is its a")
        return entries

    @property
    def gap(self) -> Array:
        """The objective's distance to the bound, over the larger; NaN if infeasible or no bound."""
        gap = relative_gap(self.objective, self.bound)
        return np.where(self.status == "infeasible", np.nan, gap)

    def __repr__(self) -> str:
        return as_text(*_summary(self))

    def _repr_html_(self) -> str:
        return as_html(*_summary(self))


def _matrix(design: Design) -> Array:
    a = design.compact
    return diagonal_matrix(a[..., 0]) if np.ndim(a) > 1 and a.shape[-2] > a.shape[-1] == 1 else a


# The field keeps what it is given, and a diagonal becomes a matrix only as it is read.
Design.a = property(_matrix, lambda design, a: vars(design).update(a=a))  # type: ignore[assignment, misc]


def changed(design: Design, **fields: Any) -> Design:
    """Return a design with other fields, without forming its matrix."""
    return Design(**vars(design) | fields)


def relative_gap(objective: Array, bound: Array) -> Array:
    """Return the distance from objective to bound, as a share of the larger."""
    larger = np.maximum(np.abs(objective), np.abs(bound))
    return np.abs(bound - objective) / np.where(larger == 0, 1, larger)


def without_bound(design: Design) -> Design:
    """Return a design whose bound does not hold, since the limit is wider than it was made for."""
    history = design.history and design.history._replace(bound=np.nan * design.history.bound)
    status = np.where(design.status == "optimal", "feasible", design.status)
    return changed(design, bound=np.nan * design.bound, status=status, history=history)


def reshaped(design: Design, leading: tuple[int, ...]) -> Design:
    """Return a design with the axes ``leading`` in place of its own."""
    if design.objective.shape == leading:
        return design

    def shaped(array: Array) -> Array:
        return array.reshape(leading + array.shape[design.objective.ndim :])

    arrays = {name: shaped(array) for name, array in vars(design).items() if name != "history"}
    return Design(**arrays, history=design.history and History(*map(shaped, design.history)))


def _summary(design: Design) -> tuple[list[Table], list[str]]:
    """Return a table of a design's values or of their ranges, and a note on its arrays."""
    status = np.asarray(design.status)
    quantities = {
        "objective": design.objective,
        "bound": design.bound,
        "gap": design.gap,
        "least SINR": np.min(design.sinr, axis=-1),
        "relay power": design.relay_power,
    }
    *leading, m, _ = np.shape(design.compact)
    shapes = [f"a {[*leading, m, m]}"]
    shapes += [f"{name} {list(np.shape(getattr(design, name)))}" for name in ("u", "v", "sinr")]
    notes = [f"Arrays: {', '.join(shapes)}. SINRs are linear."]
    ranges = {name: _range_in_words(values) for name, values in quantities.items()}
    if status.size == 1:
        row = [least for least, _ in ranges.values()]
        return [Table(list(ranges), [row], f"Design of 1 draw: {status.item()}")], notes
    counts = (f"{n} {name}" for name, n in zip(*np.unique(status, return_counts=True), strict=True))
    caption = f"Design of {status.size} draws: {', '.join(counts)}".removesuffix(": ")
    rows = [[name, *ends] for name, ends in ranges.items()]
    return [Table(["over the draws", "least", "most"], rows, caption)], notes


def _range_in_words(values: Array) -> tuple[str, str]:
    known = np.extract(~np.isnan(values), values)
    return (f"{known.min():.4g}", f"{known.max():.4g}") if known.size else ("-", "-")
