"""Channels from any channel model."""

from numpy.typing import ArrayLike

from ..common import ArgumentError, checks, warn
from ..model import ChannelModel, Channels, ChannelSource, Correlations, Prior
from ..system import System
from . import ops
from .base import SystemBlock, TensorModel
from .ops import Tensor


class FadingChannel(SystemBlock):
    """A source of channels from a fading law or a :class:`Geometry`.

    Parameters
    ----------
    model
        Such as ``Rician(k_factor=4)``.
    user_ant
        The number of its N antennas that each user has. The other columns are zero.

    Input
    -----
    batch_size : int, or a list of them for several leading axes
        The first axis is the draw. Along the others, such as subcarriers, the fading is
        independent, while positions, shadowing and the line of sight stay the same.

    Output
    ------
    h : [batch_size, M, U, N], complex
    """

    _takes_arrays = False

    def __init__(
        self,
        system: System,
        model: ChannelModel,
        user_ant: ArrayLike | None = None,
        **kwargs: str | None,
    ) -> None:
        super().__init__(system, **kwargs)
        if not isinstance(model, ChannelModel):
            raise ArgumentError("model", "a fading law or a Geometry", model)
        self.source, self.user_ant = ChannelSource(model, self._model, user_ant), user_ant
        for name in sorted(self.source.without_effect()):
            warn(f"{name} has no effect, since that array has only one antenna")

    def call(self, batch_size: Tensor) -> Tensor:
        return self.draw(batch_size, Correlations()).now.up

    def with_path_gain(self, batch_size: Tensor) -> tuple[Tensor, Tensor]:
        """Return channels, and each draw's path gains [batch_size, relays, U] with its shadowing.
        Those have one row, unless the relays are distributed."""
        if not follows_its_model(self) or not self.source.has_random_loss:
            expected = "a Geometry with a radius or shadowing, since only its draws differ in gain"
            raise ArgumentError("model", expected, self.source.model)
        drawn = self.draw(batch_size, Correlations())
        return drawn.now.up, drawn.gains[0]

    def draw(self, batch_size: Tensor, correlations: Correlations) -> Channels:
        # For a link: the uplink, with any other downlink and any outdated CSI.
        sizes = batch_size if isinstance(batch_size, list | tuple) else [batch_size]
        leading = [n if ops.is_tensor(n) else checks.count("batch_size", n, 0) for n in sizes]
        shape, per_draw = [*leading, *self.system.channel_shape], leading[:1] + [1] * len(sizes[1:])
        z = ops.white_noise(self, shape)
        static = {
            name: ops.white_noise(self, [*per_draw, count, self._model.users])
            for name, count in self.source.static_counts.items()
        }
        with ops.in_own_precision(self):
            return self.source.channels(
                correlations, z, lambda _: ops.white_noise(self, shape), static
            )

    def prior(self, like: TensorModel) -> Prior | None:
        # For a link's estimates: the channels' moments, or None where they are not known.
        return self.source.prior(like) if follows_its_model(self) else None


def follows_its_model(channel: object) -> bool:
    """Return whether the channel is a ``FadingChannel`` whose output no subclass changes."""
    return isinstance(channel, FadingChannel) and type(channel).call is FadingChannel.call
