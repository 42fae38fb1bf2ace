"""The block through which a sweep feeds stored channels to a user's model."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..system import System
from . import ops
from .base import SystemBlock
from .ops import Tensor


class GivenChannels(SystemBlock):
    """Returns whatever ``h`` [batch_size, M, U, N] holds at the time, also inside a graph."""

    _takes_arrays = False

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.h: Array = np.empty((0, *system.channel_shape))
        self.was_called = False

    def call(self, batch_size: Any) -> Tensor:
        self.was_called = True
        (h,) = ops.in_numpy(self, lambda: [self.h], [], [(None, *self.system.channel_shape)])
        return h
