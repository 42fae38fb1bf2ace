"""The link of one-way relaying in four slots."""

from typing import Any

import numpy as np

from ...model.modulation import Modulation
from ...schemes.four_slot import directions
from .. import ops
from ..downlink import Downlink
from ..ops import Tensor
from ..receiver import UserReceiver
from ..relay import AFRelay
from ..support.layout import rows_of
from ..support.noise import Noise
from ..transmitter import UserTransmitter
from ..uplink import Uplink


class FourSlotWiring:
    """The usual blocks, once for each direction. Noise that is fed in serves both, which makes no
    stream's errors more or less likely."""

    def __init__(self, link: Any, modulation: Modulation, demapping: str) -> None:
        like, both = ops.settings(link), directions(link.system)
        self._sent = [direction.sent.tolist() for direction in both]
        self._order = np.argsort(np.concatenate([d.decoded for d in both])).tolist()
        self._blocks = [
            (
                UserTransmitter(system, modulation=modulation, **like),
                Uplink(system, **like),
                AFRelay(**like),
                Downlink(system, **like),
                UserReceiver(system, modulation.bits, demapping, modulation=modulation, **like),
            )
            for system, _, _ in both
        ]

    def __call__(
        self, bits: Tensor, hops: list[Tensor], no: Tensor, settings: list[Tensor], noise: Noise
    ) -> Tensor:
        (h, h_down), llrs = (hops[0], hops[-1]), []
        for sent, blocks, a, u in zip(
            self._sent, self._blocks, settings[::2], settings[1::2], strict=True
        ):
            transmitter, uplink, relay, downlink, receiver = blocks
            x, s = transmitter(rows_of(bits, sent), u)
            x_r = relay(uplink(x, h, no, noise.at_relay, u, noise.uplink_distortion), a)
            y = downlink(x_r, h_down, no, noise.at_users, a, u, h, noise.downlink_distortion)
            llrs.append(receiver(y, s, h, a, u, no, h_down=h_down))
        return rows_of(ops.concat(llrs, -2), self._order)
