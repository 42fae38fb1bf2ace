"""The channels of a ``TwoWayRelayLink`` from any source, and what its nodes know of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sionna.phy import Block

from ..common import ArgumentError, Array, checks
from ..model import CSI, Channels, Correlations, Moments, Prior, Rayleigh, given
from ..model.channel_state import ChannelState, check_not_two_hops
from ..model.fading.direct import DirectChannels
from ..model.given import ChannelSample, Statistics
from . import ops
from .base import TensorModel
from .estimator import ChannelEstimator
from .fading_channel import FadingChannel, follows_its_model
from .layout import as_array, check_axes
from .ops import Tensor
from .rayleigh import RayleighChannel

_SMALLEST_BATCH = 8  # with fewer draws, each has too large a part in their mean


class GivenChannels:
    """The ``channel`` through which a sweep feeds stored channels to a user's model. It returns
    those that ``sample`` holds at the time, also inside a graph, in the precision and on the device
    of the block ``like``. It is no block, since Sionna lets no link hold one of another device."""

    def __init__(self, sample: ChannelSample, like: Block) -> None:
        self.sample, self.like = sample, like

    def __call__(self, batch_size: Tensor) -> Tensor:
        return _fed(self.like, lambda: [self.sample.h])[0]


def _fed(like: Block, arrays: Callable[[], list[Array]]) -> list[Tensor]:
    """Return the arrays as tensors, which a graph asks for anew in each call."""
    return ops.in_numpy(like, arrays, [], [(None, *array.shape[1:]) for array in arrays()])


@dataclass(eq=False)
class LinkChannels:
    """The drawing by a link's ``channel``, and the estimation by its ``estimator``, if any. From
    our least squares, it goes on to the ``kind`` of estimate with what it knows of the law."""

    model: TensorModel
    channel: Block
    estimator: Block | None
    correlations: Correlations
    kind: str

    def __post_init__(self) -> None:
        model, channel, prior = self.model, self.channel, None
        if follows_its_model(channel):
            self.correlations = channel.source.with_ageing(self.correlations)
        needs_prior = type(self.estimator) is ChannelEstimator and self.estimator.prior is None
        if needs_prior and isinstance(channel, FadingChannel):
            prior = channel.prior(model)
        self._needs_gains = needs_prior and prior is None  # a white prior takes them from the draws
        self._prior = Prior(model, Moments.white(model.n)) if self._needs_gains else prior

    def draw(self, batch_size: Tensor, may_look: bool) -> Channels:
        """Draw the uplink and the extra channels. Only a built-in channel is called again: a second
        call of any other may repeat the draw, or have other path losses."""
        model, channel, correlations = self.model, self.channel, self.correlations
        if follows_its_model(channel):
            drawn = channel.draw(batch_size, correlations)
            check_axes("h", drawn.now.up, model.system.channel_shape)
            return drawn.mapped(model.as_complex)._replace(gains=[*map(model.as_real, drawn.gains)])
        if isinstance(channel, GivenChannels):
            return self._from_sample(channel)
        h = self._uplink(batch_size)
        if correlations.extra_draws() and not isinstance(channel, RayleighChannel):
            return self._from_batch(h, may_look)
        drawn = correlations.channels(h, lambda _: self._uplink(batch_size))
        if self._needs_gains:
            gains = Statistics.of(model, h if len(h.shape) > 3 else h[None]).gains
            return drawn._replace(gains=[gains])
        return drawn

    def _uplink(self, batch_size: Tensor) -> Tensor:
        h, model = ops.converted(self.channel)(batch_size), self.model
        check_not_two_hops("channel", h)
        return check_axes("h", model.as_complex(as_array("h", h)), model.system.channel_shape)

    def _from_sample(self, feed: GivenChannels) -> Channels:
        """Return all channels from those that a sweep was given."""
        model, correlations = self.model, self.correlations
        if len(feed.sample.pools) > 1 and correlations.downlink < 1:
            expected = "1 beside channels_down"
            raise ArgumentError("downlink_correlation", expected, correlations.downlink)
        if correlations.extra_draws() and feed.sample.obstacle:
            raise given.refuse_extra_draws(correlations, feed.sample.obstacle)
        hops = ChannelState.of(*_fed(model.block, lambda: feed.sample.hops))
        check_axes("h", hops.up, model.system.channel_shape)
        statistics = [
            Statistics(model.as_complex(mean), model.as_real(gains), model.as_real(variances))
            for mean, gains, variances in feed.sample.statistics
        ]
        return given.with_extra_draws(
            model,
            correlations,
            hops,
            statistics,
            neighbours=lambda hop: _fed(model.block, lambda: feed.sample.neighbours(hop)),
            white=lambda _: ops.white_noise(model.block, [ops.shape(hops.up)[0], given.NEIGHBOURS]),
        )

    def _from_batch(self, h: Tensor, may_look: bool) -> Channels:
        """Return all channels for the uplink ``h``, whose batch stands for its unknown law."""
        model, draws = self.model, h.shape[0] if len(h.shape) > 3 else 1
        count = min((draws or _SMALLEST_BATCH) - 1, given.NEIGHBOURS)

        def look(values: Array) -> list[Array]:
            reason = ""
            if len(values) < _SMALLEST_BATCH or (values == values[0]).all():
                reason = f"a batch without {_SMALLEST_BATCH} different draws"
            elif len(values) >= given.FEWEST_DRAWS:
                reason = given.why_no_extra_draws(model.system, values)
            if reason:
                raise given.refuse_extra_draws(self.correlations, reason)
            return []

        if draws is not None and draws < _SMALLEST_BATCH:
            look(np.zeros(draws))
        if may_look:
            ops.in_numpy(model.block, look, [h], [])
        return given.with_extra_draws(
            model,
            self.correlations,
            ChannelState.of(h),
            [Statistics.of(model, h)],
            neighbours=lambda _: [ops.concat([h[k:], h[:k]], 0) for k in range(1, count + 1)],
            white=lambda _: ops.white_noise(model.block, [ops.shape(h)[0], count]),
        )

    def estimate(self, channels: Channels, no: Tensor) -> CSI:
        """Send the pilots, if there are any. Another estimator's result is taken as it comes."""
        model, estimator = self.model, self.estimator
        if estimator is None:
            return channels.csi(model)
        takes_gains = isinstance(estimator, ChannelEstimator) and estimator.needs_path_gain
        keywords = {"path_gain": channels.gains_of(0)} if takes_gains else {}
        found = [ops.converted(estimator)(h, no, **keywords) for h in channels.hops]
        found = [(model.as_complex(h), model.as_real(err_var)) for h, err_var in found]
        if self._prior is not None:
            return self._prior.csi(channels, found, self.kind)
        return channels.csi(model, [h for h, _ in found], found[0][1])

    def between_users(self, h: Tensor) -> ChannelState:
        """Draw the direct channels [draws, U N, U, N] for as many draws as ``h`` has."""
        if len(h.shape) != 4:
            expected = "one leading axis beside direct, whose channel is drawn once per draw"
            raise ArgumentError("h", expected, checks.shape_of(h))
        model, source, draws = self.model, ops.eagerly(lambda: self._direct), ops.shape(h)[0]

        def channels(*numbers: Array) -> list[Array]:
            named = {k: z.astype(complex) for k, z in zip(source.shapes, numbers, strict=True)}
            return [source.channels(named, self.correlations.downlink)]

        numbers = [ops.white_noise(model.block, [draws, *size]) for size in source.shapes.values()]
        shape = h.shape[0], model.users * model.n, model.users, model.n
        return ChannelState.of(*ops.in_numpy(model.block, channels, numbers, [shape]))

    @cached_property
    def _direct(self) -> DirectChannels:
        if not isinstance(self.channel, FadingChannel):
            return DirectChannels(Rayleigh(), self.model.system)  # it names the way out
        return DirectChannels(self.channel.source.model, self.model.system, self.channel.user_ant)
