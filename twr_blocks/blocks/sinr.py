"""The SINR as a differentiable block."""

from typing import Any

from .base import SystemBlock
from .ops import Tensor


class UserSINR(SystemBlock):
    """Each user's SINR after it cancels its own signal and combines by MMSE. Gradients pass.

    Input
    -----
    h, a, u : [..., M, U, N], [..., M, M], [..., U, N], complex
    no : real, broadcasts to [...]

    Output
    ------
    sinr : [..., U], real and linear
    """

    def call(self, h: Any, a: Any, u: Any, no: Any) -> Tensor:
        return self._model.receive(*self._design(h, a, u, no)).sinr
