"""How a design's SINRs follow the relay's power, and the best way to share that power out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common import Array, ratio
from ..model import ChannelState, FirstSlot, model_of, reception
from ..system import System

_BISECTIONS = 14  # they find the level to 3e-4, and what they leave of the budget is spent too
_REACH, _REFINEMENTS, _FINER = 4, 9, 3  # a grid's steps to each side; its rounds, and their ratio


class PowerCurves(NamedTuple):
    """With the relay's power times s and fixed combiners, an SINR is ``direct + relayed(s)``, where
    ``1 / relayed(s) = 1 / relayed(1) - own + own / s``. All fields are [..., S]."""

    direct: Array
    relayed: Array
    own: Array  #: the part of 1 / ``relayed`` that is due to the user's own noise

    @classmethod
    def of(
        cls, system: System, hops: ChannelState, u: Array, v: Array, sinr: Array
    ) -> "PowerCurves":
        """Return those of a design with these MMSE combiners and SINRs."""
        own = reception.own_noise(system, v)
        own *= reception.unbiasing(sinr) ** 2 * (sinr > reception.NO_SIGNAL)
        if (first := FirstSlot.of(model_of(system), hops, u)) is None:
            return cls(np.zeros_like(sinr), sinr, own)
        relayed = np.maximum(sinr - first.alone.sinr, 0)
        own = np.minimum(own * ratio(sinr, relayed) ** 2, ratio(1, relayed))
        return cls(first.alone.sinr, relayed, own)

    def sinr(self, shares: Array) -> Array:
        """Return the SINRs [G, ..., S] for the factors [G, ...] on the power."""
        by_noise, s = self.own * self.relayed, shares[..., None]
        return self.direct + ratio(s * self.relayed, s * np.maximum(1 - by_noise, 0) + by_noise)

    def shares_for(self, targets: Array) -> Array:
        """Return the least factors [...] that meet the targets [..., S]; infinite if none does."""
        lacking = targets - self.direct
        room = ratio(1, lacking) - ratio(1, self.relayed) + self.own
        needed = np.where((room > 0) & (self.relayed > 0), ratio(self.own, room), np.inf)
        return np.where(lacking > 0, needed, 0).max(-1)


def for_best_least(curves: PowerCurves, costs: Array, targets: Array) -> Array:
    """Return the factors [B, F] with the best least SINR / target on each row of subcarriers. Each
    factor costs so many times its subcarrier's equal share. Streams that no power helps do not
    count."""
    targets = targets * (curves.relayed > reception.NO_SIGNAL)

    def least(shares: Array) -> Array:
        return np.where(targets > 0, ratio(curves.sinr(shares), targets), 1e300).min((1, 2))

    best = ratio(1, costs)
    low, high = np.log(least(best)), np.log(least(best * costs.shape[1]))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        shares = curves.shares_for(np.exp(middle)[:, None, None] * targets)
        fits = np.vecdot(shares, costs) <= costs.shape[1]
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        best[fits] = shares[fits]
    return best * ratio(costs.shape[1], np.vecdot(best, costs))[:, None]


def for_best_sum(curves: PowerCurves, costs: Array, value: Callable[[Array], Array]) -> Array:
    """Return the same for the best sum of a concave ``value`` of each subcarrier's SINRs.

    Between the points of a grid the values are taken as linear, so the budget goes to the steepest
    pieces first. That is water-filling. The grid then narrows around the result.
    """
    (draws, size), per_cost = costs.shape, ratio(1, costs)
    step, steps = np.log1p(size) / (2 * _REACH), np.arange(-_REACH, _REACH + 1)[:, None, None]
    spent, ends = np.full(costs.shape, np.expm1(_REACH * step)), np.zeros((1, draws, size))
    for _ in range(_REFINEMENTS):
        near = np.expm1(np.log1p(spent) + step * steps)
        grid = np.concatenate([ends, np.clip(near, 0, size), ends + size])
        widths, rises = np.diff(grid, axis=0), np.diff(value(curves.sinr(grid * per_cost)), axis=0)
        slopes = np.minimum.accumulate(np.where(widths > 0, ratio(rises, widths), np.inf), axis=0)
        slopes, widths = (x.swapaxes(0, 1).reshape(draws, -1) for x in (slopes, widths))
        order = np.argsort(-slopes, stable=True)
        in_order, taken = np.take_along_axis(widths, order, 1), np.empty_like(widths)
        left = size - (in_order.cumsum(1) - in_order)
        np.put_along_axis(taken, order, np.clip(left, 0, in_order), 1)
        spent, step = taken.reshape(draws, -1, size).sum(1), step / _FINER
    return spent * per_cost
