"""The options that all optimising precoders share, and the steps that follow from them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ... import checks
from ...arrays import Array
from ...system import System
from ..base import Draft, Precoder
from ..links import dominant_beams
from .aim import Aim
from .alternating import alternate
from .relay_step import first_relay_step
from .sizes import check_size

_MOST_ROUNDS = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimizer(Precoder):
    """Options of every optimising precoder.

    Parameters
    ----------
    beams
        For multi-antenna users. ``"alternating"`` is Algorithm 3 of the paper; ``"joint"``
        ends a few of its rounds with a local search over the relay matrix and the beams
        together; ``"fixed"`` keeps the dominant singular vectors. All find local optima only.
    power_control
        Let single-antenna users lower their power, by the same steps.
    max_rounds
        Of the alternating method.
    history
        Keep objective and bound per iteration, or per round where the beams change.
    """

    beams: str = "joint"
    power_control: bool = False
    max_rounds: int = 100
    history: bool = False

    choices: ClassVar[dict[str, str]] = {"beams": "or alternating, fixed"}

    def __post_init__(self) -> None:
        checks.choice("beams", self.beams, ("joint", "alternating", "fixed"))
        self._set("max_rounds", checks.count("max_rounds", self.max_rounds, 1, _MOST_ROUNDS))
        checks.flag("history", self.history)
        if checks.flag("power_control", self.power_control) and self.beams == "fixed":
            raise checks.refuse("beams", "joint or alternating with power_control", self.beams)

    def check(self, system: System) -> None:
        super().check(system)
        self._judge(system)  # which checks the options that have one value per user
        moves = self._moves_beams(system)
        check_size(self.name, system, beams=moves, joint=moves and self.beams == "joint")

    @abstractmethod
    def _judge(self, system: System) -> Aim: ...

    def _brief_draws(self, system: System) -> int:
        return 0

    def _moves_beams(self, system: System) -> bool:
        return self.beams != "fixed" and (system.num_user_ant > 1 or self.power_control)

    def _draft(self, system: System, h: Array) -> Draft:
        aim, moves_beams = self._judge(system), self._moves_beams(system)
        u, v = dominant_beams(system, h)
        a, solution, live = first_relay_step(aim, h, u, v, history=self.history and not moves_beams)
        if moves_beams:
            return alternate(
                aim,
                h,
                aim.fit(h, a, u),
                live,
                max_rounds=self.max_rounds,
                joint=self.beams == "joint",
                history=self.history,
            )
        if system.num_user_ant > 1:  # the bound holds for these beams only
            solution.bound[:] = solution.trace[..., 1] = np.nan
        trace = solution.trace if self.history else None
        return Draft(a, u, solution.bound, solution.iterations, trace)


def aim_of(optimizer: Optimizer, system: System) -> Aim:
    """For a baseline that is judged by an optimiser's criterion."""
    return optimizer._judge(system)  # noqa: SLF001
