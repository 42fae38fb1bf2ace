"""The link of decode-and-forward with network coding."""

from typing import Any

from ...model.modulation import Modulation
from .. import ops
from ..df_receiver import DFReceiver
from ..df_relay import DFRelay
from ..downlink import Downlink
from ..ops import Tensor
from ..support.noise import Noise
from ..transmitter import UserTransmitter
from ..uplink import Uplink


class DFWiring:
    """The usual transmitter and hops, around a ``DFRelay`` that has the link's code."""

    def __init__(self, link: Any, modulation: Modulation, demapping: str, num_symbols: int) -> None:
        system, like = link.system, ops.settings(link)
        code = {"encoder": link.encoder, "decoder": link.decoder, "num_symbols": num_symbols}
        self._transmitter = UserTransmitter(system, modulation=modulation, **like)
        self._uplink, self._downlink = Uplink(system, **like), Downlink(system, **like)
        self._relay = DFRelay(system, modulation=modulation, return_error=True, **code, **like)
        self._receiver = DFReceiver(
            system, modulation.bits, demapping, modulation=modulation, **like
        )

    def __call__(
        self, bits: Tensor, hops: list[Tensor], no: Tensor, settings: list[Tensor], noise: Noise
    ) -> Tensor:
        (h, h_down), (w, u) = (hops[0], hops[-1]), settings
        x, _ = self._transmitter(bits, u)
        x_r, relay_error = self._relay(self._uplink(x, h, no, noise.at_relay), h, u, w, no)
        y = self._downlink(x_r, h_down, no, noise.at_users)
        return self._receiver(y, bits, h_down, w, no, relay_error)
