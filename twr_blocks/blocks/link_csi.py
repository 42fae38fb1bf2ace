"""The channels of a ``TwoWayRelayLink``, and what its nodes know of them."""

from typing import Any

from ..model.channel_state import check_not_two_hops
from ..model.csi import Channels, Correlations
from ..model.estimation import Estimates, Moments, Prior, estimates_of
from ..model.given import Statistics
from . import ops
from .estimator import ChannelEstimator
from .fading_channel import FadingChannel, is_a_model
from .ops import Tensor
from .rayleigh import RayleighChannel
from .support.given_channels import GivenChannels
from .support.inputs import as_array, check_axes
from .support.own_channels import with_further_channels
from .support.tensor_model import TensorModel


class LinkCSI:
    """The drawing and the estimation, with whatever ``channel`` and ``estimator`` the link has at
    the time. ``estimate`` is the kind of estimate that the link makes of its pilots."""

    def __init__(
        self, link: Any, model: TensorModel, correlations: Correlations, estimate: str
    ) -> None:
        self._link, self._model, self._estimate = link, model, estimate
        self.correlations, self._channel = correlations, None
        self._prior: Prior | None = None  #: that of the channel, once it has been asked for
        self._knows_law = False

    def follow_channel(self) -> None:
        """Take over what a new ``channel`` tells of its law: how much it ages, and its prior."""
        if (channel := self._link.channel) is not self._channel:
            self._channel, self._prior = channel, None
            if is_a_model(channel):
                self.correlations = channel._source.with_ageing(self.correlations)  # noqa: SLF001
        if self._prior is None and self._has_pilots():
            self._prior = ops.eagerly(self._find_prior)

    def _find_prior(self) -> Prior:
        model, channel = self._model, self._channel
        prior = channel._prior_for(model) if isinstance(channel, FadingChannel) else None  # noqa: SLF001
        self._knows_law = prior is not None
        return prior or Prior(model, Moments.white(model.n))

    def _has_pilots(self) -> bool:
        """Return whether the estimator is our least squares, from which the link can go on."""
        estimator = self._link.estimator
        return type(estimator) is ChannelEstimator and estimator.prior is None

    def draw(self, batch_size: Any, *, may_look: bool) -> Channels:
        """Draw the uplink and the further channels. Only a built-in channel is called again: a
        second call of any other may repeat the draw, or have other path losses."""
        self.follow_channel()
        link, model, correlations = self._link, self._model, self.correlations
        channel, shape = link.channel, link.system.channel_shape
        if is_a_model(channel):
            drawn = channel._correlated(batch_size, correlations)  # noqa: SLF001
            check_axes("h", drawn.now[0], *shape)
            return drawn.mapped(model.as_complex)._replace(gains=[*map(model.as_real, drawn.gains)])
        h = channel(batch_size)
        check_not_two_hops("channel", h)
        h = model.as_complex(as_array("h", h))
        check_axes("h", h, *shape)
        if isinstance(channel, GivenChannels):
            return channel.for_link(link, h, correlations)
        needs_gains = self._has_pilots() and not self._knows_law
        if isinstance(channel, RayleighChannel):
            drawn = correlations.channels(h, lambda _: model.as_complex(channel(batch_size)))
            return drawn._replace(gains=[Statistics.of(model, h).gains]) if needs_gains else drawn
        if not (correlations.further_draws() or needs_gains):
            return Channels([h], [])
        return with_further_channels(link, h, correlations, may_look=may_look)

    def estimates(self, channels: Channels, no: Tensor) -> Estimates:
        """Send the pilots, if there are any. Another estimator's result is taken as it comes."""
        if (estimator := self._link.estimator) is None:
            return Estimates(channels)
        takes_gains = getattr(estimator, "_needs_gains", False)
        further = {"path_gain": channels.gains_of(0)} if takes_gains else {}
        found = [estimator(h, no, **further) for h in channels.in_order()]
        found = [(self._model.as_complex(h), self._model.as_real(err_var)) for h, err_var in found]
        if self._prior is not None and self._has_pilots():
            return estimates_of(channels, found, self._prior, self._estimate)
        return Estimates(channels.replaced_by([h for h, _ in found]), found[0][1])
