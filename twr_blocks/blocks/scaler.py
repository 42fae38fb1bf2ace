"""The block that scales a relay matrix to its power limit."""

import numpy as np

from ..common import checks
from ..model import limits
from ..system import System, check_has_limit
from . import ops
from .base import SystemBlock
from .ops import Tensor


class RelayPowerScaler(SystemBlock):
    """A block that scales a relay matrix to its tightest power limit. Gradients pass.

    For distributed relays and surfaces it keeps only the diagonal. A cap on the gain counts as a
    limit, and that of a passive surface is 1. A zero matrix stays zero. Subcarriers that share the
    limit get one factor.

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

    def __init__(self, system: System, only_down: bool = False, **kwargs: str | None) -> None:
        super().__init__(system, **kwargs)
        check_has_limit(system, "RelayPowerScaler")
        #: The ratio of power to its limit up to which a matrix is left as it is.
        self._left_below = 1.0 if checks.flag("only_down", only_down) else 0.0

    def call(self, h: Tensor, a: Tensor, u: Tensor, no: Tensor) -> Tensor:
        h, a, u, no = self._checked(h=h, a=a, u=u, no=no)
        if self._model.relay.is_diagonal and a.shape[-1] > 1:
            a = a * self._complex(np.eye(self._model.m))
        excess = limits.load(self._model, h, a, u, self._complex(ops.sqrt(no))[..., None, None])
        excess = ops.where(excess > self._left_below, excess, ops.ones_like(excess))
        return a * self._complex(excess**-0.5)[..., None, None]
