"""How the channels of a link relate: the downlink to the uplink, and the CSI to the truth."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..system import System
from .signal_model import SignalModel, Values

#: The independent draws that a link may need beside its uplink.
DOWNLINK, EARLIER_UPLINK, EARLIER_DOWNLINK = FURTHER_DRAWS = range(3)


class Channels(NamedTuple):
    """A link's channels. Each list holds the uplink, and then the downlink if that differs."""

    now: list[Values]
    earlier: list[Values]  #: the outdated CSI of the optimizer; empty if it is up to date
    gains: Values = None  #: [..., U]: each user's path gain, from a model that has path loss

    def in_order(self) -> list[Values]:
        return [*self.now, *self.earlier]

    def replaced_by(self, others: list[Values]) -> "Channels":
        """Return other channels in the same roles, given as by :meth:`in_order`."""
        return Channels(others[: len(self.now)], others[len(self.now) :], self.gains)

    def mapped(self, function: Callable[[Values], Values]) -> "Channels":
        return self.replaced_by([function(h) for h in self.in_order()])

    def take(self, draws: slice) -> "Channels":
        some = self.mapped(lambda h: h[draws])
        return some if self.gains is None else some._replace(gains=self.gains[draws])


class Correlations(NamedTuple):
    """The correlation of the downlink with the uplink, and of outdated CSI with the channel."""

    downlink: float = 1.0
    csi: float = 1.0
    #: The mean square of a channel's change since its outdated CSI, over its mean power. None
    #: stands for that of Rayleigh fading, 2 (1 - csi).
    ageing: float | None = None

    @classmethod
    def among(cls, options: dict[str, Any]) -> "Correlations":
        return cls(options["downlink_correlation"], options["csi_correlation"])

    def further_draws(self) -> list[int]:
        """Return the draws that :meth:`channels` asks for."""
        differs, is_outdated = self.downlink < 1, self.csi < 1
        return [k for k in FURTHER_DRAWS if (differs, is_outdated, differs and is_outdated)[k]]

    def channels(self, h: Values, draw: Callable[[int], Values]) -> Channels:
        """Mix the Gaussian uplink ``h`` with further draws of its kind, which ``draw`` gives."""
        now = self._both_hops(h, lambda: draw(DOWNLINK))
        if self.csi == 1:
            return Channels(now, [])
        changes = self._both_hops(draw(EARLIER_UPLINK), lambda: draw(EARLIER_DOWNLINK))
        return Channels(now, [_mixed(hop, changes[k], self.csi) for k, hop in enumerate(now)])

    def for_optimizer(
        self, model: SignalModel, known: Channels, err_var: Values
    ) -> tuple[Values, dict[str, Values]]:
        """Return the ``h`` and the keywords of the optimizer's call. ``known`` are the channels,
        or estimates of them with this ``err_var``."""
        told, xp = known.earlier or known.now, model.xp
        keywords = {"h_down": told[1]} if len(told) > 1 else {}
        if known.earlier:
            if known.gains is None:
                h = model.flat(xp.stop_gradient(model.as_complex(told[0])))
                power = xp.total(xp.energy(h), -1) / (model.m * model.users * model.n)
            else:  # a channel changes in proportion to its path gain
                gains = model.as_real(known.gains)
                power = xp.total(gains, -1) / model.users
                keywords["age_weights"] = gains / power[..., None]
            ageing = 2 * (1 - self.csi) if self.ageing is None else self.ageing
            keywords["age_var"] = age_var = ageing * power
            err_var = age_var if err_var is None else age_var + model.as_real(err_var)
        return told[0], keywords | ({} if err_var is None else {"err_var": err_var})

    def beside_given(
        self, hops: list[Values], white: Callable[[int], Values], amplitudes: list[Values]
    ) -> Channels:
        """Return all channels for a given uplink, and maybe a given downlink. The further ones are
        ``white`` Rayleigh draws with the ``amplitudes`` of their hop."""

        def draw(role: int) -> Values:
            if role == DOWNLINK and len(hops) > 1:
                return hops[1]
            return white(role) * amplitudes[0 if role == EARLIER_UPLINK else -1]

        return (self._replace(downlink=0.0) if len(hops) > 1 else self).channels(hops[0], draw)

    def _both_hops(self, up: Values, draw: Callable[[], Values]) -> list[Values]:
        return [up] if self.downlink == 1 else [up, _mixed(up, draw(), self.downlink)]


def _mixed(h: Values, other: Values, correlation: float) -> Values:
    return correlation * h + math.sqrt(1 - correlation**2) * other


def pilot_energy(system: System, pilot_power: float) -> float:
    """Return the energy of an antenna's U N pilots. An estimate's ``err_var`` is ``no`` over it."""
    return system.num_users * system.num_user_ant * pilot_power
