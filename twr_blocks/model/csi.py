"""How the channels of a link relate: the downlink to the uplink, and the CSI to the truth."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .channel_state import is_for_each_entry
from .signal_model import SignalModel, Values

#: The independent draws that a link may need beside its uplink.
DOWNLINK, EARLIER_UPLINK, EARLIER_DOWNLINK = FURTHER_DRAWS = range(3)


class Channels(NamedTuple):
    """A link's channels. Each list holds the uplink, and then the downlink if that differs."""

    now: list[Values]
    earlier: list[Values]  #: the outdated CSI of the optimizer; empty if it is up to date
    #: For each hop or for both, the draws' own path gains [..., relays, U], if they have any.
    gains: Sequence[Values] = ()
    #: [..., U]: the mean square by which each user's entries have aged, if the users differ in it.
    changes: Values = None

    def in_order(self) -> list[Values]:
        return [*self.now, *self.earlier]

    def replaced_by(self, others: list[Values]) -> "Channels":
        """Return other channels in the same roles, given as by :meth:`in_order`."""
        return self._replace(now=others[: len(self.now)], earlier=others[len(self.now) :])

    def mapped(self, function: Callable[[Values], Values]) -> "Channels":
        return self.replaced_by([function(h) for h in self.in_order()])

    def gains_of(self, hop: int) -> Values:
        return self.gains[min(hop, len(self.gains) - 1)] if self.gains else None

    def take(self, draws: slice) -> "Channels":
        """Return some draws of channels whose gains and changes have an axis of draws too."""
        changes = None if self.changes is None else self.changes[draws]
        gains = [of_hop[draws] for of_hop in self.gains]
        return self.mapped(lambda h: h[draws])._replace(gains=gains, changes=changes)

    @property
    def told(self) -> list[Values]:
        """The hops that the optimizer gets."""
        return self.earlier or self.now


class Correlations(NamedTuple):
    """The correlation of the downlink with the uplink, and of outdated CSI with the channel."""

    downlink: float = 1.0
    csi: float = 1.0
    #: The mean square of a channel's change since its outdated CSI, over its mean power, if it is
    #: not that of Rayleigh fading.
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

    @property
    def change(self) -> float:
        """The ``ageing``, or else that of Rayleigh fading."""
        return 2 * (1 - self.csi) if self.ageing is None else self.ageing

    def for_optimizer(
        self, model: SignalModel, known: Channels, err_var: Values
    ) -> tuple[Values, dict[str, Values]]:
        """Return the ``h`` and the keywords of the optimizer's call. ``known`` are the channels,
        or estimates of them with this ``err_var``."""
        (h, *down), xp = known.told, model.xp
        keywords = {"h_down": down[0]} if down else {}
        if known.earlier:
            if known.changes is None:
                entries = model.flat(xp.stop_gradient(model.as_complex(h)))
                power = xp.total(xp.energy(entries), -1) / (model.m * model.users * model.n)
                age_var = self.change * power
            else:
                changes = model.as_real(known.changes)
                age_var = xp.total(changes, -1) / model.users
                keywords["age_weights"] = changes / (age_var[..., None] + 1e-37)
            keywords["age_var"] = age_var
            if is_for_each_entry(err_var, h):
                age_var = age_var[..., None, None, None]
            err_var = age_var if err_var is None else age_var + model.as_real(err_var)
        return h, keywords | ({} if err_var is None else {"err_var": err_var})

    def _both_hops(self, up: Values, draw: Callable[[], Values]) -> list[Values]:
        return [up] if self.downlink == 1 else [up, _mixed(up, draw(), self.downlink)]


def _mixed(h: Values, other: Values, correlation: float) -> Values:
    return correlation * h + math.sqrt(1 - correlation**2) * other


def at_own_power(
    model: SignalModel, a: Values, u: Values, no: Values, known: Values, true: Values
) -> Values:
    """Scale ``a``, up or down, so that the relay spends on the ``true`` uplink what the design
    spends on the ``known`` one. Of several limits, the tightest counts. ``no`` is [...]."""
    xp, sigma = model.xp, model.as_complex(model.xp.sqrt(no))[..., None, None]
    meant, found = (
        model.power_over_limit(model.antenna_powers(h, a, u, sigma)) for h in (known, true)
    )
    can_scale, ones = (meant > 0) & (found > 0), xp.ones_like(meant * found)
    square = xp.where(can_scale, xp.clip(meant, 0, 1), ones) / xp.where(can_scale, found, ones)
    return xp.scaled(a, xp.sqrt(square)[..., None, None])
