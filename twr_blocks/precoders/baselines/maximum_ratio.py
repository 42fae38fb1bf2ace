"""Maximum-ratio relaying."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import adjoint, diagonal_matrix, ratio
from ...model.channel_state import ChannelState
from ...model.routing import equal_powers, routing_of
from ...system import System
from ..core.base import Draft, Precoder
from ..formulation.links import dominant_links
from .separate_limits import each_at_its_limit


@dataclass(frozen=True, eq=False)
class MaximumRatio(Precoder):
    """``A = H_down* Pi H^H``: listen along each stream's uplink, and send along its downlink.

    Distributed relays take the diagonal, for which each needs only its own channels. Under
    separate limits, each row is scaled to its own.
    """

    name = "mr"

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        up = (links.up * ratio(1, np.sqrt(equal_powers(system))))[..., routing_of(system).sources]
        down = links.down * links.gain[:, None]
        if system.distributed:
            a = diagonal_matrix((down * up).sum(-1).conj())
        else:
            a = down.conj() @ adjoint(up)
        return Draft(each_at_its_limit(system, hops.up, a, u), u)
