"""How the channels of a link relate: the downlink to the uplink, and the CSI to the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..common import Values
from . import limits
from .channel_state import ChannelState, is_for_each_entry
from .routing import routing_of
from .signal_model import SignalModel

#: The independent draws that a link may need beside its uplink.
DOWNLINK, EARLIER_UPLINK, EARLIER_DOWNLINK = EXTRA_DRAWS = range(3)


class Posterior(NamedTuple):
    """What the pilots tell of a channel: it is ``mean`` plus an error that is uncorrelated with
    that. The error is a sum of independent parts along the ``directions``; see ``estimation``."""

    mean: Values  #: [..., M, U, N]
    directions: Values  #: [U, R, A, N, K]
    variances: Values  #: [..., U, R, K]: those of the parts
    #: With the uplink's: the mean of any direct path, and the ``direct_var`` around that.
    direct: Values = None
    direct_var: Values = None


class CSI(NamedTuple):
    """The true channels of a link, and what its nodes know of them."""

    true: ChannelState
    at_receivers: ChannelState
    at_optimizer: ChannelState
    posteriors: Sequence[Posterior] = ()  #: for each present hop, if it is estimated with a prior
    path_gain: Values = None  #: [..., M, U]: the uplink's mean powers, if they are known

    @classmethod
    def perfect(cls, true: ChannelState) -> "CSI":
        return cls(true, true, true)

    @property
    def is_perfect(self) -> bool:
        return self.at_optimizer.err_var is None

    @property
    def states(self) -> tuple[ChannelState, ChannelState, ChannelState]:
        return self.true, self.at_receivers, self.at_optimizer

    def mapped(self, function: Callable[[ChannelState], ChannelState]) -> "CSI":
        """Return it with this function of each state."""
        if self.is_perfect:
            return CSI.perfect(function(self.true))._replace(path_gain=self.path_gain)
        true, at_receivers, at_optimizer = map(function, self.states)
        return CSI(true, at_receivers, at_optimizer, self.posteriors, self.path_gain)

    def with_direct(self, model: SignalModel, channels: "Channels", known: "CSI") -> "CSI":
        """Add a direct path, given its ``channels`` and what is ``known`` of them as an uplink."""
        h, routes = known.true.up, routing_of(model.system).route_mask
        err_var, outdated, ones = None, None, model.xp.ones_like(model.xp.real(h))
        if known.at_receivers.err_var is not None:
            err_var = outdated = model.by_link(known.at_receivers.err_var, h)
        if channels.earlier is not None:  # a listener knows the present gain of its own stream
            gains = model.by_link(channels.gains[0][..., None] * ones, h)
            aged = gains * model.as_real(channels.ageing * (1 - routes))
            outdated = aged if err_var is None else aged + err_var
        posteriors = list(self.posteriors)
        for mean, _, variances, *_ in known.posteriors if posteriors else ():
            variances = model.by_link(model.xp.einsum("...urk->...ruk", variances) * ones, h)
            direct = model.unstacked(mean)
            posteriors[0] = posteriors[0]._replace(direct=direct, direct_var=variances)
        true, at_receivers, at_optimizer = (
            replace(self.states[k], direct=model.unstacked(known.states[k].up), direct_var=variance)
            for k, variance in enumerate([None, err_var, outdated])
        )
        return CSI(true, at_receivers, at_optimizer, posteriors, self.path_gain)


class Channels(NamedTuple):
    """A draw of a link's true channels, with the statistics that its nodes are taken to know."""

    now: ChannelState
    earlier: ChannelState | None = None  #: those that the optimizer knows, if its CSI is outdated
    ageing: float = 0.0  #: the mean square of the change since then, over the mean power
    #: [..., U]: that mean square itself, for each user. Without it, the known power tells.
    changes: Values = None
    #: For each hop or for both, the draws' own path gains [..., relays, U], if they have any.
    gains: Sequence[Values] = ()
    path_gain: Values = None  #: as in :class:`CSI`
    #: Any direct path, as the uplink of ``derived.overhearing``. It always has its ``gains``.
    direct: "Channels | None" = None

    @property
    def hops(self) -> list[Values]:
        """The present hops, and then the earlier ones."""
        return self.now.hops + ([] if self.earlier is None else self.earlier.hops)

    def replaced_by(self, hops: list[Values]) -> "Channels":
        """Return other :attr:`hops` in the same roles."""
        count = len(self.now.hops)
        earlier = None if self.earlier is None else ChannelState.of(*hops[count:])
        return self._replace(now=ChannelState.of(*hops[:count]), earlier=earlier)

    def mapped(self, function: Callable[[Values], Values]) -> "Channels":
        return self.replaced_by([function(h) for h in self.hops])

    def gains_of(self, hop: int) -> Values:
        return self.gains[min(hop, len(self.gains) - 1)] if self.gains else None

    def csi(
        self,
        model: SignalModel,
        estimates: list[Values] | None = None,
        err_var: Values = None,
        posteriors: Sequence[Posterior] = (),
    ) -> CSI:
        """Return what the nodes know: the :attr:`hops` themselves, or these ``estimates`` of them
        with their ``err_var``."""
        known = self if estimates is None else self.replaced_by(estimates)
        at_receivers = replace(known.now, err_var=err_var)
        at_optimizer = at_receivers
        if known.earlier is not None:
            at_optimizer = self._with_age(model, known.earlier, err_var)
        return CSI(self.now, at_receivers, at_optimizer, posteriors, self.path_gain)

    def _with_age(self, model: SignalModel, known: ChannelState, err_var: Values) -> ChannelState:
        xp, age_weights = model.xp, None
        if self.changes is None:
            entries = model.flat(xp.stop_gradient(model.as_complex(known.up)))
            power = xp.total(xp.energy(entries), -1) / (model.m * model.users * model.n)
            age_var = self.ageing * power
        else:
            changes = model.as_real(self.changes)
            age_var = xp.total(changes, -1) / model.users
            age_weights = changes / (age_var[..., None] + 1e-37)
        total = age_var[..., None, None, None] if is_for_each_entry(err_var, known.up) else age_var
        if err_var is not None:
            total = total + model.as_real(err_var)
        return ChannelState(known.up, known.down, total, age_var, age_weights)


class Correlations(NamedTuple):
    """The correlation of the downlink with the uplink, and of outdated CSI with the channel."""

    downlink: float = 1.0
    csi: float = 1.0
    ageing: float | None = None  #: that of :class:`Channels`, unless it is Rayleigh fading's

    def extra_draws(self) -> list[int]:
        """Return the draws that :meth:`channels` asks for."""
        differs, is_outdated = self.downlink < 1, self.csi < 1
        return [k for k in EXTRA_DRAWS if (differs, is_outdated, differs and is_outdated)[k]]

    def channels(self, h: Values, draw: Callable[[int], Values]) -> Channels:
        """Mix the Gaussian uplink ``h`` with extra draws of its kind, which ``draw`` gives."""
        now = self._both_hops(h, lambda: draw(DOWNLINK))
        if self.csi == 1:
            return Channels(now)
        other = self._both_hops(draw(EARLIER_UPLINK), lambda: draw(EARLIER_DOWNLINK))
        earlier = [_mixed(*pair, self.csi) for pair in zip(now.hops, other.hops, strict=True)]
        ageing = 2 * (1 - self.csi) if self.ageing is None else self.ageing
        return Channels(now, ChannelState.of(*earlier), ageing)

    def _both_hops(self, up: Values, draw: Callable[[], Values]) -> ChannelState:
        return ChannelState(up, up if self.downlink == 1 else _mixed(up, draw(), self.downlink))


def _mixed(h: Values, other: Values, correlation: float) -> Values:
    return correlation * h + math.sqrt(1 - correlation**2) * other


def at_own_power(
    model: SignalModel, a: Values, u: Values, no: Values, known: Values, true: Values
) -> Values:
    """Scale ``a``, up or down, so that the relay spends on the ``true`` uplink what the design
    spends on the ``known`` one. Of several limits, the tightest counts. A relay that sets its
    gain keeps that, unless it would exceed a limit. ``no`` is [...]."""
    xp, sigma = model.xp, model.as_complex(model.xp.sqrt(no))[..., None, None]
    if model.relay.sets_gain:
        load = xp.clip(limits.load(model, true, a, u, sigma), 1, math.inf)
        return xp.scaled(a, load[..., None, None] ** -0.5)
    meant, found = (
        model.power_over_limit(model.antenna_powers(h, a, u, sigma)) for h in (known, true)
    )
    can_scale, ones = (meant > 0) & (found > 0), xp.ones_like(meant * found)
    square = xp.where(can_scale, xp.clip(meant, 0, 1), ones) / xp.where(can_scale, found, ones)
    return xp.scaled(a, xp.sqrt(square)[..., None, None])
