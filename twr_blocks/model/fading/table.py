"""A function of one number as a table, so that a graph or a compiler can evaluate it."""

from collections.abc import Callable

import numpy as np

from ...common.arrays import Array
from ..signal_model import SignalModel, Values

_NODES = 4097


class Table:
    """Straight lines between evenly spaced nodes, which go on beyond both ends."""

    def __init__(
        self, function: Callable[[Array], Array], first: float, last: float, like: SignalModel
    ) -> None:
        self.nodes = np.linspace(first, last, _NODES)
        self.values = function(self.nodes)
        self._first, self._step = first, (last - first) / (_NODES - 1)
        self._starts, self._rises = like.as_real(self.values), like.as_real(np.diff(self.values))
        self._like = like

    def __call__(self, x: Values) -> Values:
        xp, place = self._like.xp, (x - self._first) / self._step
        node = xp.clip(xp.floor(place), 0, _NODES - 2)
        index = xp.integers(node)
        return xp.gather(self._starts, index) + (place - node) * xp.gather(self._rises, index)

    def slope(self, x: Array) -> Array:
        return np.diff(self.values)[_line_at(x, self.nodes)] / self._step

    def inverse(self, y: Array) -> Array:
        """Return where a rising function has these values."""
        line = _line_at(y, self.values)
        return self.nodes[line] + (y - self.values[line]) / np.diff(self.values)[line] * self._step


def _line_at(x: Array, ends: Array) -> Array:
    return np.searchsorted(ends[1:-1], x)
