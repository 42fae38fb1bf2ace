"""Baselines that try a list of candidates, and keep the best one for a criterion."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...common import ArgumentError, Array, checks, diagonal_matrix, take
from ...model import TWO_SLOTS, ChannelState, Modulation, as_arguments, routing_of
from ...model.relay import at_each_antenna, one_antenna
from ...solvers.balancing.max_min import barrier_method
from ...solvers.kernels.threads import check_stop
from ...solvers.problem import batch_forms, batch_least, blank_solution, ceilings
from ...system import System
from ..base import MAX_MIN, MIN_BER, SUM_RATE, Draft, Precoder, criterion_for, one_of, option
from ..criteria import CRITERIA, MaxSumRate
from ..formulation import Part, check_size, dominant_beams, dominant_links, formulate, parts
from ..objective import DEAD, evaluate
from ..optimizer import Optimizing

_REFINEMENTS = 4  # times that the step between splits is halved around the best one
_BISECTIONS = 12  # the bisection steps on the sum rate, per split
_HIGHEST_RATE = 60  # a rate in nats, far above any that the solvers resolve
_TOL = 1e-4  # the tolerance of each max-min solve


@dataclass(frozen=True, eq=False, kw_only=True)
class ForCriterion(Precoder):
    """A baseline that chooses by a criterion. :class:`AntennaSelection` describes the options."""

    criterion: str | None = one_of(*CRITERIA, default=None)
    targets: ArrayLike | None = None
    weights: ArrayLike | None = None
    num_bits_per_symbol: int | None = None
    modulation: object = None

    def __post_init__(self) -> None:
        super().__post_init__()
        sent = self.criterion and self.designs_for()  # a criterion checks its options
        if sent and self.modulation is not None:  # keep its checked form, which can be stored
            self._set(**as_arguments(sent))

    def check(self, system: System) -> None:
        super().check(system)
        self._precoder().objective(system)  # which checks the options

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        has_modulation = self.modulation is not None or self.num_bits_per_symbol is not None
        if self.criterion is None:  # the metric's, among those that have the options given
            criterion = MIN_BER if has_modulation else criterion_for(metric)
            if self.targets is not None:
                criterion = MAX_MIN
            elif self.weights is not None and criterion == MAX_MIN:
                criterion = SUM_RATE
            return replace(self, criterion=criterion).fitted(metric, modulation, weights)
        if self.designs_for() and not has_modulation:
            return replace(self, **as_arguments(modulation))
        is_unweighted = self.seeks_sum_rate() and self.weights is None
        return replace(self, weights=weights) if is_unweighted else self

    def designs_for(self) -> Modulation | None:
        return self._precoder().designs_for()

    def seeks_sum_rate(self) -> bool:
        return self.criterion == SUM_RATE

    def _precoder(self) -> Optimizing:
        """Return the criterion's precoder, with these options."""
        kind = CRITERIA[self.criterion or MAX_MIN]
        its_own = (field.name for field in fields(ForCriterion)[1:])
        options = {name: v for name in its_own if (v := getattr(self, name)) is not None}
        for name in options.keys() - {field.name for field in fields(kind)}:
            raise ArgumentError(name, f"none with the criterion {kind.name}", options[name])
        return kind(**options)


class AntennaSelection(ForCriterion):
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

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        objective, m = self._precoder().objective(system), system.num_relay_ant
        alone, each = one_antenna(system), at_each_antenna(system, hops)
        if routing_of(system).has_several:
            u = dominant_beams(system, hops)[0].repeat(m, 0)
        else:
            u = dominant_beams(alone, each)[0]
        state = evaluate(alone, each, np.ones((len(each), 1, 1)), u)
        live = (state.sinr > 0).reshape(len(hops), m, -1).any(1).repeat(m, 0)
        best = objective.merit(state, live).reshape(-1, m).argmax(1)
        u = u[best + m * np.arange(len(hops))]
        return Draft(diagonal_matrix(np.eye(m)[best]), u, objective)


@dataclass(frozen=True, eq=False, kw_only=True)
class RateProfile(Precoder):
    """The best weighted sum rate of one pair, after Zhang, Liang, Chai and Cui (2009).

    For each split of the sum rate between the two users, bisection finds the highest rate whose
    least relay power is within the limit. ``num_splits`` even splits are tried, and then finer
    ones around the best. The objective is the weighted sum rate.
    """

    name, _formulates = "rate-profile", True
    needs = "one pair or any two streams, and no direct path"
    weights: ArrayLike | None = None
    num_splits: int = option(17, checks.count, least=2, most=10_000)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weights=MaxSumRate(weights=self.weights).weights)

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        return replace(self, weights=weights) if self.weights is None else self

    def seeks_sum_rate(self) -> bool:
        return True

    def check(self, system: System) -> None:
        super().check(system)
        MaxSumRate(weights=self.weights).objective(system)  # which checks the number of weights
        check_size(self.name, system)

    def is_slow(self, system: System) -> bool:
        return True

    def _serves(self, system: System) -> bool:
        return routing_of(system).size == 2 and not system.direct_path

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        relay = formulate(system, links)
        x, live = blank_solution(relay.problem).x, ceilings(relay.problem) > DEAD
        for part in parts(relay.problem, relay.roots):
            x[part.rows] = part.back(self._best(part, (links.ceiling * live)[part.rows]))
        return Draft(relay.matrix(x), u, MaxSumRate(weights=self.weights).objective(system))

    def _best(self, part: Part, ceiling: Array) -> Array:
        """Return the X with the best weighted sum rate. A split is user 0's share of the rate."""
        best_x, weights = blank_solution(part.problems).x, np.asarray(self.weights or 1.0)
        best_value, best_split = np.full(len(ceiling), -1.0), np.zeros(len(ceiling))
        scale = np.ones_like(ceiling) if part.scale is None else part.scale

        def try_split(split: Array) -> None:
            shares = np.c_[split, 1 - split] * (ceiling > 0)
            rows = np.flatnonzero(shares.any(1))
            problems, shares, low = take(part.problems, rows), shares[rows], np.zeros(len(rows))
            high = np.minimum(batch_least(np.log1p(ceiling[rows]), shares), _HIGHEST_RATE)
            for _ in range(_BISECTIONS):
                check_stop()
                rate = (low + high) / 2
                targets = np.expm1(shares * rate[:, None])
                # The least power is within the limit just when full power meets the targets.
                x = barrier_method(problems, targets / scale[rows], _TOL, history=False).x
                signals, forms = batch_forms(problems, x)
                sinr = scale[rows] * signals / (forms[:, :2] + 1)
                met = batch_least(sinr, targets) >= 1
                low, high = np.where(met, rate, low), np.where(met, high, rate)

                value = TWO_SLOTS.sum_rate(sinr, weights)
                better = value > best_value[rows]
                won = rows[better]
                best_x[won], best_value[won], best_split[won] = x[better], value[better], split[won]

        for split in np.linspace(0, 1, self.num_splits):
            try_split(np.full(len(ceiling), split))
        for level in range(1, _REFINEMENTS + 1):
            step = 0.5**level / (self.num_splits - 1)
            for split in (best_split - step, best_split + step):
                try_split(np.clip(split, 0, 1))
        return best_x


PRECODERS = (AntennaSelection, RateProfile)
