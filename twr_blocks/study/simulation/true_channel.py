"""From the true channels to what the nodes know, to a design, and to what that really does."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...model import signal_model
from ...model.channel_errors import to_first_order
from ...model.channel_state import ChannelState, of_each_user
from ...model.csi import FURTHER_DRAWS, Channels, at_own_power
from ...model.distortion import uplink_evm
from ...model.estimation import Estimates, estimates_of
from ...model.pilots import Pilots
from ...model.reception import Equalised, equalised, receive, unbiasing
from ...precoders.design import Design
from ...precoders.table import Checked, run
from ...system import System
from ..config.plan import Plan
from .draws import Draws

#: For each channel that is estimated: the pilots' white noise, and that of any distortion.
PilotNoise = Sequence[Sequence[Array]]


def pilot_noise(plan: Plan, draws: Draws) -> PilotNoise:
    if not plan.is_estimated:
        return []
    (m, users, n), roles = plan.system.channel_shape, plan.correlations.further_draws()
    thermal = [draws.gaussian("pilot noise", m, users * n)]
    if roles:
        further = draws.gaussian("further pilot noise", len(FURTHER_DRAWS), m, users * n)
        thermal += [further[:, role] for role in roles]
    if not any(uplink_evm(plan.system)):
        return [[noise] for noise in thermal]
    white = draws.gaussian("pilot distortion", 1 + len(FURTHER_DRAWS), users * n + m, users * n)
    places = [0, *(1 + role for role in roles)]
    return [[noise, white[:, place]] for noise, place in zip(thermal, places, strict=True)]


def estimated(plan: Plan, channels: Channels, no: float, noise: PilotNoise) -> Estimates:
    """Return what the nodes know of the channels. Any ``err_var`` is one for each entry."""
    if plan.prior is None:
        return Estimates(channels)
    pilots = Pilots(signal_model.model_of(plan.system), plan.link_options["pilot_power"])
    pairs = zip(channels.in_order(), noise, strict=True)
    observed = [pilots.least_squares(h, np.full(len(h), no), *white) for h, white in pairs]
    known, err_var, _ = estimates_of(channels, observed, plan.prior, plan.link_options["estimate"])
    return Estimates(known, for_each_entry(err_var, channels.now[0].shape))


def for_each_entry(err_var: Array, shape: tuple[int, ...]) -> Array:
    """Return an ``err_var`` for channels of this shape, from one per draw or one per entry."""
    is_per_draw = err_var.ndim < len(shape)
    return np.broadcast_to(err_var[..., None, None, None] if is_per_draw else err_var, shape)


class Served(NamedTuple):
    """A batch of channels with its design."""

    system: System
    channels: Channels
    estimates: Estimates
    design: Design  #: as it was made, for what is known
    a: Array  #: the matrix that the relay uses

    @property
    def is_for_other_csi(self) -> bool:
        return self.estimates.err_var is not None or bool(self.channels.earlier)

    def on_true_channel(self, no: float) -> tuple[Equalised, Array]:
        truth, known = (
            ChannelState.of(*self.channels.now),
            ChannelState.of(*self.estimates.known.now),
        )
        err_var = self.estimates.err_var
        return on_true_channel(self.system, truth, self.a, self.design.u, no, known, err_var)


def served(
    plan: Plan, precoder: Checked, no: float, channels: Channels, estimates: Estimates
) -> Served:
    """Design for what is known of the channels, as ``TwoWayRelayLink`` does on tensors."""
    model = signal_model.model_of(plan.system)
    h, keywords = plan.correlations.for_optimizer(model, estimates.known, estimates.err_var)
    design = run(precoder, plan.system, h, no, **keywords)
    found = Served(plan.system, channels, estimates, design, design.a)
    if not found.is_for_other_csi:
        return found
    a = at_own_power(model, design.a, design.u, np.array(no), h, channels.now[0])
    return found._replace(a=a)


def on_true_channel(
    system: System,
    truth: ChannelState,
    a: Array,
    u: Array,
    no: Any,
    known: ChannelState | None = None,
    err_var: Array | None = None,
) -> tuple[Equalised, Array]:
    """Return what reaches the demappers, and the relay's power [B]. With an ``err_var`` for each
    entry, the receivers have only the ``known`` hops. All is one batch, in its own units."""
    sigma = signal_model.noise_amplitude(system, truth, np.broadcast_to(no, len(truth)))
    model, truth, a = signal_model.model_of(system), truth.in_units_of(sigma), a * sigma
    believed = true = model.signals(truth.up, truth.down, a, u)
    of_errors = []
    if known is not None and err_var is not None:
        known = known.in_units_of(sigma)
        believed = model.signals(known.up, known.down, a, u)
        if model.n > 1:  # one antenna's tap only undoes the gain, whatever disturbs it
            of_errors = to_first_order(believed, np.sqrt(of_each_user(err_var)) / sigma[..., 0])
    received = receive(believed, of_errors)
    taps = received.v.conj() * unbiasing(received.sinr)[..., None]
    return equalised(true, believed, taps), model.antenna_powers(truth.up, a, u).sum(1)
