"""What a design does on the true channel, where the nodes may know only an estimate or an earlier
state of it."""

from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, energy, ratio
from ...model import channel_errors, derived, signal_model
from ...model.csi import Channels, Fading
from ...model.hops import Hops
from ...precoders.design import Design
from ...precoders.table import Checked, run
from ...system import System


class Equalised(NamedTuple):
    """What enters each user's demapper."""

    gains: Array  #: [B, U, U]: of each user's symbol, after cancellation
    noise: Array  #: [B, U]: the variance of the rest

    def sinr(self, system: System) -> Array:
        """[B, U], counting any echo that is left as interference."""
        wanted = np.eye(system.num_users)[derived.partners(system)]
        return ratio(energy(self.gains * wanted), energy(self.gains * (1 - wanted)) + self.noise)


def on_true_channel(
    system: System, truth: Hops, a: Array, u: Array, no: Any, estimate: Hops | None = None
) -> tuple[Equalised, Array]:
    """What reaches the demappers, and the relay's power [B]. The receivers know the ``estimate``,
    if there is one. The arguments have one batch axis, and their own units."""
    sigma = signal_model.noise_amplitude(system, truth, np.broadcast_to(no, len(truth)))
    truth, a = truth.in_units_of(sigma), a * sigma
    believed = true = signal_model.receive(system, truth, a, u)
    if estimate is not None:
        errors = channel_errors.as_more_noise
        believed = signal_model.receive(system, estimate.in_units_of(sigma), a, u, errors)

    # Each user takes its taps [B, U, 1, N], and the echo that it subtracts, from what it believes.
    taps = (believed.v.conj() * signal_model.unbiasing(believed.sinr)[..., None])[:, :, None]
    echo = believed.gains * np.eye(system.num_users)[:, None]
    gains = (taps @ (true.gains - echo))[:, :, 0]
    noise = energy(taps @ true.forwarded) + energy(taps @ derived.user_noise_roots(system))
    powers = signal_model.antenna_powers(system, truth.up, a, u)
    return Equalised(gains, noise[..., 0]), powers.sum(1)


def designed(
    system: System,
    precoder: Checked,
    no: float,
    fading: Fading,
    channels: Channels,
    known: Channels,
    err_var: float | None,
) -> tuple[Design, Array]:
    """``TwoWayRelayLink._set_up`` in NumPy: the design for what is ``known`` of the channels, and
    the matrix that the relay then uses."""
    h, *h_down = known.earlier or known.now
    further: dict[str, Any] = {"h_down": h_down[0] if h_down else None, "err_var": err_var}
    if known.earlier:
        age_var = fading.age_var(energy(h.reshape(len(h), -1)) / h[0].size)
        further |= {"age_var": age_var, "err_var": age_var + (err_var or 0.0)}
    design = run(precoder, system, h, no, **further)
    if further["err_var"] is None:
        return design, design.a
    each_no = np.full(len(h), no)
    return design, signal_model.scaled_down(system, channels.now[0], design.a, design.u, each_no)
