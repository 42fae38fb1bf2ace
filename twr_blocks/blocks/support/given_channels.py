"""The source through which a sweep feeds stored channels to a user's model."""

import operator
from collections.abc import Callable
from typing import Any

from ...common import checks, doubts
from ...common.arrays import Array
from ...model.csi import Channels, Correlations
from ...model.path_loss import ChannelSample
from .. import ops
from ..ops import Tensor


class GivenChannels:
    """A callable that returns the channels that ``sample`` holds at the time, also inside a graph.
    They get the precision and the device of the block ``like``. This is no block itself, since
    Sionna lets no link hold a block of another device."""

    def __init__(self, sample: ChannelSample, like: Any) -> None:
        self.sample, self.like = sample, like
        self.was_called = self.has_served_a_link = False

    def __call__(self, batch_size: Any) -> Tensor:
        self.was_called = True
        return self._as_tensors(lambda sample: sample.hops[:1])[0]

    def for_link(self, link: Any, h: Tensor, correlations: Correlations) -> Channels:
        """Return all channels of a link, whose uplink ``h`` came from a call."""
        self.has_served_a_link, hops, amplitudes = True, [h], []
        if len(self.sample.hops) > 1:
            if correlations.downlink < 1:
                expected = "1 beside channels_down"
                raise checks.refuse("downlink_correlation", expected, correlations.downlink)
            hops += self._as_tensors(lambda sample: sample.hops[1:])
        if correlations.further_draws():
            if self.sample.doubt:
                doubts.warn(self.sample.doubt)
            amplitudes = self._as_tensors(operator.attrgetter("amplitudes"))
        hops, amplitudes = (
            [ops.convert(link, tensor, complex_valued=True) for tensor in tensors]
            for tensors in (hops, amplitudes)
        )
        shape = ops.shape(h)
        return correlations.beside_given(hops, lambda _: ops.white_noise(link, shape), amplitudes)

    def _as_tensors(self, pick: Callable[[ChannelSample], list[Array]]) -> list[Tensor]:
        shapes = [(None, *array.shape[1:]) for array in pick(self.sample)]
        return ops.in_numpy(self.like, lambda: pick(self.sample), [], shapes)
