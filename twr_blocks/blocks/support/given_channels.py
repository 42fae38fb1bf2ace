"""The source through which a sweep feeds stored channels to a user's model."""

from typing import Any

from ...common import doubts
from ...model.path_loss import ChannelSample
from .. import ops
from ..ops import Tensor


class GivenChannels:
    """A callable that returns the channels that ``sample`` holds at the time, also inside a graph.
    They get the precision and the device of the block ``like``. This is no block itself, since
    Sionna lets no link hold a block of another device."""

    def __init__(self, sample: ChannelSample, like: Any) -> None:
        self.sample, self.like, self.was_called = sample, like, False

    def __call__(self, batch_size: Any) -> Tensor:
        self.was_called = True
        return self._as_tensor("h")

    def amplitudes(self) -> Tensor:
        """Return the amplitudes at which a downlink or outdated CSI is drawn for the sample."""
        if self.sample.doubt:
            doubts.warn(self.sample.doubt)
        return self._as_tensor("amplitudes")

    def _as_tensor(self, name: str) -> Tensor:
        shape = (None, *getattr(self.sample, name).shape[1:])
        return ops.in_numpy(self.like, lambda: [getattr(self.sample, name)], [], [shape])[0]
