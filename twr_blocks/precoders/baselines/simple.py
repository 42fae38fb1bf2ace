"""Baselines that are one formula each."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, adjoint, checks, diagonal_matrix, ratio
from ...model import ChannelState, check_hops, equal_powers, model_of, relay_of, routing_of
from ...model.routing import places_at_user
from ...system import System
from ..base import Draft, Precoder, option, path_gain_of
from ..design import Design
from ..formulation import dominant_beams, dominant_links, mmse_matrix


class ScaledIdentity(Precoder):
    """Plain amplify-and-forward: ``A = I``, scaled to the limit.

    Under separate limits, each antenna or relay has the gain that meets its own.
    """

    name = "scaled-identity"

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        m, u = system.num_relay_ant, dominant_beams(system, hops)[0]
        a = np.broadcast_to(np.eye(m), (len(hops), m, m))
        return Draft(_each_at_its_limit(system, hops.up, a, u), u)


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedGain(Precoder):
    """``A`` is a multiple of ``I`` that meets the limit in the mean over the fading.

    It follows the path loss and the shadowing, which a link or a sweep tells it. Elsewhere give
    ``path_gain``, here or in the call: one number, one per user, or [M, U]. Without any, it is the
    batch's mean power. Nothing follows the fading, so each stream is sent from one antenna.
    """

    name, needs_path_gain = "fixed-gain", True
    path_gain: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.path_gain is not None:
            self._set(path_gain=checks.not_all_zero("path_gain", self.path_gain).tolist())

    def holds_power(self, system: System) -> bool:
        return False

    def _design(self, system: System, hops: ChannelState, no: Array) -> Design:
        if self.path_gain is not None:
            keywords = hops.keywords() | {"path_gain": self.path_gain}
            hops, _, _ = check_hops(system, hops.up, no, **keywords)
        return super()._design(system, replace(hops, path_gain=path_gain_of(hops, self.name)), no)

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        model, (draws, m, _, n) = model_of(system), hops.up.shape
        antennas = np.eye(n, dtype=complex)[places_at_user(routing_of(system).senders)]
        u = np.tile(np.sqrt(equal_powers(system))[:, None] * antennas, (draws, 1, 1))
        typical = np.sqrt(hops.path_gain)[..., None].repeat(n, -1)  # it has the mean power
        a = _each_at_its_limit(system, typical, np.tile(np.eye(m), (draws, 1, 1)), u)
        loads = model.power_over_limit(model.antenna_powers(typical, a, u))
        return Draft(a / np.sqrt(loads)[:, None, None], u, is_scaled=True)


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
        if relay_of(system).is_diagonal:
            a = diagonal_matrix((down * up).sum(-1).conj())
        else:
            a = down.conj() @ adjoint(up)
        return Draft(_each_at_its_limit(system, hops.up, a, u), u)


def _each_at_its_limit(system: System, up: Array, a: Array, u: Array) -> Array:
    """Scale each row of ``a`` to its antenna's limit. Under a total limit, return ``a``."""
    if np.size(system.relay_power) == 1:
        return a
    powers = model_of(system).antenna_powers(up, a, u)
    return a * np.sqrt(ratio(system.relay_power, powers))[..., None]


@dataclass(frozen=True, eq=False, kw_only=True)
class MMSE(Precoder):
    """Least squared error once users cancel their own signal, after Joung and Sayed (2010).

    ``A`` solves ``sum_i h_i* h_i^T A C_i + xi A C = H* Pi D^(1/2) H^H``. Under separate limits,
    each antenna has a ``xi`` of its own, such that the error is the least within them. For
    distributed relays it is the diagonal matrix of least error. With ``robust``, the error includes
    the mean interference that the channel's ``err_var`` causes.
    """

    name, _formulates = "mmse", True
    robust: bool = option(False, checks.flag)

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        return Draft(mmse_matrix(system, links), u)


PRECODERS = (ScaledIdentity, FixedGain, MaximumRatio, MMSE)
