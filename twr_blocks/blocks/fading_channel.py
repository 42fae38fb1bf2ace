"""Channels from any channel model."""

from typing import Any

from ..common import checks
from ..common.checks import ArgumentError
from ..model.csi import Channels, Correlations
from ..model.estimation import Prior
from ..model.fading import ChannelModel, ChannelSource, Rayleigh
from ..model.fading.source import warn_of_no_effect
from ..model.signal_model import SignalModel
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock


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
    _law: ChannelModel = Rayleigh()
    _user_ant: Any = None

    def __init__(
        self, system: System, model: ChannelModel, user_ant: Any = None, **kwargs: Any
    ) -> None:
        super().__init__(system, **kwargs)
        if not isinstance(model, ChannelModel):
            raise ArgumentError("model", "a fading law or a Geometry", model)
        self._law, self._user_ant = model, user_ant
        self._source = ChannelSource(model, self._model, user_ant)
        warn_of_no_effect(self._source.without_effect())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_source"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._source = ChannelSource(self._law, self._model, self._user_ant)

    def call(self, batch_size: Any) -> Tensor:
        return self._correlated(batch_size, Correlations()).now[0]

    def with_path_gain(self, batch_size: Any) -> tuple[Tensor, Tensor]:
        """Return channels, and each draw's path gains [batch_size, relays, U] with its shadowing.
        Those have one row, unless the relays are distributed."""
        if not is_a_model(self) or not self._source.has_random_loss:
            expected = "a Geometry with a radius or shadowing, since only its draws differ in gain"
            raise ArgumentError("model", expected, self._law)
        drawn = self._correlated(batch_size, Correlations())
        return drawn.now[0], drawn.gains[0]

    def _prior_for(self, like: SignalModel) -> Prior | None:
        """Return the channels' mean and covariance; None where a subclass may have changed them."""
        return self._source.prior(like) if is_a_model(self) else None

    def _correlated(self, batch_size: Any, correlations: Correlations) -> Channels:
        """Draw all channels of a link."""
        sizes = batch_size if isinstance(batch_size, list | tuple) else [batch_size]
        leading = [n if ops.is_tensor(n) else checks.count("batch_size", n, 0) for n in sizes]
        shape, of_draws = [self._m, self._users, self._n], leading[:1] + [1] * len(leading[1:])
        z = ops.white_noise(self, leading + shape)
        lasting = {
            name: ops.white_noise(self, [*of_draws, count, self._users])
            for name, count in self._source.lasting.items()
        }
        with ops.in_own_precision(self):
            return self._source.channels(
                correlations, z, lambda _: ops.white_noise(self, leading + shape), lasting
            )


def is_a_model(channel: Any) -> bool:
    """Return whether the channel is a ``FadingChannel`` whose output no subclass changes."""
    return isinstance(channel, FadingChannel) and type(channel).call is FadingChannel.call
