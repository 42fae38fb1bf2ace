"""The block that gives the SINRs of a design."""

from ..model.reception import receive
from .base import SystemBlock
from .ops import Tensor


class UserSINR(SystemBlock):
    """Each stream's SINR after its user cancels its own signal and combines by MMSE.

    Gradients pass.

    Input
    -----
    h, a, u : [..., M, U, N], [..., M, M], [..., S, N], complex
    no : real, broadcasts to [...]
    h_down : [..., M, U, N], complex, optional
        The downlink, if the channel is non-reciprocal.
    h_direct : [..., U, N, U, N], complex
        The channels between the users, if the system has a direct path.

    Output
    ------
    sinr : [..., S], real and linear
        The streams go by rising destination; for two-way pairs, row i is user i.
    """

    def call(
        self,
        h: Tensor,
        a: Tensor,
        u: Tensor,
        no: Tensor,
        h_down: Tensor = None,
        h_direct: Tensor = None,
    ) -> Tensor:
        inputs = self._checked(h=h, a=a, u=u, no=no, h_down=h_down, h_direct=h_direct)
        signals, _ = self._model.in_noise_units(*inputs)
        return receive(signals).sinr
