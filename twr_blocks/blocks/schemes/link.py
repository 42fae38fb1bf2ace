"""A reference scheme inside a ``TwoWayRelayLink``."""

from typing import Any

from ...common import checks
from ...common.checks import ArgumentError
from ...model.fading import Rayleigh
from ...model.fading.direct import DirectChannels
from ...schemes.base import Scheme, SchemeWithLink
from ...schemes.decode_forward import DecodeAndForward
from ...schemes.direct import Direct
from .. import ops
from ..ops import Tensor
from ..support.scheme_settings import settings_of
from .decode_forward import DFWiring
from .direct import DirectWiring, direct_channels
from .four_slot import FourSlotWiring


def refuse_beside(scheme: Scheme, parts: dict[str, Any], *, group_size: Any) -> None:
    """Refuse the arguments of a link that only amplify-and-forward has."""
    expected = f"none beside {scheme.name}, which has a wiring of its own"
    for name, value in (parts | {"group_size": None if group_size == 1 else group_size}).items():
        if value is not None and name != "channel":
            raise ArgumentError(name, expected, value)


class SchemeLink:
    """The two steps of a scheme: :meth:`set_up` gives the settings that its ``wiring`` needs."""

    def __init__(self, link: Any, scheme: SchemeWithLink, demapping: str, num_symbols: int) -> None:
        self._link, self._scheme = link, scheme
        self._direct: tuple[Any, DirectChannels] | None = None  # for which channel, and its own
        arguments = link, scheme.modulation, demapping
        self.wiring: Any = (
            DirectWiring(*arguments)
            if isinstance(scheme, Direct)
            else DFWiring(*arguments, num_symbols)
            if isinstance(scheme, DecodeAndForward)
            else FourSlotWiring(*arguments)
        )

    def set_up(self, hops: list[Tensor], no: Tensor, correlation: float) -> Any:
        if isinstance(self._scheme, Direct):
            if len(hops[0].shape) != 4:
                expected = "one leading axis beside direct, whose channel is drawn once per draw"
                raise ArgumentError("h", expected, checks.shape_of(hops[0]))
            source = ops.eagerly(self._direct_source)
            hops = [direct_channels(self._link, source, ops.shape(hops[0])[0], correlation)]
        return settings_of(self._link, self._scheme, hops, no)

    def _direct_source(self) -> DirectChannels:
        """Return the model between the users. A sweep sets the link's channel after building it."""
        channel = self._link.channel
        if self._direct is None or self._direct[0] is not channel:
            model, user_ant = (
                getattr(channel, "_law", Rayleigh()),
                getattr(channel, "_user_ant", None),
            )
            self._direct = channel, DirectChannels(model, self._link.system, user_ant)
        return self._direct[1]
