"""Baselines that are one formula each."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, adjoint, checks, ratio
from ...model import (
    ChannelState,
    arrivals,
    check_hops,
    equal_powers,
    limits,
    model_of,
    relay_of,
    routing_of,
)
from ...model.routing import places_at_user
from ...system import System
from ..base import Draft, Precoder, option, path_gain_of
from ..design import Design
from ..formulation import dominant_beams, dominant_links, mmse_matrix


class ScaledIdentity(Precoder):
    """Plain amplify-and-forward: ``A = I``, scaled to the limit.

    Under separate limits, each antenna or relay has the gain that meets its own.
    """

    name, takes_any_gain = "scaled-identity", True

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u = dominant_beams(system, hops)[0]
        return Draft(_each_at_its_limit(system, hops, _identity(system, len(hops)), u), u)


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedGain(Precoder):
    """``A`` is a multiple of ``I`` that meets the limit in the mean over the fading.

    It follows the path loss and the shadowing, which a link or a sweep tells it. Elsewhere give
    ``path_gain``, here or in the call: one number, one per user, or [M, U]. Without any, it is the
    batch's mean power. Nothing follows the fading, so each stream is sent from one antenna.
    """

    name, needs_path_gain, takes_any_gain = "fixed-gain", True, True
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
        model, (draws, _, _, n) = model_of(system), hops.up.shape
        antennas = np.eye(n, dtype=complex)[places_at_user(routing_of(system).senders)]
        u = np.tile(np.sqrt(equal_powers(system))[:, None] * antennas, (draws, 1, 1))
        typical = np.sqrt(hops.path_gain)[..., None].repeat(n, -1)  # it has the mean power
        a = _each_at_its_limit(system, replace(hops, up=typical), _identity(system, draws), u)
        loads = limits.load(model, typical, a, u, unit=hops.unit)
        return Draft(a / np.sqrt(loads)[:, None, None], u, is_scaled=True)


class MaximumRatio(Precoder):
    """``A = H_down* Pi H^H``: listen along each stream's uplink, and send along its downlink.

    Distributed relays take the diagonal, for which each needs only its own channels. Under
    separate limits, each row is scaled to its own.
    """

    name, takes_any_gain, needs = "mr", True, "a relay that amplifies"

    def _serves(self, system: System) -> bool:
        return not relay_of(system).is_passive

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        model, (u, v) = model_of(system), dominant_beams(system, hops)
        up = model.arriving(hops.up, u) * ratio(1, np.sqrt(equal_powers(system)))
        up = up[..., routing_of(system).sources]
        down = arrivals(model.by_receiver(hops.down), v.conj())
        if relay_of(system).is_diagonal:
            a = (down * up).sum(-1, keepdims=True).conj()
        else:
            a = down.conj() @ adjoint(up)
        return Draft(_each_at_its_limit(system, hops, a, u), u)


def _identity(system: System, draws: int) -> Array:
    m = system.num_relay_ant
    return np.tile(np.ones((m, 1)) if relay_of(system).is_diagonal else np.eye(m), (draws, 1, 1))


def _each_at_its_limit(system: System, hops: ChannelState, a: Array, u: Array) -> Array:
    """Scale each row of ``a`` to its antenna's limit. Under a total limit, return ``a``."""
    if np.size(system.relay_power) == 1:
        return a
    loads = limits.own_loads(model_of(system), hops.up, a, u, unit=hops.unit)
    return a * np.sqrt(ratio(1, loads))[..., None]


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
