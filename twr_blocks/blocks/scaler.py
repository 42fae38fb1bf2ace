"""Scaling a relay matrix to the power limit, as a differentiable block."""

from typing import Any

import numpy as np

from ..common import checks
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock


class RelayPowerScaler(SystemBlock):
    """A block that scales a relay matrix to its tightest power limit. Gradients pass.

    For distributed relays it keeps only the diagonal. A zero matrix stays zero.

    Parameters
    ----------
    only_down
        Leave a matrix that is within its limits as it is.

    Input
    -----
    h, a, u : [..., M, U, N], [..., M, M], [..., S, N], complex
    no : real, broadcasts to [...]

    Output
    ------
    a : [..., M, M], complex
    """

    def __init__(self, system: System, only_down: bool = False, **kwargs: Any) -> None:
        super().__init__(system, **kwargs)
        #: The ratio of power to its limit up to which a matrix is left as it is.
        self._left_below = 1.0 if checks.flag("only_down", only_down) else 0.0
        self._diagonal = self._complex(np.eye(self._m))

    def call(self, h: Any, a: Any, u: Any, no: Any) -> Tensor:
        h, a, u, no = self._design(h, a, u, no)
        if self.system.distributed:
            a = a * self._diagonal
        powers = self._model.antenna_powers(h, a, u, self._complex(ops.sqrt(no)))
        excess = self._model.power_over_limit(powers)
        excess = ops.where(excess > self._left_below, excess, ops.ones_like(excess))
        return a * self._complex(excess**-0.5)[..., None, None]
