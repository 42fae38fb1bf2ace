"""Baselines that do no spatial processing."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...common import checks
from ...common.arrays import diagonal_matrix
from ...common.checks import ArgumentError
from ...model import derived
from ...model.channel_state import ChannelState
from ...model.routing import routing_of
from ...system import System
from ..algorithms.optimizer import Optimizer, objective_of
from ..balancing import MaxMinSINR
from ..core.base import Draft, Precoder
from ..core.evaluation import evaluate
from ..formulation.links import dominant_beams
from ..monotonic import MaxSumRate, MinBER, MinSER, MinSumMSE
from ..objectives.base import Objective
from .separate_limits import each_at_its_limit

_CRITERIA: dict[str, Any] = {c.name: c for c in (MaxMinSINR, MaxSumRate, MinSumMSE, MinBER, MinSER)}


@dataclass(frozen=True, eq=False)
class ScaledIdentity(Precoder):
    """Plain amplify-and-forward: ``A = I``, scaled to the limit.

    Under separate limits, each antenna or relay has the gain that meets its own.
    """

    name = "scaled-identity"

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        m, u = system.num_relay_ant, dominant_beams(system, hops)[0]
        a = np.broadcast_to(np.eye(m), (len(hops), m, m))
        return Draft(each_at_its_limit(system, hops.up, a, u), u)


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
    choices: ClassVar[dict[str, str]] = {"criterion": ", ".join(_CRITERIA)}
    criterion: str | None = None
    targets: Any = None
    weights: Any = None
    num_bits_per_symbol: int | None = None
    modulation: Any = None

    def __post_init__(self) -> None:
        if self.criterion is None:  # the options are checked once the criterion is known
            return
        optimizer = self._optimizer()
        if self.modulation is not None:  # keep its checked form, which can be stored
            for name in ("num_bits_per_symbol", "modulation"):
                object.__setattr__(self, name, getattr(optimizer, name))

    def _optimizer(self) -> Optimizer:
        criterion = MaxMinSINR.name if self.criterion is None else self.criterion
        kind = _CRITERIA[checks.choice("criterion", criterion, _CRITERIA)]
        options = {k: v for k, v in vars(self).items() if k != "criterion" and v is not None}
        for name in options.keys() - {field.name for field in dataclasses.fields(kind)}:
            raise ArgumentError(name, f"none with the criterion {criterion}", options[name])
        return kind(**options)

    def check(self, system: System) -> None:
        super().check(system)
        if self.modulation is not None:
            self._optimizer().check(system)
        self._evaluator(system)  # which checks the options that have one value per user

    def _evaluator(self, system: System) -> Objective:
        return objective_of(self._optimizer(), system)

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        objective, m = self._evaluator(system), system.num_relay_ant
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
        return Draft(diagonal_matrix(np.eye(m)[best]), u)
