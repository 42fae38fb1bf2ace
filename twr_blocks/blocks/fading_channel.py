"""Channels from any fading law."""

from typing import Any

from ..common import checks
from ..model.csi import Channels, Correlations
from ..model.fading import FadingLaw, Rayleigh
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock


class FadingChannel(SystemBlock):
    """Channels [batch_size, M, U, N] drawn from a law. A list of sizes gives several axes."""

    _takes_arrays = False
    _law: FadingLaw = Rayleigh()

    def __init__(self, system: System, law: FadingLaw, **kwargs: Any) -> None:
        super().__init__(system, **kwargs)
        self._law = law

    def call(self, batch_size: Any) -> Tensor:
        return self._law.channels(self._normals(batch_size), ops)

    def _normals(self, batch_size: Any) -> Tensor:
        sizes = batch_size if isinstance(batch_size, list | tuple) else [batch_size]
        leading = [n if ops.is_tensor(n) else checks.count("batch_size", n, 0) for n in sizes]
        return ops.white_noise(self, [*leading, self._m, self._users, self._n])

    def _correlated(self, batch_size: Any, correlations: Correlations) -> Channels:
        """Draw all channels of a link. Their Gaussian numbers are mixed before the law acts."""
        z = correlations.channels(self._normals(batch_size), lambda _: self._normals(batch_size))
        return z.mapped(lambda normals: self._law.channels(normals, ops))
