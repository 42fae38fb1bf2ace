"""The source through which a sweep feeds stored channels to a user's model."""

from collections.abc import Callable
from typing import Any

from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...model import given
from ...model.csi import Channels, Correlations
from ...model.given import ChannelSample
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
        self.has_served_a_link, hops, model = True, [h], link._model  # noqa: SLF001

        def of_sample(pick: Callable[[ChannelSample], list[Array]]) -> list[Tensor]:
            return [model.as_complex(tensor) for tensor in self._as_tensors(pick)]

        if len(self.sample.pools) > 1:
            if correlations.downlink < 1:
                expected = "1 beside channels_down"
                raise ArgumentError("downlink_correlation", expected, correlations.downlink)
            hops += of_sample(lambda sample: sample.hops[1:])
        if correlations.further_draws() and self.sample.obstacle:
            raise given.refuse_further_channels(correlations, self.sample.obstacle)
        statistics = [
            given.Statistics(model.as_complex(mean), model.as_real(gains), model.as_real(variances))
            for mean, gains, variances in self.sample.statistics
        ]
        return given.with_further_channels(
            model,
            correlations,
            hops,
            statistics,
            neighbours=lambda hop: of_sample(lambda sample: sample.neighbours(hop)),
            white=lambda _: ops.white_noise(link, [ops.shape(h)[0], given.NEIGHBOURS]),
        )

    def _as_tensors(self, pick: Callable[[ChannelSample], list[Array]]) -> list[Tensor]:
        shapes = [(None, *array.shape[1:]) for array in pick(self.sample)]
        return ops.in_numpy(self.like, lambda: pick(self.sample), [], shapes)
