"""What all reference schemes share."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..model import derived
from ..model.channel_state import ChannelState
from ..model.modulation import Modulation, modulation_of
from ..model.reception import TWO_SLOTS
from ..model.routing import routing_of
from ..system import System, check_system, sizes_in_words

#: The names of the criteria by which a scheme may choose its beams and matrices.
_CRITERIA = FAIR, SUM, FEW_ERRORS = "max-min-sinr", "max-sum-rate", "min-ber"
_OF_METRICS = {"rate": SUM, "ber": FEW_ERRORS}


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a scheme achieves on a batch of draws. The first fields are those of a ``Design``."""

    #: [B, S]: each stream's rate is log2(1 + sinr) over the scheme's slots.
    sinr: Array
    relay_power: Array  #: [B]: the mean over the slots in which the relay sends
    objective: Array
    bound: Array
    status: Array
    #: The complex arrays [B, ...] that set up the scheme's link.
    settings: tuple[Array, ...] = ()
    #: [B]: if the streams cannot reach ``sinr`` all at once, the most that they all can. Their best
    #: weighted sum rate is then the ``objective``.
    common_sinr: Array | None = None
    #: [B, S]: if the streams share a limit on their rates, the SINR that each has without that.
    unshared_sinr: Array | None = None

    @classmethod
    def unproven(cls, sinr: Array, relay_power: float, objective: Array, **further: Any) -> Self:
        power, bound = np.full(len(sinr), relay_power), np.full(len(sinr), np.nan)
        return cls(sinr, power, objective, bound, np.full(len(sinr), "feasible"), **further)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scheme(ABC):
    """A way for two-way pairs to exchange their streams. Subclasses are dataclasses of options."""

    name: ClassVar[str]
    needs: ClassVar[str] = "two-way pairs"  #: the systems that it can serve, in words
    choices: ClassVar[dict[str, str]] = {}  #: the values that some options may take, in words
    relay_slots: ClassVar[int] = 1  #: the slots of an exchange in which the relay sends
    takes_evm: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, system: System, hops: ChannelState, no: Array, weights: Array) -> Outcome:
        """Return the outcome for the noise variances [B] and the sum rate's weights [S]."""

    def slots(self, system: System) -> int:
        """Return the time slots of one exchange."""
        return TWO_SLOTS

    def numbers_per_draw(self, system: System) -> int:
        """Return roughly how many numbers a draw works through, which limits a sweep's batches."""
        return 1

    def for_metric(self, metric: str, modulation: Modulation) -> Self:
        """Return the scheme with its open options set for a sweep of this ``metric``."""
        return self

    def remark(self, system: System) -> str:
        """Return what the note below a table should say of it, beside its slots."""
        return ""

    def why_not_sampled(self, system: System) -> str:
        """Return why importance sampling cannot seek its outage; nothing if it can."""
        return ""

    def why_no_outage(self, system: System) -> str:
        """Return why it has no outage on this system; nothing if it has."""
        return ""

    def is_slow(self, system: System) -> bool:
        return False

    def check(self, system: System) -> None:
        """Raise ``ValueError`` if this scheme cannot serve the system."""
        if not (routing_of(check_system(system)).exchanges.size and self._serves(system)):
            kind = "distributed relays" if system.distributed else "one relay"
            got = f"{kind} with {sizes_in_words(system)}"
            raise ValueError(f"system: {self.name} needs {self.needs}, got {got}")
        if not derived.user_powers(system).all():
            expected = f"power for every user, since {self.name} has all of them send"
            raise ArgumentError("user_power", expected, system.user_power)
        for name in () if self.takes_evm else self._evms_that_matter():
            if np.any(evm := getattr(system, name)):
                raise ArgumentError(name, f"0, since {self.name} has no model of distortion", evm)

    def _evms_that_matter(self) -> list[str]:
        return ["user_evm"] + ["relay_evm"] * bool(self.relay_slots)

    def _serves(self, system: System) -> bool:
        return True

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False, kw_only=True)
class SchemeWithLink(Scheme):
    """A scheme that can send bits. Without a ``modulation``, it takes that of the sweep."""

    modulation: Any = None
    #: Without one, it takes the criterion of the sweep's metric.
    criterion: str | None = None
    choices: ClassVar[dict[str, str]] = {"criterion": f"the metric's, or {', '.join(_CRITERIA)}"}

    def __post_init__(self) -> None:
        if self.modulation is not None:
            self._set("modulation", modulation_of(modulation=self.modulation))
        if self.criterion is not None:
            checks.choice("criterion", self.criterion, _CRITERIA)

    def for_metric(self, metric: str, modulation: Modulation) -> Self:
        return dataclasses.replace(
            self,
            modulation=self.modulation or modulation,
            criterion=self.criterion or _OF_METRICS.get(metric, FAIR),
        )

    def check_link(self, system: System) -> None:
        """Raise ``ValueError`` if this scheme, with its modulation, cannot send bits there."""
        self.check(system)

    @abstractmethod
    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return the shapes of one draw's ``Outcome.settings``."""
