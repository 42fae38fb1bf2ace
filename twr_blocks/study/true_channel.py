"""What a design does on the true channel, to receivers that may know only an estimate of it."""

from typing import Any, NamedTuple

import numpy as np

from .. import derived, signal_model
from ..arrays import Array, energy, ratio
from ..system import System


class Knowledge(NamedTuple):
    """An estimate of the channel."""

    h: Array  #: [B, M, U, N]
    err_var: Array  #: broadcasts to [B]


class Equalised(NamedTuple):
    """What enters each user's demapper."""

    gains: Array  #: [B, U, U]: of each user's symbol, after cancellation
    noise: Array  #: [B, U]: the variance of the rest

    def sinr(self, system: System) -> Array:
        """[B, U], counting any echo that is left as interference."""
        wanted = np.eye(system.num_users)[derived.partners(system)]
        return ratio(energy(self.gains * wanted), energy(self.gains * (1 - wanted)) + self.noise)


def on_true_channel(
    system: System, h: Array, a: Array, u: Array, no: Any, estimate: Knowledge | None = None
) -> tuple[Equalised, Array]:
    """What reaches the demappers, and the relay's power [B]. The arguments have one batch axis,
    and their own units."""
    sigma = signal_model.noise_amplitude(system, h, np.broadcast_to(no, len(h)))
    h, a = h / sigma[..., None], a * sigma
    believed = true = signal_model.receive(system, h, a, u)
    if estimate is not None:
        err_var = estimate.err_var / sigma.ravel() ** 2
        believed = signal_model.receive(system, estimate.h / sigma[..., None], a, u, err_var)

    # Each user takes its taps [B, U, 1, N], and the echo that it subtracts, from what it believes.
    taps = (believed.v.conj() * signal_model.unbiasing(believed.sinr)[..., None])[:, :, None]
    echo = believed.gains * np.eye(system.num_users)[:, None]
    gains = (taps @ (true.gains - echo))[:, :, 0]
    noise = energy(taps @ true.forwarded) + energy(taps @ derived.user_noise_roots(system))
    return Equalised(gains, noise[..., 0]), signal_model.antenna_powers(system, h, a, u).sum(1)
