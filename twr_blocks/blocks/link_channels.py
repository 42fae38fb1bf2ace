"""The channels of a ``TwoWayRelayLink`` from any source, and what its nodes know of them."""

from collections.abc import Callable

import numpy as np
from sionna.phy import Block

from ..common import ArgumentError, Array
from ..common.checks import shape_of
from ..model import given
from ..model.channel_state import ChannelState, check_not_two_hops
from ..model.csi import CSI, Channels, Correlations
from ..model.estimation import Moments, Prior
from ..model.fading import ChannelModel, Rayleigh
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
        return self._tensors(lambda sample: sample.hops[:1])[0]

    def for_link(self, model: TensorModel, h: Tensor, correlations: Correlations) -> Channels:
        """Return all channels of a link, whose uplink ``h`` came from a call."""

        def tensors(pick: Callable[[ChannelSample], list[Array]]) -> list[Tensor]:
            return [model.as_complex(tensor) for tensor in self._tensors(pick)]

        has_downlink = len(self.sample.pools) > 1
        if has_downlink and correlations.downlink < 1:
            expected = "1 beside channels_down"
            raise ArgumentError("downlink_correlation", expected, correlations.downlink)
        if correlations.extra_draws() and self.sample.obstacle:
            raise given.refuse_extra_draws(correlations, self.sample.obstacle)
        h_down = tensors(lambda sample: sample.hops[1:])[0] if has_downlink else None
        statistics = [
            Statistics(model.as_complex(mean), model.as_real(gains), model.as_real(variances))
            for mean, gains, variances in self.sample.statistics
        ]
        return given.with_extra_draws(
            model,
            correlations,
            ChannelState.of(h, h_down),
            statistics,
            neighbours=lambda hop: tensors(lambda sample: sample.neighbours(hop)),
            white=lambda _: ops.white_noise(model.block, [ops.shape(h)[0], given.NEIGHBOURS]),
        )

    def _tensors(self, pick: Callable[[ChannelSample], list[Array]]) -> list[Tensor]:
        shapes = [(None, *array.shape[1:]) for array in pick(self.sample)]
        return ops.in_numpy(self.like, lambda: pick(self.sample), [], shapes)


class LinkChannels:
    """The drawing by a link's ``channel``, and the estimation by its ``estimator``, if any. From
    our least squares, it goes on to the kind of ``estimate`` with what it knows of the law."""

    def __init__(
        self,
        model: TensorModel,
        channel: Block,
        estimator: Block | None,
        correlations: Correlations,
        estimate: str,
    ) -> None:
        self._model, self._channel, self._estimator = model, channel, estimator
        self._correlations, self._estimate = correlations, estimate
        if follows_its_model(channel):
            self._correlations = channel.source.with_ageing(correlations)
        self._prior: Prior | None = None
        self._needs_gains = False  # whether the prior takes them from the draws
        if type(estimator) is ChannelEstimator and estimator.prior is None:
            if follows_its_model(channel):
                self._prior = channel.source.prior(model)
            elif isinstance(channel, RayleighChannel):
                self._prior = channel.prior(model)
            if self._prior is None:
                self._prior, self._needs_gains = Prior(model, Moments.white(model.n)), True
        self._direct: DirectChannels | None = None

    def draw(self, batch_size: Tensor, may_look: bool) -> Channels:
        """Draw the uplink and the extra channels. Only a built-in channel is called again: a second
        call of any other may repeat the draw, or have other path losses."""
        model, channel, correlations = self._model, self._channel, self._correlations
        if follows_its_model(channel):
            drawn = channel.draw(batch_size, correlations)
            check_axes("h", drawn.now.up, model.system.channel_shape)
            return drawn.mapped(model.as_complex)._replace(gains=[*map(model.as_real, drawn.gains)])
        h = ops.converted(channel)(batch_size)
        check_not_two_hops("channel", h)
        h = check_axes("h", model.as_complex(as_array("h", h)), model.system.channel_shape)
        if isinstance(channel, GivenChannels):
            return channel.for_link(model, h, correlations)
        if correlations.extra_draws() and not isinstance(channel, RayleighChannel):
            return self._with_extra_draws(h, may_look)
        again = ops.converted(channel)
        drawn = correlations.channels(h, lambda _: model.as_complex(again(batch_size)))
        return drawn._replace(gains=[self._statistics(h).gains]) if self._needs_gains else drawn

    def _statistics(self, h: Tensor) -> Statistics:
        return Statistics.of(self._model, h if len(h.shape) > 3 else h[None])

    def _with_extra_draws(self, h: Tensor, may_look: bool) -> Channels:
        """Return all channels for the uplink ``h``, whose batch stands for its unknown law."""
        model, draws = self._model, h.shape[0] if len(h.shape) > 3 else 1
        count = min((draws or _SMALLEST_BATCH) - 1, given.NEIGHBOURS)

        def look(values: Array) -> list[Array]:
            reason = ""
            if len(values) < _SMALLEST_BATCH or (values == values[0]).all():
                reason = f"a batch without {_SMALLEST_BATCH} different draws"
            elif len(values) >= given.FEWEST_DRAWS:
                reason = given.why_no_extra_draws(model.system, values)
            if reason:
                raise given.refuse_extra_draws(self._correlations, reason)
            return []

        if draws is not None and draws < _SMALLEST_BATCH:
            look(np.zeros(draws))
        if may_look:
            ops.in_numpy(model.block, look, [h], [])
        return given.with_extra_draws(
            model,
            self._correlations,
            ChannelState.of(h),
            [self._statistics(h)],
            neighbours=lambda _: [ops.concat([h[k:], h[:k]], 0) for k in range(1, count + 1)],
            white=lambda _: ops.white_noise(model.block, [ops.shape(h)[0], count]),
        )

    def estimate(self, channels: Channels, no: Tensor) -> CSI:
        """Send the pilots, if there are any. Another estimator's result is taken as it comes."""
        model, estimator = self._model, self._estimator
        if estimator is None:
            return channels.csi(model)
        takes_gains = isinstance(estimator, ChannelEstimator) and estimator.needs_path_gain
        keywords = {"path_gain": channels.gains_of(0)} if takes_gains else {}
        found = [ops.converted(estimator)(h, no, **keywords) for h in channels.hops]
        found = [(model.as_complex(h), model.as_real(err_var)) for h, err_var in found]
        if self._prior is not None:
            return self._prior.csi(channels, found, self._estimate)
        return channels.csi(model, [h for h, _ in found], found[0][1])

    def between_users(self, h: Tensor) -> CSI:
        """Draw the direct channels [draws, U N, U, N] for as many draws as ``h`` has."""
        if len(h.shape) != 4:
            expected = "one leading axis beside direct, whose channel is drawn once per draw"
            raise ArgumentError("h", expected, shape_of(h))
        model, source, draws = self._model, ops.eagerly(self._direct_source), ops.shape(h)[0]

        def channels(*numbers: Array) -> list[Array]:
            named = {k: z.astype(complex) for k, z in zip(source.shapes, numbers, strict=True)}
            return [source.channels(named, self._correlations.downlink)]

        numbers = [ops.white_noise(model.block, [draws, *size]) for size in source.shapes.values()]
        shape = h.shape[0], model.users * model.n, model.users, model.n
        (direct,) = ops.in_numpy(model.block, channels, numbers, [shape])
        return Channels(ChannelState.of(direct)).csi(model)

    def _direct_source(self) -> DirectChannels:
        if self._direct is None:  # not sooner, since a sweep replaces the channel of a link
            law: ChannelModel = Rayleigh()
            user_ant = None
            if isinstance(self._channel, FadingChannel):
                law, user_ant = self._channel.source.model, self._channel.user_ant
            self._direct = DirectChannels(law, self._model.system, user_ant)
        return self._direct
