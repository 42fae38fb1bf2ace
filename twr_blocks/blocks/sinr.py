"""The SINR as a differentiable block."""

from typing import Any

from .combining import CombiningBlock
from .ops import Tensor


class UserSINR(CombiningBlock):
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
        return self._combine(*self._design(h, a, u, no), None).sinr
