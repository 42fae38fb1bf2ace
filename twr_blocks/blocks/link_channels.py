"""The channels of a ``TwoWayRelayLink`` from any source, and what its nodes know of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sionna.phy import Block

from ..common import ArgumentError, Array
from ..model import CSI, Channels, Correlations, Moments, Prior, given
from ..model.channel_state import ChannelState, check_has_direct, check_not_two_hops
from ..model.derived import overhearing
from ..model.given import ChannelSample, Statistics
from ..options import LMMSE
from . import ops
from .base import TensorModel
from .estimator import ChannelEstimator
from .fading_channel import FadingChannel, follows_its_model
from .layout import as_array, check_axes
from .ops import Tensor

_SMALLEST_BATCH = 8  # with fewer draws, each has too large a part in their mean


class GivenChannels:
    """The ``channel`` through which a sweep feeds stored channels to a user's model. It returns
    those that ``sample`` holds at the time, also inside a graph, in the precision and on the device
    of the block ``like``. It is no block, since Sionna lets no link hold one of another device."""

    def __init__(self, sample: ChannelSample, like: Block, has_direct: bool) -> None:
        self.sample, self.like, self.has_direct = sample, like, has_direct

    def __call__(self, batch_size: Tensor) -> Tensor:
        if not self.has_direct:
            return _fed(self.like, lambda: [self.sample.h])[0]
        return tuple(_fed(self.like, lambda: [self.sample.h, self.sample.h_direct]))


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
        """Draw the uplink and the extra channels. Only a built-in channel can draw those itself: a
        second call of any other may repeat the draw, or have other path losses."""
        model, channel, correlations = self.model, self.channel, self.correlations
        if isinstance(channel, GivenChannels):
            drawn = _from_sample(model, correlations, lambda: channel.sample)
            direct = self.between_users(drawn) if model.system.direct_path else None
            return drawn._replace(direct=direct)
        if follows_its_model(channel):
            drawn = _converted(model, channel.draw(batch_size, correlations))
            check_axes("h", drawn.now.up, model.system.channel_shape)
            if model.system.direct_path:
                check_has_direct(model.system, "channel", drawn.direct)
        else:
            h, direct = self._own_channels(batch_size)
            drawn = _from_batch(model, correlations, h, may_look)
            if direct is not None:
                ageing = Correlations(csi=correlations.csi)
                direct = _from_batch(self._between, ageing, direct, may_look)
                drawn = drawn._replace(direct=_with_gains(self._between, direct))
        return _with_gains(model, drawn) if self._needs_gains else drawn

    def _own_channels(self, batch_size: Tensor) -> tuple[Tensor, Tensor]:
        """Return the uplink of a user's channel, and any direct path as an uplink."""
        h, model = ops.converted(self.channel)(batch_size), self.model
        direct, shape = None, model.system.channel_shape
        if not model.system.direct_path:
            check_not_two_hops("channel", h)
        elif isinstance(h, tuple | list) and len(h) == 2:
            h, direct = h[0], model.as_complex(as_array("h_direct", h[1]))
            direct = model.stacked(check_axes("h_direct", direct, shape[1:] * 2))
        else:
            expected = "one that returns h and h_direct, since the system has a direct_path"
            raise ArgumentError("channel", expected, self.channel)
        return check_axes("h", model.as_complex(as_array("h", h)), shape), direct

    def between_users(self, channels: Channels) -> Channels:
        """Draw direct channels that go with these, from a model or from a sweep's sample."""
        channel, leading = self.channel, ops.shape(channels.now.up)[:-3]
        if isinstance(channel, GivenChannels):
            correlations = Correlations(csi=self.correlations.csi)
            return _from_sample(self._between, correlations, lambda: channel.sample.direct_sample)
        if not isinstance(channel, FadingChannel):
            expected = "a channel model, or a system with a direct_path, for the scheme direct"
            raise ArgumentError("channel", expected, channel)
        return _converted(self.model, channel.draw_direct(leading, self.correlations, {}))

    def estimate(self, channels: Channels, no: Tensor) -> CSI:
        """Send the pilots, if there are any. Another estimator's result is taken as it comes."""
        model, estimator = self.model, self.estimator
        if estimator is None:
            return self.with_direct(channels.csi(model), channels.direct, no)
        takes_gains = isinstance(estimator, ChannelEstimator) and estimator.needs_path_gain
        keywords = {"path_gain": channels.gains_of(0)} if takes_gains else {}
        found = [ops.converted(estimator)(h, no, **keywords) for h in channels.hops]
        found = [(model.as_complex(h), model.as_real(err_var)) for h, err_var in found]
        if self._prior is not None:
            csi = self._prior.csi(channels, found, self.kind)
        else:
            csi = channels.csi(model, [h for h, _ in found], found[0][1])
        return self.with_direct(csi, channels.direct, no)

    def with_direct(self, csi: CSI, direct: Channels | None, no: Tensor) -> CSI:
        """Add any direct path, which the listeners estimate from the same pilots."""
        if direct is None:
            return csi
        if self.estimator is None:
            return csi.with_direct(self.model, direct, direct.csi(self._between))
        estimator, prior = ops.eagerly(lambda: self._overhearing)
        kind = self.kind if self.estimator.prior is None else LMMSE
        known = prior.csi(direct, [estimator(h, no) for h in direct.hops], kind)
        return csi.with_direct(self.model, direct, known)

    @property
    def _between(self) -> TensorModel:
        return ops.eagerly(lambda: self._between_model)

    @cached_property
    def _between_model(self) -> TensorModel:
        return self.model.for_system(overhearing(self.model.system))

    @cached_property
    def _overhearing(self) -> tuple[ChannelEstimator, Prior]:
        if not isinstance(self.estimator, ChannelEstimator):
            expected = "a ChannelEstimator, whose pilots serve the direct channels too"
            raise ArgumentError("estimator", expected, self.estimator)
        model, like = self._between_model, ops.settings(self.model.block)
        estimator = ChannelEstimator(model.system, self.estimator.pilot_power, **like)
        return estimator, Prior(model, Moments.white(model.n))


def _converted(model: TensorModel, drawn: Channels) -> Channels:
    """Return another block's channels in the model's precision, and on its device."""
    gains, path_gain = [*map(model.as_real, drawn.gains)], drawn.path_gain
    return drawn.mapped(model.as_complex)._replace(
        gains=gains,
        path_gain=None if path_gain is None else model.as_real(path_gain),
        direct=None if drawn.direct is None else _converted(model, drawn.direct),
    )


def _with_gains(model: TensorModel, drawn: Channels) -> Channels:
    """Return the channels with the mean powers of their batch, unless they have their own."""
    h = drawn.now.up
    gains = drawn.gains or [Statistics.of(model, h if len(h.shape) > 3 else h[None]).gains]
    return drawn._replace(gains=gains)


def _from_sample(
    model: TensorModel, correlations: Correlations, sample: Callable[[], ChannelSample]
) -> Channels:
    """Return all channels from those that a sweep was given."""
    if len(sample().pools) > 1 and correlations.downlink < 1:
        raise ArgumentError("downlink_correlation", "1 beside channels_down", correlations.downlink)
    sample().check_has_extra_draws(correlations)
    hops = ChannelState.of(*_fed(model.block, lambda: sample().hops))
    check_axes("h", hops.up, model.system.channel_shape)
    return given.with_extra_draws(
        model,
        correlations,
        hops,
        [
            Statistics(model.as_complex(mean), *map(model.as_real, rest))
            for mean, *rest in sample().statistics
        ],
        neighbours=lambda hop: _fed(model.block, lambda: sample().neighbours(hop)),
        white=lambda _: ops.white_noise(model.block, [ops.shape(hops.up)[0], given.NEIGHBOURS]),
    )


def _from_batch(
    model: TensorModel, correlations: Correlations, h: Tensor, may_look: bool
) -> Channels:
    """Return all channels for the uplink ``h``, whose batch stands for its unknown law."""
    if not correlations.extra_draws():
        return Channels(ChannelState.of(h))
    draws = h.shape[0] if len(h.shape) > 3 else 1
    count = min((draws or _SMALLEST_BATCH) - 1, given.NEIGHBOURS)

    def look(values: Array) -> list[Array]:
        reason = ""
        if len(values) < _SMALLEST_BATCH or (values == values[0]).all():
            reason = f"a batch without {_SMALLEST_BATCH} different draws"
        elif len(values) >= given.FEWEST_DRAWS:
            reason = given.why_no_extra_draws(model.system, values)
        if reason:
            raise given.refuse_extra_draws(correlations, reason)
        return []

    if draws is not None and draws < _SMALLEST_BATCH:
        look(np.zeros(draws))
    if may_look:
        ops.in_numpy(model.block, look, [h], [])
    drawn = given.with_extra_draws(
        model,
        correlations,
        ChannelState.of(h),
        [Statistics.of(model, h)],
        neighbours=lambda _: [ops.concat([h[k:], h[:k]], 0) for k in range(1, count + 1)],
        white=lambda _: ops.white_noise(model.block, [ops.shape(h)[0], count]),
    )
    return drawn._replace(path_gain=None)  # a fixed gain asks for a larger batch
