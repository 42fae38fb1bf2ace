"""The relay that amplifies and forwards."""

from ..model import relayed
from .base import CheckedBlock
from .ops import Tensor


class AFRelay(CheckedBlock):
    """The relay ``x_r = a y_r``. The power limit is the business of whoever chose ``a``.

    Input
    -----
    y_r : [..., M, T], complex
    a : [..., M, M], complex
        A diagonal may be [..., M, 1], here and in every other block.

    Output
    ------
    x_r : [..., M, T], complex
    """

    def call(self, y_r: Tensor, a: Tensor) -> Tensor:
        y_r, a = self._checked(y_r=y_r, a=a)
        return relayed(a, y_r)
