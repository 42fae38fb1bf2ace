"""Feeding a sweep's channels, given or from a channel model, to a user's model."""

from typing import Any

from ...blocks import ops
from ...blocks.fading_channel import FadingChannel
from ...blocks.link import TwoWayRelayLink, set_channel
from ...blocks.rayleigh import RayleighChannel
from ...blocks.relay import AFRelay
from ...blocks.support.given_channels import GivenChannels
from ...common import checks
from ...common.checks import ArgumentError
from ...model.csi import Channels, Correlations
from ...model.given import ChannelSample
from ..config.plan import Plan
from ..config.user_link import UserLink


class _WatchedChannel(FadingChannel):
    was_called = False

    def _correlated(self, batch_size: Any, correlations: Correlations) -> Channels:
        if not self.was_called:
            self.was_called = True
        return super()._correlated(batch_size, correlations)


Feed = GivenChannels | _WatchedChannel


def built_with_feed(
    plan: Plan, link: UserLink, precoder: Any, sample: ChannelSample | None
) -> tuple[Any, Feed | None]:
    """Return the user's model, and the source in it of the sweep's channels, if there are any."""

    def new_feed(like: Any, user_ant: Any = None) -> Feed:
        if sample is not None:
            return GivenChannels(sample, like)
        return _WatchedChannel(plan.system, plan.source.model, user_ant, **ops.settings(like))

    feed = new_feed(AFRelay()) if link.takes_channel else None  # any block has the global settings
    as_argument = {} if feed is None else {"channel": feed}
    model = link.function(plan.system, precoder, **link.arguments, **as_argument)
    if not callable(model):
        expected = "a function that returns a model: (batch_size, ebno_db) -> (b, b_hat)"
        raise ArgumentError("link", expected, checks.Described(f"a {type(model).__name__}"))
    if link.has_channels and feed is None:
        if not isinstance(model, TwoWayRelayLink) or type(model.channel) is not RayleighChannel:
            expected = "a link with an argument named channel, through which they can enter"
            raise ArgumentError("channels", expected, checks.Described(link.name))
        set_channel(model, feed := new_feed(model, model.channel._antennas))  # noqa: SLF001
    if isinstance(feed, GivenChannels) and isinstance(model, TwoWayRelayLink):
        feed.like = model
    return model, feed


def check_was_used(feed: Feed | None, link: UserLink) -> None:
    """Refuse a model whose first call has left out some of the sweep's channels."""
    got = checks.Described(f"{link.name}, whose model does not")
    if feed is not None and not feed.was_called:
        raise ArgumentError("channels", "a link that calls the channel that it is given", got)
    if (
        isinstance(feed, GivenChannels)
        and len(feed.sample.pools) > 1
        and not feed.has_served_a_link
    ):
        raise ArgumentError(
            "channels_down", "a link that gives its channel to a TwoWayRelayLink", got
        )
