"""The further channels of a link that is not reciprocal, or whose optimizer is out of date.

The formulas serve NumPy arrays and tensors alike.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

#: The independent draws that a link may need beside its uplink.
DOWNLINK, EARLIER_UPLINK, EARLIER_DOWNLINK = FURTHER_DRAWS = range(3)


class Channels(NamedTuple):
    """Each list holds the uplink, and then the downlink if that differs."""

    now: list[Any]
    earlier: list[Any]  #: what the optimizer is told of; empty if it is up to date

    def in_order(self) -> list[Any]:
        return [*self.now, *self.earlier]

    def replaced_by(self, others: list[Any]) -> "Channels":
        """Given as by :meth:`in_order`."""
        return Channels(others[: len(self.now)], others[len(self.now) :])


class Fading(NamedTuple):
    """Correlations: of the downlink with the uplink, and of earlier channels with the present."""

    downlink: float = 1.0
    csi: float = 1.0

    def further_draws(self) -> list[int]:
        """Those that :meth:`channels` asks for."""
        differs, is_stale = self.downlink < 1, self.csi < 1
        return [k for k in FURTHER_DRAWS if (differs, is_stale, differs and is_stale)[k]]

    def channels(self, h: Any, draw: Callable[[int], Any]) -> Channels:
        """``draw`` gives each of the further draws, which fade as ``h`` does."""
        now = self._both_hops(h, lambda: draw(DOWNLINK))
        if self.csi == 1:
            return Channels(now, [])
        changes = self._both_hops(draw(EARLIER_UPLINK), lambda: draw(EARLIER_DOWNLINK))
        return Channels(now, [_mixed(hop, changes[k], self.csi) for k, hop in enumerate(now)])

    def age_var(self, power: Any) -> Any:
        """The variance of an earlier entry less the present one, for entries of this power."""
        return 2 * (1 - self.csi) * power

    def _both_hops(self, up: Any, draw: Callable[[], Any]) -> list[Any]:
        return [up] if self.downlink == 1 else [up, _mixed(up, draw(), self.downlink)]


def _mixed(h: Any, other: Any, correlation: float) -> Any:
    return correlation * h + math.sqrt(1 - correlation**2) * other
