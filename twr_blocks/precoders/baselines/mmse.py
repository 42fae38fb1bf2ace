"""The MMSE baseline."""

from dataclasses import dataclass

from ...model.channel_state import ChannelState
from ...system import System
from ..core.base import Draft
from ..core.robust import MayBeRobust
from ..formulation.least_error import mmse_matrix
from ..formulation.links import dominant_links


@dataclass(frozen=True, eq=False, kw_only=True)
class MMSE(MayBeRobust):
    """Least squared error once users cancel their own signal, after Joung and Sayed (2010).

    ``A`` solves ``sum_i h_i* h_i^T A C_i + xi A C = H* Pi D^(1/2) H^H``. Under separate limits,
    each antenna has a ``xi`` of its own, such that the error is the least within them. For
    distributed relays it is the diagonal matrix of least error. With ``robust``, the error includes
    the mean interference that the channel's ``err_var`` causes.
    """

    name = "mmse"

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        return Draft(mmse_matrix(system, links), u)

    def _robust_draft(self, system: System, hops: ChannelState, plain: Draft) -> Draft:
        return self._draft(system, hops)
