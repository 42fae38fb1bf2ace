"""The SINR as a differentiable block."""

from typing import Any

from ..model.reception import receive
from .ops import Tensor
from .support.base import SystemBlock


class UserSINR(SystemBlock):
    """Each stream's SINR after its user cancels its own signal and combines by MMSE.

    Gradients pass.

    Input
    -----
    h, a, u : [..., M, U, N], [..., M, M], [..., S, N], complex
    no : real, broadcasts to [...]
    h_down : [..., M, U, N], complex, optional
        The downlink, if the channel is non-reciprocal.

    Output
    ------
    sinr : [..., S], real and linear
        The streams go by rising destination; for two-way pairs, row i is user i.
    """

    def call(self, h: Any, a: Any, u: Any, no: Any, h_down: Any = None) -> Tensor:
        h, a, u, no = self._design(h, a, u, no)
        h_down = self._downlink(h_down, ("h", h, 3), ("a", a, 2))
        return receive(self._model.in_noise_units(h, a, u, no, h_down)[0]).sinr
