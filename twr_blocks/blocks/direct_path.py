"""The first slot's hop from the users who send to those who listen."""

from ..common import ArgumentError
from ..system import System
from . import ops
from .base import AXES, SystemBlock
from .ops import Tensor


class DirectPath(SystemBlock):
    """The direct path ``y_i = sum_j D_ij x_j + n_i`` of the first slot.

    The noise is as on the :class:`Downlink`. A user who sends is half-duplex, and gets only that.

    Input
    -----
    x : [..., U, N, T], complex
    h_direct : [..., U, N, U, N], complex
        ``h_direct[..., i, :, j, :]`` is D_ij, from user j to user i.
    no : real, broadcasts to [...]
    noise : [..., U, N, T], complex, optional
        White noise of unit variance to use in place of a fresh draw.

    Output
    ------
    y_direct : [..., U, N, T], complex
    """

    _axes = AXES | {"noise": "U N T"}

    def __init__(self, system: System, **kwargs: str | None) -> None:
        super().__init__(system, **kwargs)
        if system.slots == 1:
            expected = "2 for DirectPath; with 1, Downlink takes x and h_direct"
            raise ArgumentError("slots", expected, 1)

    def call(self, x: Tensor, h_direct: Tensor, no: Tensor, noise: Tensor = None) -> Tensor:
        h_direct, x, no, noise = self._checked(h_direct=h_direct, x=x, no=no, noise=noise)
        model, sigma = self._model, self._complex(ops.sqrt(no))[..., None, None, None]
        signal = model.over_direct_path(h_direct, x) * model.is_silent
        return signal + sigma * model.at_users(self._white(noise, signal, sigma))
