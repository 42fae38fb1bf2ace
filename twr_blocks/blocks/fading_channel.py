"""Channels from any channel model."""

from numpy.typing import ArrayLike

from ..common import ArgumentError, checks, warn
from ..model import ChannelModel, Channels, ChannelSource, Correlations, Prior
from ..model.fading.direct import DirectChannels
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
    h_direct : [batch_size, U, N, U, N], complex
        Only if the system has a direct path.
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
        self._direct: DirectChannels | None = None
        # A link's default channel has no direct gain, and may yet be replaced before it is called.
        if system.direct_path and type(self) is FadingChannel:
            self._direct = DirectChannels(model, self._model, user_ant)

    def call(self, batch_size: Tensor) -> Tensor:
        drawn = self.draw(batch_size, Correlations())
        if drawn.direct is None:
            return drawn.now.up
        return drawn.now.up, self._model.unstacked(drawn.direct.now.up)

    def with_path_gain(self, batch_size: Tensor) -> tuple[Tensor, ...]:
        """Return channels, and each draw's path gains [batch_size, relays, U] with its shadowing.
        Those have one row, unless the relays are distributed. With a direct path, return ``h``,
        ``h_direct``, those gains, and the direct ones [batch_size, U, U]."""
        if not follows_its_model(self) or not self.source.has_random_loss:
            expected = "a Geometry with a radius or shadowing, since only its draws differ in gain"
            raise ArgumentError("model", expected, self.source.model)
        drawn = self.draw(batch_size, Correlations())
        if (direct := drawn.direct) is None:
            return drawn.now.up, drawn.gains[0]
        h_direct, gains = self._model.unstacked(direct.now.up), direct.gains[0]
        return drawn.now.up, h_direct, drawn.gains[0], gains[..., :: self._model.n, :]

    def draw(self, batch_size: Tensor, correlations: Correlations) -> Channels:
        # For a link: the uplink, with any other downlink and any outdated CSI.
        sizes = batch_size if isinstance(batch_size, list | tuple) else [batch_size]
        leading = [n if ops.is_tensor(n) else checks.count("batch_size", n, 0) for n in sizes]
        shape = [*leading, *self.system.channel_shape]
        z, static = ops.white_noise(self, shape), self._numbers(leading, self.source.static_counts)
        with ops.in_own_precision(self):
            drawn = self.source.channels(
                correlations, z, lambda _: ops.white_noise(self, shape), static
            )
        if not self.system.direct_path:
            return drawn
        return drawn._replace(direct=self.draw_direct(leading, correlations, static))

    def draw_direct(
        self, leading: list[int], correlations: Correlations, shared: dict[str, Tensor]
    ) -> Channels:
        # For a link: the channels between the users, which have the ``shared`` drop.
        if self._direct is None:  # without a gain for them, this names the way out
            self._direct = ops.eagerly(
                lambda: DirectChannels(self.source.model, self._model, self.user_ant)
            )
        direct, users = self._direct, self._model.users
        numbers = self._numbers(leading, direct.static_counts) | shared
        for name, count in direct.fading_counts(correlations).items():
            numbers[name] = ops.white_noise(self, [*leading, count, users])
        with ops.in_own_precision(self):
            return direct.channels(correlations, numbers)

    def _numbers(self, leading: list[int], counts: dict[str, int]) -> dict[str, Tensor]:
        """Return static numbers, which are the same along all but the first leading axis."""
        per_draw, users = leading[:1] + [1] * len(leading[1:]), self._model.users
        return {name: ops.white_noise(self, [*per_draw, n, users]) for name, n in counts.items()}

    def prior(self, like: TensorModel) -> Prior | None:
        # For a link's estimates: the channels' moments, or None where they are not known.
        return self.source.prior(like) if follows_its_model(self) else None


def follows_its_model(channel: object) -> bool:
    """Return whether the channel is a ``FadingChannel`` whose output no subclass changes."""
    return isinstance(channel, FadingChannel) and type(channel).call is FadingChannel.call
