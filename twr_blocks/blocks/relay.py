"""The amplify-and-forward relay."""

from typing import Any

from .ops import Tensor
from .support.base import CheckedBlock
from .support.inputs import check_leading


class AFRelay(CheckedBlock):
    """The relay ``x_r = a y_r``. The power limit is the business of whoever chose ``a``.

    Input
    -----
    y_r : [..., M, T], complex
    a : [..., M, M], complex

    Output
    ------
    x_r : [..., M, T], complex
    """

    def call(self, y_r: Any, a: Any) -> Tensor:
        y_r = self._input("y_r", y_r, "M", "T")
        antennas = y_r.shape[-2] or "M"
        a = self._input("a", a, antennas, antennas)
        check_leading(("y_r", y_r, 2), ("a", a, 2))
        return a @ y_r
