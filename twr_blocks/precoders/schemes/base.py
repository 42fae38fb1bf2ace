"""What all reference schemes share."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ...common import ArgumentError, Array, Described
from ...model import (
    CSI,
    TWO_SLOTS,
    ChannelState,
    Modulation,
    Slots,
    derived,
    modulation_of,
    routing_of,
    sender_powers,
)
from ...model.signal_model import noise_amplitude
from ...system import PER_DRAW, System
from ..base import MAX_MIN, MIN_BER, SUM_RATE, Method, criterion_for, one_of
from ..criteria import CRITERIA
from ..optimizer import Optimizing


@dataclass(frozen=True, eq=False)
class SchemeDesign:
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
    def unproven(cls, sinr: Array, relay_power: float, objective: Array, **rest: Any) -> Self:
        power, bound = np.full(len(sinr), relay_power), np.full(len(sinr), np.nan)
        return cls(sinr, power, objective, bound, np.full(len(sinr), "feasible"), **rest)


class Scheme(Method):
    """Another way for pairs of users to get their streams across."""

    needs = "two-way or one-way pairs"
    relay_slots: ClassVar[int] = 1  #: the slots of an exchange in which the relay sends
    takes_evm: ClassVar[bool] = False
    takes_imperfect_csi: ClassVar[bool] = True

    def __call__(self, system: System, csi: CSI, no: Array, weights: Array) -> SchemeDesign:
        """Design for what the optimizer knows of a batch, with the noise variances [B] and the sum
        rate's weights [S]. The SINRs are those on the true channels."""
        sigma, each = noise_amplitude(system, csi.true, no), derived.limited_per_draw(system)

        def exact(state: ChannelState) -> ChannelState:
            return state.taken_as_true().in_units_of(sigma)

        made = self._design(each, exact(csi.at_optimizer), weights)
        if not csi.is_perfect:
            made = self._on_true_channel(
                each, exact(csi.true), exact(csi.at_receivers), made, weights
            )
        if system.power_limit == PER_DRAW:
            return made
        return replace(made, bound=np.nan * made.bound, status=np.full(len(no), "feasible"))

    def slots(self, system: System) -> Slots:
        """Return the time slots of one exchange."""
        return TWO_SLOTS

    def numbers_per_draw(self, system: System) -> int:
        """Return roughly how many numbers a draw works through, which limits a sweep's batches."""
        return 1

    def remark(self, system: System) -> str:
        """Return what the note below a table should say of it, beside its slots."""
        return ""

    def why_not_sampled(self, system: System) -> str:
        """Return why importance sampling cannot seek its outage; nothing if it can."""
        return ""

    def why_no_outage(self, system: System) -> str:
        """Return why it has no outage on this system; nothing if it has."""
        return ""

    def check(self, system: System) -> None:
        super().check(system)
        if system.slots == 1 and self.relay_slots:
            raise ArgumentError("slots", f"2, in which the relay of {self.name} takes turns", 1)
        if not sender_powers(system).all():
            expected = f"power for every source, since {self.name} has all of them send"
            raise ArgumentError("user_power", expected, system.user_power)
        for name in ("user_evm", "relay_evm") if self.relay_slots else ("user_evm",):
            if np.any(evm := getattr(system, name)) and not self.takes_evm:
                raise ArgumentError(name, f"0, since {self.name} has no model of distortion", evm)

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        if metric == "ber":
            got = f"{self.name}, which has a rate but no BER; sweep its rate or its outage"
            raise ArgumentError("precoder", "one that sends bits", Described(got))
        return self

    def _serves(self, system: System) -> bool:
        return routing_of(system).groups.size > 0

    def _design(self, system: System, hops: ChannelState, weights: Array) -> SchemeDesign:
        """Design for channels in units of the noise."""
        raise NotImplementedError

    def _on_true_channel(
        self,
        system: System,
        true: ChannelState,
        known: ChannelState,
        made: SchemeDesign,
        weights: Array,
    ) -> SchemeDesign:
        """Rate a design on the ``true`` channels, with receivers that go by the ``known`` ones."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class SchemeWithLink(Scheme):
    """A scheme that can send bits. It takes the ``modulation`` of its link, and the ``criterion``
    of its sweep's metric, unless it has its own."""

    modulation: Any = None
    criterion: str | None = one_of(MAX_MIN, SUM_RATE, MIN_BER, default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modulation is not None:
            self._set(modulation=modulation_of(modulation=self.modulation))

    def fitted(self, metric: str, modulation: Modulation, weights: Array | None = None) -> Self:
        if metric != "ber" and self.modulation is not None:
            expected = f"none for {self.name} unless the metric is ber, since rates need no symbols"
            raise ArgumentError("modulation", expected, Described(self.modulation.name))
        criterion = self.criterion or criterion_for(metric)
        return replace(self, modulation=self.modulation or modulation, criterion=criterion)

    def check_link(self, system: System) -> None:
        """Raise ``ValueError`` if this scheme, with its modulation, cannot send bits there."""
        self.check(system)

    def shapes_of_settings(self, system: System) -> list[tuple[int, ...]]:
        """Return the shapes of one draw's ``SchemeDesign.settings``."""
        raise NotImplementedError

    def sender_options(self, system: System) -> dict[str, bool]:
        """Return what its link needs to know beside the modulation and those settings."""
        return {}

    def _precoder(self, weights: Array | None, *, power_control: bool = False) -> Optimizing:
        """Return the precoder of its criterion."""
        precoder = CRITERIA[self.criterion or MAX_MIN](power_control=power_control)
        return precoder.fitted("", self.modulation or modulation_of(), weights)


def check_knows_channels(scheme: Scheme, *, pilot_power: object, csi_correlation: float) -> None:
    """Refuse imperfect CSI for a scheme that has no model of it."""
    if scheme.takes_imperfect_csi:
        return
    expected = f"none beside {scheme.name}, whose nodes know their channels"
    if pilot_power is not None:
        raise ArgumentError("pilot_power", expected, pilot_power)
    if csi_correlation != 1:
        raise ArgumentError("csi_correlation", expected, csi_correlation)


def water_filling(gains: Array, power: float | Array, weights: float | Array = 1.0) -> Array:
    """Return the powers [..., J] of parallel channels with these gains that give the best weighted
    sum rate. Each is its weight times the water above its floor, 1 / (weight gain)."""
    widths = np.broadcast_to(np.maximum(weights, 1e-100), gains.shape)
    floors = 1 / np.maximum(gains * weights, 1e-150)
    floors -= floors.min(-1, keepdims=True)  # so that no power is lost in rounding
    order = floors.argsort(-1)
    rising, wide = np.take_along_axis(floors, order, -1), np.take_along_axis(widths, order, -1)
    levels = (np.asarray(power)[..., None] + (wide * rising).cumsum(-1)) / wide.cumsum(-1)
    return widths * np.maximum(levels.min(-1, keepdims=True) - floors, 0)
