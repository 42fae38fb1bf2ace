"""The rate-profile method for one pair."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array, take
from ...model import reception
from ...model.channel_state import ChannelState
from ...model.routing import routing_of
from ...solvers.balancing.max_min import barrier_method
from ...solvers.kernels.threads import check_stop
from ...solvers.problem import batch_forms, batch_least, blank_solution, ceilings
from ...system import System
from ..algorithms.optimizer import objective_of
from ..core.base import Draft, Precoder
from ..core.evaluation import Evaluator
from ..core.sizes import check_dense_size, check_size
from ..formulation.graded import Part, parts
from ..formulation.links import dominant_links
from ..formulation.relay import formulate
from ..monotonic import MaxSumRate
from ..objectives.base import DEAD

_REFINEMENTS = 4  # times that the step between splits is halved around the best one
_BISECTIONS = 12  # the bisection steps on the sum rate, per split
_HIGHEST_RATE = 60  # a rate in nats, far above any that the solvers resolve
_TOL = 1e-4  # the tolerance of each max-min solve


@dataclass(frozen=True, eq=False, kw_only=True)
class RateProfile(Precoder):
    """The best weighted sum rate of one pair, after Zhang, Liang, Chai and Cui (2009).

    For each split of the sum rate between the two users, bisection finds the highest rate whose
    least relay power is within the limit. ``num_splits`` even splits are tried, and then finer
    ones around the best. The objective is the weighted sum rate.
    """

    name = "rate-profile"
    needs = "one pair, or any two streams"
    weights: Any = None
    num_splits: int = 17

    def __post_init__(self) -> None:
        self._set("weights", MaxSumRate(weights=self.weights).weights)
        self._set("num_splits", checks.count("num_splits", self.num_splits, 2, 10_000))

    def _serves(self, system: System) -> bool:
        return routing_of(system).size == 2

    def check(self, system: System) -> None:
        super().check(system)
        self._evaluator(system)  # which checks the number of weights
        check_size(self.name, system, beams=False, joint=False)
        check_dense_size(self.name, system, robust=False)

    def _evaluator(self, system: System) -> Evaluator:
        return objective_of(MaxSumRate(weights=self.weights), system)

    def _brief_draws(self, system: System) -> int:
        return 0

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        relay = formulate(system, links)
        x, live = blank_solution(relay.problem).x, ceilings(relay.problem) > DEAD
        for part in parts(relay.problem, relay.roots):
            x[part.rows] = part.back(self._best(part, (links.ceiling * live)[part.rows]))
        return Draft(relay.matrix(x), u)

    def _best(self, part: Part, ceiling: Array) -> Array:
        best = _BestSplit(part, ceiling, np.asarray(self.weights or 1.0))
        for split in np.linspace(0, 1, self.num_splits):
            best.try_split(np.full(len(ceiling), split))
        for level in range(1, _REFINEMENTS + 1):
            step = 0.5**level / (self.num_splits - 1)
            for split in (best.split - step, best.split + step):
                best.try_split(np.clip(split, 0, 1))
        return best.x


class _BestSplit:
    """Each draw's best X so far, its weighted sum rate, and user 0's share of the rate."""

    def __init__(self, part: Part, ceiling: Array, weights: Array) -> None:
        self.problems, self.ceiling, self.weights = part.problems, ceiling, weights
        self.live, self.x = ceiling > 0, blank_solution(part.problems).x
        self.scale = np.ones_like(ceiling) if part.scale is None else part.scale
        self.value, self.split = np.full(len(self.x), -1.0), np.zeros(len(self.x))

    def try_split(self, split: Array) -> None:
        shares = np.c_[split, 1 - split] * self.live
        rows = np.flatnonzero(shares.any(1))
        problems, shares = take(self.problems, rows), shares[rows]
        low = np.zeros(len(rows))
        high = np.minimum(batch_least(np.log1p(self.ceiling[rows]), shares), _HIGHEST_RATE)
        for _ in range(_BISECTIONS):
            check_stop()
            rate = (low + high) / 2
            targets = np.expm1(shares * rate[:, None])
            # The least power is within the limit just when full power meets the targets.
            x = barrier_method(problems, targets / self.scale[rows], _TOL, history=False).x
            signals, forms = batch_forms(problems, x)
            sinr = self.scale[rows] * signals / (forms[:, :2] + 1)
            met = batch_least(sinr, targets) >= 1
            low, high = np.where(met, rate, low), np.where(met, high, rate)

            value = reception.sum_rate(sinr, self.weights)
            better = value > self.value[rows]
            won = rows[better]
            self.x[won], self.value[won], self.split[won] = x[better], value[better], split[won]
