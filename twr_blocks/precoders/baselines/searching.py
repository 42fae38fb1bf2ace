"""Baselines that try a list of candidates, and keep the best one for a criterion."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ...common import ArgumentError, Array, checks, diagonal_matrix, take
from ...model import derived
from ...model.channel_state import ChannelState
from ...model.modulation import Modulation, as_arguments
from ...model.relay import TWO_SLOTS
from ...model.routing import routing_of
from ...solvers.balancing.max_min import barrier_method
from ...solvers.kernels.threads import check_stop
from ...solvers.problem import batch_forms, batch_least, blank_solution, ceilings
from ...system import System
from ..balancing import MaxMinSINR
from ..base import MAX_MIN, MIN_BER, SUM_RATE, Draft, Precoder, criterion_for
from ..criteria import CRITERIA, MaxSumRate, Monotonic
from ..formulation.graded import Part, parts
from ..formulation.links import dominant_beams, dominant_links
from ..formulation.relay import formulate
from ..formulation.sizes import check_size
from ..objective import DEAD, evaluate

_REFINEMENTS = 4  # times that the step between splits is halved around the best one
_BISECTIONS = 12  # the bisection steps on the sum rate, per split
_HIGHEST_RATE = 60  # a rate in nats, far above any that the solvers resolve
_TOL = 1e-4  # the tolerance of each max-min solve


@dataclass(frozen=True, eq=False, kw_only=True)
class AntennaSelection(Precoder):
    """The one antenna or relay that is best for a criterion forwards at its full power.

    Users with several antennas aim at it, unless they have several streams to keep apart.

    Parameters
    ----------
    criterion
        ``"max-min-sinr"``, ``"max-sum-rate"``, ``"min-sum-mse"``, ``"min-ber"`` or ``"min-ser"``.
        By default it follows a sweep's metric, and is ``"max-min-sinr"`` outside a sweep.
    targets, weights, num_bits_per_symbol, modulation
        The options of that criterion's precoder.
    """

    name = "antenna-selection"
    choices: ClassVar[dict[str, str]] = {"criterion": ", ".join(CRITERIA)}
    criterion: str | None = None
    targets: ArrayLike | None = None
    weights: ArrayLike | None = None
    num_bits_per_symbol: int | None = None
    modulation: object = None

    def __post_init__(self) -> None:
        if self.criterion is not None:  # the options are checked once the criterion is known
            self._precoder()
            if self.modulation is not None:  # keep its checked form, which can be stored
                self._set(**as_arguments(self.designs_for()))

    def check(self, system: System) -> None:
        super().check(system)
        self._precoder().objective(system)  # which checks the options

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        if self.criterion is not None:
            return super().fitted(metric, modulation, weights)
        # It takes the metric's criterion, among those that have the options given.
        criterion = criterion_for(metric)
        if self.targets is not None:
            criterion = MAX_MIN
        elif self._has_modulation():
            criterion = MIN_BER
        elif self.weights is not None and criterion == MAX_MIN:
            criterion = SUM_RATE
        return dataclasses.replace(self, criterion=criterion).fitted(metric, modulation, weights)

    def _precoder(self) -> MaxMinSINR | Monotonic:
        """Return the criterion's precoder, with these options."""
        criterion = MAX_MIN if self.criterion is None else self.criterion
        kind = CRITERIA[checks.choice("criterion", criterion, CRITERIA)]
        options = {k: v for k, v in vars(self).items() if k != "criterion" and v is not None}
        for name in options.keys() - {field.name for field in dataclasses.fields(kind)}:
            raise ArgumentError(name, f"none with the criterion {criterion}", options[name])
        return kind(**options)

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        objective, m = self._precoder().objective(system), system.num_relay_ant
        u = dominant_beams(system, hops)[0]
        noise = (np.abs(derived.relay_noise_root(system)) ** 2).sum(1)
        states = []
        for k, limit in enumerate(np.broadcast_to(system.relay_power, m)):
            alone = dataclasses.replace(
                system, num_relay_ant=1, relay_power=limit, relay_noise_cov=[[noise[k]]]
            )
            its_own = ChannelState(hops.up[:, k : k + 1], hops.down[:, k : k + 1])
            if not routing_of(system).has_several:
                u = dominant_beams(alone, its_own)[0]
            states.append(evaluate(alone, its_own, np.ones((len(hops), 1, 1)), u))
        live = np.any([state.sinr > 0 for state in states], axis=0)
        best = np.argmax([objective.merit(state, live) for state in states], axis=0)
        u = np.stack([state.u for state in states])[best, np.arange(len(hops))]
        return Draft(diagonal_matrix(np.eye(m)[best]), u, objective)


@dataclass(frozen=True, eq=False, kw_only=True)
class RateProfile(Precoder):
    """The best weighted sum rate of one pair, after Zhang, Liang, Chai and Cui (2009).

    For each split of the sum rate between the two users, bisection finds the highest rate whose
    least relay power is within the limit. ``num_splits`` even splits are tried, and then finer
    ones around the best. The objective is the weighted sum rate.
    """

    name, criterion, _formulates = "rate-profile", SUM_RATE, True
    needs = "one pair, or any two streams"
    weights: ArrayLike | None = None
    num_splits: int = 17

    def __post_init__(self) -> None:
        self._set(weights=MaxSumRate(weights=self.weights).weights)
        self._set(num_splits=checks.count("num_splits", self.num_splits, 2, 10_000))

    def check(self, system: System) -> None:
        super().check(system)
        MaxSumRate(weights=self.weights).objective(system)  # which checks the number of weights
        check_size(self.name, system, beams=False, joint=False)

    def is_slow(self, system: System) -> bool:
        return True

    def _serves(self, system: System) -> bool:
        return routing_of(system).size == 2

    def _draws_without_threads(self, system: System) -> int:
        return 0

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        relay = formulate(system, links)
        x, live = blank_solution(relay.problem).x, ceilings(relay.problem) > DEAD
        for part in parts(relay.problem, relay.roots):
            x[part.rows] = part.back(self._best(part, (links.ceiling * live)[part.rows]))
        return Draft(relay.matrix(x), u, MaxSumRate(weights=self.weights).objective(system))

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

            value = TWO_SLOTS.sum_rate(sinr, self.weights)
            better = value > self.value[rows]
            won = rows[better]
            self.x[won], self.value[won], self.split[won] = x[better], value[better], split[won]


PRECODERS = (AntennaSelection, RateProfile)
