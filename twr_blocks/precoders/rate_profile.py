"""The rate-profile method for one pair."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, take
from ..solvers.fractional import barrier_method
from ..solvers.problem import batch_forms, batch_least, blank_solution, ceilings
from ..solvers.threads import check_stop
from ..system import System
from .base import Draft, Precoder, State
from .beams import dominant_links
from .optimizer import DEAD
from .posing import pose_relay
from .sizes import check_size
from .utilities import MaxSumRate

_REFINEMENTS, _BISECTIONS = 8, 12


@dataclass(frozen=True, eq=False, kw_only=True)
class RateProfile(Precoder):
    """The best weighted sum rate of one pair, after Zhang, Liang, Chai and Cui (2009).

    For each split of the sum rate between the two users, bisection finds the highest rate whose
    least relay power is within the limit. ``num_splits`` even splits are tried, and then finer
    ones around the best. The objective is the weighted sum rate.
    """

    name = "rate-profile"
    needs = "one pair"
    weights: Any = None
    num_splits: int = 17

    def __post_init__(self) -> None:
        self._set("weights", MaxSumRate(weights=self.weights).weights)
        self._set("num_splits", checks.count("num_splits", self.num_splits, 2, 10_000))

    def _serves(self, system: System) -> bool:
        return system.num_pairs == 1

    def check(self, system: System) -> None:
        super().check(system)
        MaxSumRate(weights=self.weights)._weights(system)
        check_size(self.name, system, beams=False, joint=False)

    def _objective(self, system: System, state: State) -> Array:
        return MaxSumRate(weights=self.weights)._objective(system, state)

    def _draft(self, system: System, h: Array) -> Draft:
        u, links = dominant_links(system, h)
        posed = pose_relay(system, links)
        criterion = MaxSumRate(weights=self.weights)._criterion(system)
        x, live = blank_solution(posed.problem).x, ceilings(posed.problem) > DEAD
        best, best_split = np.full(len(h), -1.0), np.zeros(len(h))

        def try_split(split: Array) -> None:
            shares = np.c_[split, 1 - split] * live
            rows = np.flatnonzero(shares.any(1))
            problems, shares = take(posed.problem, rows), shares[rows]
            low, high = np.zeros(len(rows)), batch_least(np.log1p(links.ceiling[rows]), shares)
            high = np.minimum(high, 60)
            for _ in range(_BISECTIONS):
                check_stop()
                rate = (low + high) / 2
                targets = np.expm1(shares * rate[:, None])
                # The least power is within the limit just when full power meets the targets.
                found = barrier_method(problems, targets, 1e-4, False).x
                signals, forms = batch_forms(problems, found)
                sinr = signals / (forms[:, :2] + 1)
                met = batch_least(sinr, targets) >= 1
                low, high = np.where(met, rate, low), np.where(met, high, rate)
                better = (value := criterion.value(sinr)) > best[rows]
                won = rows[better]
                x[won], best[won], best_split[won] = found[better], value[better], split[won]

        for split in np.linspace(0, 1, self.num_splits):
            try_split(np.full(len(h), split))
        for level in range(1, _REFINEMENTS // 2 + 1):
            step = 0.5**level / (self.num_splits - 1)
            for split in (best_split - step, best_split + step):
                try_split(np.clip(split, 0, 1))
        return Draft(posed.matrix(x), u)
