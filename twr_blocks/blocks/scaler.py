"""The block that scales a relay matrix to its power limit."""

from ..common import checks
from ..model import relay_of
from ..system import System, check_has_limit
from . import ops
from .base import SystemBlock
from .ops import Tensor


class RelayPowerScaler(SystemBlock):
    """A block that scales a relay matrix to its tightest power limit. Gradients pass.

    For distributed relays it keeps only the diagonal. A zero matrix stays zero. Subcarriers that
    share the limit get one factor.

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
        self._free_entries = self._complex(1.0 * relay_of(system).free_entries)

    def call(self, h: Tensor, a: Tensor, u: Tensor, no: Tensor) -> Tensor:
        h, a, u, no = self._checked(h=h, a=a, u=u, no=no)
        a, sigma = a * self._free_entries, self._complex(ops.sqrt(no))[..., None, None]
        excess = self._model.power_over_limit(self._model.antenna_powers(h, a, u, sigma))
        excess = ops.where(excess > self._left_below, excess, ops.ones_like(excess))
        return a * self._complex(excess**-0.5)[..., None, None]
