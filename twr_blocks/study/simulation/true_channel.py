"""A design's effect on the true channel, where the nodes may have estimated or outdated CSI."""

from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, energy, ratio
from ...model import signal_model
from ...model.channel_errors import to_first_order
from ...model.csi import Channels
from ...model.disturbances import in_receivers, over_the_air
from ...model.hops import Hops
from ...model.reception import receive, unbiasing
from ...model.routing import routing_of
from ...precoders.design import Design
from ...precoders.table import Checked, run
from ...system import System
from ..config.plan import Plan


class Equalised(NamedTuple):
    """The signal that enters each stream's demapper."""

    gains: Array  #: the gains [B, S, S] of each symbol, after cancellation
    noise: Array  #: the variance [B, S] of the rest

    def sinr(self, system: System) -> Array:
        """Return the SINRs [B, S], counting any echo that is left as interference."""
        wanted = routing_of(system).wanted
        return ratio(energy(self.gains * wanted), energy(self.gains * (1 - wanted)) + self.noise)


def on_true_channel(
    system: System, truth: Hops, a: Array, u: Array, no: Any, estimate: Hops | None = None
) -> tuple[Equalised, Array]:
    """Return what reaches the demappers, and the relay's power [B]. The receivers know the
    ``estimate``, if there is one. The arguments have one batch axis, and their own units."""
    sigma = signal_model.noise_amplitude(system, truth, np.broadcast_to(no, len(truth)))
    model, truth, a = signal_model.model_of(system), truth.in_units_of(sigma), a * sigma
    believed = true = model.signals(truth.up, truth.down, a, u)
    of_errors = []
    if estimate is not None:
        known = estimate.in_units_of(sigma)
        assert known.err_var is not None
        believed = model.signals(known.up, known.down, a, u)
        of_errors = to_first_order(believed, np.sqrt(known.err_var)[:, None, None, None])

    # Each user takes its taps [B, S, 1, N], and the echo that it subtracts, from what it believes.
    received = receive(believed, of_errors)
    taps = (received.v.conj() * unbiasing(received.sinr)[..., None])[:, :, None]
    gains = (taps @ (true.gains - believed.gains * model.cancelled))[:, :, 0]
    terms = [*over_the_air(true), *in_receivers(believed)]
    sources = [*(term.sources(model) for term in terms), model.noise_roots]
    noise = np.sum([energy(taps @ of_term)[..., 0] for of_term in sources], 0)
    return Equalised(gains, noise), model.antenna_powers(truth.up, a, u).sum(1)


def designed(
    plan: Plan, precoder: Checked, no: float, channels: Channels, known: Channels, err_var: Any
) -> tuple[Design, Array]:
    """Return the design for what is ``known`` of the channels, and the matrix that the relay then
    uses, as ``TwoWayRelayLink`` does on tensors."""
    system = plan.system
    h, keywords = plan.correlations.for_optimizer(signal_model.model_of(system), known, err_var)
    design = run(precoder, system, h, no, **keywords)
    if "err_var" not in keywords:
        return design, design.a
    each_no = np.full(len(h), no)
    return design, signal_model.scaled_down(system, channels.now[0], design.a, design.u, each_no)
